"""A manufactured nonlinear equation in three dimensions.

Reference: the exact solution.
"""

from sympy import cos, sin

from absde_sym import manufacture, t, variables

x, (Y,), (Z,) = variables(m=1, d=3)
later = t + t**2 / 4
generator = (Y(t) - Y(later) ** 2 + Z[1](later)) / (2 + Y(t) ** 2 + Z[0](t) ** 2)
problem = manufacture(generator, exact=sin(t + x[0] - x[1] / 2) * cos(x[2] / 2), T=1)
reference = {"y0": [0], "z0": [[1, -0.5, 0]]}
