"""The square of a conditional expectation.

Reference: exact recursion on polynomials over [1/2, 1] and [0, 1/2].
"""

from absde_sym import E, Problem, Y, t, x

problem = Problem(E(Y(t + 0.5)) ** 2, T=1, terminal=x, x0=0.5)
reference = {"y0": 5689 / 3840, "z0": 497 / 192}
