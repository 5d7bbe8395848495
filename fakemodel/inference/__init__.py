"""Fits with their diagnostics, p-values and limits."""
