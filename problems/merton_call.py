"""Merton's call on a stock whose logarithm has normal jumps.

-dY = -rY dt - Z dW - U dÑ, with dX = μX dt + σX dW + X(exp(J) - 1) dN, where μ makes X·exp(-rt) a martingale.
Reference: Merton's series.
"""

from sympy import Max, exp, symbols
from sympy.stats import Normal

from absde_sym import Jump, Problem, Y, t, x

rate, K = symbols("rate K")
jump = Jump(rate, x * (exp(Normal("J", -0.5, 0.4)) - 1))
growth = 0.03 - rate * (exp(-0.5 + 0.4**2 / 2) - 1)
problem = Problem(
    -0.03 * Y(t),
    T=1,
    terminal=Max(x - K, 0),
    x0=100,
    drift=growth * x,
    diffusion=0.15 * x,
    jumps=[jump],
    parameters={rate: 0.4, K: 100},
)
reference = {"y0": 14.3362508853107, "z0": 11.3336609672803}
