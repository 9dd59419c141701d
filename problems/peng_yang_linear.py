"""Peng and Yang's Example 4.3: a linear equation with the solution t·W.

From Peng and Yang (2009), as stated in github.com/AurelienGrenard/Anticipated-BSDE.
Reference: the exact solution.
"""

from sympy import Symbol

from absde_sym import Problem, Y, t, x

delta = Symbol("delta", positive=True)
problem = Problem(-Y(t + delta) / (t + delta), T=1, exact=t * x, parameters={delta: 0.2})
reference = {"y0": 0, "z0": 0}
