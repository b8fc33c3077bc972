"""How kernels are compiled and cached: all that depends on Numba."""
