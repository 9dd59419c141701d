"""An American put on a stock whose logarithm has normal jumps.

-dY = -rY dt - Z dW - U dÑ + dA, where A keeps Y above the payoff, with dX = μX dt + σX dW + X(exp(J) - 1) dN,
where μ makes X·exp(-rt) a martingale.
Reference: extrapolated finite differences, good to 1e-7.
"""

from sympy import Max, exp, symbols
from sympy.stats import Normal

from absde_sym import Jump, Problem, Y, t, x

rate, K = symbols("rate K")
jump = Jump(rate, x * (exp(Normal("J", -0.9, 0.45)) - 1))
growth = 0.05 - rate * (exp(-0.9 + 0.45**2 / 2) - 1)
payoff = Max(K - x, 0)
problem = Problem(
    -0.05 * Y(t),
    T=0.25,
    terminal=payoff,
    lower=payoff,
    x0=100,
    drift=growth * x,
    diffusion=0.15 * x,
    jumps=[jump],
    parameters={rate: 0.1, K: 100},
)
reference = {"y0": 3.24125385, "z0": -5.63223702, "uncertainty": 1e-7}
