"""Where the state can go, what it does at a boundary, and which moments it has, from its coefficients.

Uses `proof.algebra`, what that uses, and the compiler's `split`.
"""
