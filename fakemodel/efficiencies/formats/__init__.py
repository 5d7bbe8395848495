"""One reader for each format of efficiency maps."""
