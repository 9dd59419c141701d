"""Bergman's different rates for lending and borrowing: a call.

-dY = (-rY - (μ - r)Z/σ + (R - r)·max(Z/σ - Y, 0)) dt - Z dW, with dX = μX dt + σX dW.
Reference: the hedge always borrows, so this is Black and Scholes's formula at the rate R.
"""

from sympy import Max

from absde_sym import Problem, Y, Z, t, x

lend, borrow, mu, sigma = 0.04, 0.06, 0.06, 0.2
generator = -lend * Y(t) - (mu - lend) * Z(t) / sigma + (borrow - lend) * Max(Z(t) / sigma - Y(t), 0)
payoff = Max(x - 100, 0)
problem = Problem(generator, T=0.5, terminal=payoff, x0=100, drift=mu * x, diffusion=sigma * x)
reference = {"y0": 7.1558960561092, "z0": 12.2270258921048}
