"""Counting the events of every region, for every systematic, in one pass over each file."""
