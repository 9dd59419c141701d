"""A product of values at two later times, which share one Brownian path.

Reference: E[X(t + 1)·X(t + 1.5)] = x² + 1, so that u(0, x) = x + x² + 3/2.
"""

from absde_sym import Problem, Y, t, x

problem = Problem(Y(t + 1) * Y(t + 1.5), T=1, terminal=x, x0=0.5)
reference = {"y0": 2.25, "z0": 2}
