"""Reading events. What comes out is a chunk of selected events."""
