"""Samples that are given as histograms or as plain yields, and not as events."""
