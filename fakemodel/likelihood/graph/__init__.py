"""From a workspace to the graph of its likelihood."""
