"""SymPy expressions as numbers: vectorized float64 kernels and rigorous enclosures."""
