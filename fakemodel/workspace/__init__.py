"""Reading, checking and building workspaces."""
