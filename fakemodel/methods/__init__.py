"""The fake rate by Methods A, B and C, and the workspace reduced to it."""
