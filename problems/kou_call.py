"""Kou's call on a stock whose logarithm has exponential jumps up and down.

Reference: a Fourier integral.
"""

from sympy import Max, exp
from sympy.stats import Exponential

from absde_sym import Jump, Problem, Y, t, x

up, down, p = 3.0465, 3.0775, 0.3445
jumps = [
    Jump(0.1 * p, x * (exp(Exponential("up", up)) - 1)),
    Jump(0.1 * (1 - p), x * (exp(-Exponential("down", down)) - 1)),
]
growth = 0.05 - 0.1 * (p / (up - 1) - (1 - p) / (down + 1))
problem = Problem(
    -0.05 * Y(t), T=0.25, terminal=Max(x - 100, 0), x0=100, drift=growth * x, diffusion=0.15 * x, jumps=jumps
)
reference = {"y0": 3.9734788496796, "z0": 8.6876114194621}
