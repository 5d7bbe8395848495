"""The public commands. Each has a file of its name."""
