"""How Numba compiles the kernels. There is no physics here."""
