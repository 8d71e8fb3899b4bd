"""What runs the mathematics: Numba, SIMD vectors, threads, signals, progress bars and errors."""
