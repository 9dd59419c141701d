"""The cost of initial margin on a call whose stock can gap down, so that the tail is mostly the jump.

It is `initial_margin_call` with Merton's state.
Reference: the limit of a Fourier-mode delay ODE, good to 1e-6.
"""

from sympy import Max, Min, exp, symbols
from sympy.stats import Normal

from absde_sym import CVaR, Jump, Problem, Y, t, x

R, rate = symbols("R rate")
gap = Jump(rate, x * (exp(Normal("J", -0.2, 0.1)) - 1))
growth = 0.02 - rate * (exp(-0.2 + 0.1**2 / 2) - 1)
generator = -0.02 * Y(t) + R * CVaR(Y(t) - Y(Min(t + 0.02, 1)), 0.99)
problem = Problem(
    generator,
    T=1,
    terminal=Max(x - 20, 0),
    x0=20,
    drift=growth * x,
    diffusion=0.25 * x,
    jumps=[gap],
    parameters={R: 0.02, rate: 1},
)
reference = {"y0": 2.794361, "uncertainty": 1e-6}
