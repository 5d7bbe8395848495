"""Handing a model to other programs."""
