"""What ``run`` and ``closure`` return, and the files that they make of it."""
