"""Where the state can go, what it does at a boundary, and which moments it has, from its coefficients.

Uses `proof.algebra` and what that uses.
"""
