"""The likelihood as flat arrays, its compiled kernels, and the minimisers."""
