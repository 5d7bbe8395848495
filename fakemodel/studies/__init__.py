"""Toy data sets, and how the methods fare on many of them."""
