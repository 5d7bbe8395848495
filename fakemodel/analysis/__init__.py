"""From counted events to a workspace."""
