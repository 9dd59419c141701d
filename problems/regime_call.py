"""A call when the interest rate and the volatility switch between two regimes.

Reference: a Fourier integral of a matrix exponential.
"""

from sympy import Max

from absde_sym import Problem, Y, by_regime, t, x

r, sigma = by_regime(0.04, 0.06), by_regime(0.25, 0.35)
problem = Problem(
    -r * Y(t),
    T=1,
    terminal=Max(x - 100, 0),
    x0=100,
    drift=r * x,
    diffusion=sigma * x,
    regimes=[[-0.5, 0.5], [0.5, -0.5]],
)
reference = {"y0": 12.7583144414005, "z0": 15.4138430075709}
