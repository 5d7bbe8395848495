"""The fake yield by Methods A, B and C, and the workspace reduced to it."""
