"""A cash-or-nothing call.

-dY = -rY dt - Z dW, with dX = rX dt + σX dW and Y(T) = 1 if X > K.
Reference: the closed form exp(-rT)·Φ(d2).
"""

from sympy import Piecewise, Symbol

from absde_sym import Problem, Y, t, x

K = Symbol("K", positive=True)
payoff = Piecewise((1, x > K), (0, True))
problem = Problem(
    -0.03 * Y(t), T=1, terminal=payoff, x0=100, drift=0.03 * x, diffusion=0.2 * x, parameters={K: 105}
)
reference = {"y0": 0.4106024875384, "z0": 0.3799380774351}
