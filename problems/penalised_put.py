"""The American put with a penalty in place of its obstacle.

-dY = (-rY + n·max(payoff - Y, 0)) dt - Z dW, with dX = rX dt + σX dW. As n grows, Y rises to `american_put`.
Reference: extrapolated finite differences, good to 2e-8.
"""

from sympy import Max, symbols

from absde_sym import Problem, Y, t, x

n = symbols("n")
payoff = Max(100 - x, 0)
generator = -0.03 * Y(t) + n * Max(payoff - Y(t), 0)
problem = Problem(
    generator, T=1, terminal=payoff, x0=100, drift=0.03 * x, diffusion=0.15 * x, parameters={n: 10**4}
)
reference = {"y0": 4.82057200, "z0": -6.40456178, "uncertainty": 2e-8}
