"""A Bermudan put with 50 exercise dates.

-dY = -rY dt - Z dW between the dates, with dX = rX dt + σX dW. At a date Y is at least the payoff.
Reference: Gauss quadrature from date to date.
"""

from sympy import Max, symbols

from absde_sym import Problem, Y, t, x

K = symbols("K")
payoff, dates = Max(K - x, 0), [i / 50 for i in range(1, 51)]
problem = Problem(
    -0.06 * Y(t),
    T=1,
    terminal=payoff,
    lower=payoff,
    exercise=dates,
    x0=36,
    drift=0.06 * x,
    diffusion=0.2 * x,
    parameters={K: 40},
)
reference = {"y0": 4.4778111111, "z0": -5.0101951193, "uncertainty": 1e-10}
