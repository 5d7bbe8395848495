"""The analysis file: reading it, checking it, and turning it into a plan."""
