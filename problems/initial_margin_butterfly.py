"""The cost of initial margin on a butterfly, whose loss is not monotone.

-dY = (-rY + R·CVaR(Y(t) - Y(min(t + Δ, T)))) dt - Z dW, with dX = rX dt + σX dW.
The model is `initial_margin` of github.com/AurelienGrenard/Anticipated-BSDE.
Reference: that code's grid values, extrapolated, good to 4e-5.
"""

from sympy import Max, Min, symbols

from absde_sym import CVaR, Problem, Y, t, x

R, K = symbols("R K")
generator = -0.02 * Y(t) + R * CVaR(Y(t) - Y(Min(t + 0.02, 1)), 0.99)
payoff = Max(x - K + 2, 0) - 2 * Max(x - K, 0) + Max(x - K - 2, 0)
problem = Problem(
    generator, T=1, terminal=payoff, x0=20, drift=0.02 * x, diffusion=0.25 * x, parameters={R: 0.02, K: 20}
)
reference = {"y0": 0.31144, "uncertainty": 4e-5}
