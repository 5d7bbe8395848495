"""Numba kernels. They allocate nothing and hold no Python objects, so they run without the GIL."""
