"""Exponential utility with jumps: the generator Z²/2 + rate·(exp(U) - 1 - U).

Reference: exp(Y) is a martingale, so Y(0) is the logarithm of a Poisson mixture of normal means.
"""

from sympy import exp, sin

from absde_sym import Jump, Problem, U, Z, t, x

generator = Z(t) ** 2 / 2 + 2 * (exp(U(t)) - 1 - U(t))
problem = Problem(generator, T=1, terminal=sin(x), x0=0.3, jumps=[Jump(2, -0.5)])
reference = {"y0": -0.0718176903448, "z0": 0.4280305663035}
