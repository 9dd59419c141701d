"""Exact reasoning about expressions on open sets: zeros, signs, cases, growth and integrals.

Every answer is certain or is "unknown", and no caller may read "unknown" as "no". It knows nothing of BSDEs.
Uses `language` and the interval arithmetic of `kernels`.
"""
