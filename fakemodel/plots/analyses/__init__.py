"""The figures and the report of an analysis."""
