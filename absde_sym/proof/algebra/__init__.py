"""Exact reasoning about expressions on open sets: zeros, signs, cases and growth. It knows nothing of BSDEs.

Every answer is certain or is "unknown", and no caller may read "unknown" as "no". Uses `language`
and the interval arithmetic of `kernels`.
"""
