"""The commands on an analysis file."""
