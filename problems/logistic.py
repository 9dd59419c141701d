"""A travelling front with no delay.

Reference: the exact solution.
"""

from sympy import exp

from absde_sym import Problem, Y, t, x

problem = Problem(-(Y(t) ** 3) + 2.5 * Y(t) ** 2 - 1.5 * Y(t), T=1, exact=exp(x + t) / (1 + exp(x + t)))
reference = {"y0": 0.5, "z0": 0.25}
