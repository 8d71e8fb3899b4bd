"""The backend that walks a game once into flat arrays, and runs Numba kernels on them."""
