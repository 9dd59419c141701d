"""An American put.

-dY = -rY dt - Z dW + dA, with dX = rX dt + σX dW, where A is the least push that keeps Y above the payoff.
Reference: the integral equation for the exercise boundary.
"""

from sympy import Max, symbols

from absde_sym import Problem, Y, t, x

r, K = symbols("r K")
payoff = Max(K - x, 0)
problem = Problem(
    -r * Y(t),
    T=1,
    terminal=payoff,
    lower=payoff,
    x0=100,
    drift=r * x,
    diffusion=0.15 * x,
    parameters={r: 0.03, K: 100},
)
reference = {"y0": 4.820643786, "z0": -6.404628390, "uncertainty": 1e-9}
