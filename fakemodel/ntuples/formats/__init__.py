"""One reader for each format of events."""
