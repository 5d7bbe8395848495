"""The words of the field: categories of objects, event categories, selections and shapes."""
