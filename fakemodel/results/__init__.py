"""Yields, intervals, impacts and tables, from a model and its fits alone."""
