"""Hu and Jiang's Example 1: linear, with the vanishing delay t²/4.

From Hu and Jiang, "Explicit θ-Schemes for Solving Anticipated Backward Stochastic Differential
Equations". Reference: the exact solution.
"""

from sympy import cos, exp, sin

from absde_sym import Problem, Y, Z, t, x

delta = t**2 / 4
ahead = Y(t + delta) * sin(delta) + Z(t + delta) * cos(delta)
problem = Problem(-Y(t) / 2 - ahead * exp(-delta / 2), T=1, exact=exp(t) * sin(t + x))
reference = {"y0": 0, "z0": 1}
