"""Commands that make toy data sets."""
