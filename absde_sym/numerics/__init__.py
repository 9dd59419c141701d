"""Polynomials, roots, stencils and threads. It knows nothing of BSDEs, and uses only NumPy and SciPy."""
