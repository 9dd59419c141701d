"""SymPy expressions as numbers: vectorized float64 kernels.

A `Kernel` runs plain NumPy code, and recomputes with more care only the values that this gets wrong.
This folder uses `language`, `numerics` and `errors`, and knows nothing of the solvers or the verifier.
"""
