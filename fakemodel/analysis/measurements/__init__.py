"""The keys of an analysis that make it a measurement: parameters, formulas, EFT and unfolding."""
