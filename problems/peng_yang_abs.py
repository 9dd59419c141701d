"""Peng and Yang's Example 5.3: the mean absolute move of Z, which does not split.

From Peng and Yang (2009), as stated in github.com/AurelienGrenard/Anticipated-BSDE.
Reference: the exact solution.
"""

from sympy import Abs, Symbol, pi, sqrt

from absde_sym import Problem, Z, t, x

delta = Symbol("delta", positive=True)
generator = -sqrt(pi / (2 * delta)) * Abs(Z(t + delta) - Z(t))
problem = Problem(generator, T=1, exact=x**2 - 2 + t, parameters={delta: 0.2})
reference = {"y0": -2, "z0": 0}
