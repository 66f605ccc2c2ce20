"""Numerical building blocks, one of each. They need only NumPy, since SciPy's import would cost each rank 0.25 s."""
