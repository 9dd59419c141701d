"""Bergman's different rates: a call spread, whose hedge both lends and borrows.

-dY = (-rY - (μ - r)Z/σ + (R - r)·max(Z/σ - Y, 0)) dt - Z dW, with dX = μX dt + σX dW.
Reference: 2.96 and 0.55 in github.com/AlessandroGnoatto/QuantizationFBSDE; the further digits are
from extrapolated finite differences, good to 5e-6.
"""

from sympy import Max

from absde_sym import Problem, Y, Z, t, x

lend, borrow, mu, sigma = 0.01, 0.06, 0.05, 0.2
generator = -lend * Y(t) - (mu - lend) * Z(t) / sigma + (borrow - lend) * Max(Z(t) / sigma - Y(t), 0)
payoff = Max(x - 95, 0) - 2 * Max(x - 105, 0)
problem = Problem(generator, T=0.25, terminal=payoff, x0=100, drift=mu * x, diffusion=sigma * x)
reference = {"y0": 2.958454, "z0": 0.553257, "uncertainty": 5e-6}
