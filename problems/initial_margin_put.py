"""An American put that pays for initial margin: funding the expected shortfall of its own move.

-dY = (-rY + R·CVaR(Y(t) - Y(min(t + Δ, T)))) dt - Z dW + dA, with dX = rX dt + σX dW, where A keeps Y above
the payoff. The generator has the form of that of `initial_margin_call`.
Reference: extrapolated finite differences, good to 2e-8. Y falls with X, so its worst moves are X's highest.
"""

from sympy import Max, Min, symbols

from absde_sym import CVaR, Problem, Y, t, x

R, K = symbols("R K")
generator = -0.05 * Y(t) + R * CVaR(Y(t) - Y(Min(t + 0.02, 1)), 0.99)
payoff = Max(K - x, 0)
problem = Problem(
    generator,
    T=1,
    terminal=payoff,
    lower=payoff,
    x0=20,
    drift=0.05 * x,
    diffusion=0.25 * x,
    parameters={R: 0.02, K: 20},
)
reference = {"y0": 1.60370861, "z0": -2.05187244, "uncertainty": 2e-8}
