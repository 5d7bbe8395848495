"""Intervals, scans and contours of parameters."""
