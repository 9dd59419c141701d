"""A charge on the conditional variance of the later solution.

Reference: the exact solution. Z stays 1, so the variance is the delay.
"""

from absde_sym import E, Problem, Y, t, x

variance = E(Y(t + 0.25) ** 2) - E(Y(t + 0.25)) ** 2
problem = Problem(variance, T=1, exact=x + (1 - t) / 4)
reference = {"y0": 0.25, "z0": 1}
