"""The tight yield of every sample in every region, before and after the fit."""
