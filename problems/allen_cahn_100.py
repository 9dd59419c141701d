"""The Allen–Cahn equation in 100 dimensions.

-dY = (Y - Y³) dt - Z dW, with dX = √2 dW. From Han, Jentzen and E (2018).
Reference: the radial equation. The published 0.052802 is high.
"""

from sympy import sqrt

from absde_sym import Problem, t, variables

xs, (Y,), _ = variables(m=1, d=100)
problem = Problem(
    Y(t) - Y(t) ** 3, T=0.3, terminal=1 / (2 + 0.4 * sum(x**2 for x in xs)), x0=[0] * 100, diffusion=sqrt(2)
)
reference = {"y0": 0.0527814, "uncertainty": 1e-7}
