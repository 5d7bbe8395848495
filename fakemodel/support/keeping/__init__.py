"""What a later run can use again."""
