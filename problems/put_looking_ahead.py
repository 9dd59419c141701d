"""An American put that earns a share of its own later value.

-dY = (-rY + c·E[Y(t + δ)]) dt - Z dW + dA, with dX = rX dt + σX dW, where A keeps Y above the payoff.
After T, Y is the payoff.
Reference: extrapolated finite differences, good to 5e-8.
"""

from sympy import Max, symbols

from absde_sym import Problem, Y, t, x

c = symbols("c")
generator, payoff = -0.06 * Y(t) + c * Y(t + 0.25), Max(100 - x, 0)
problem = Problem(
    generator,
    T=1,
    terminal=payoff,
    lower=payoff,
    x0=100,
    drift=0.06 * x,
    diffusion=0.2 * x,
    parameters={c: 0.03},
)
reference = {"y0": 5.89271153, "z0": -8.16098985, "uncertainty": 5e-8}
