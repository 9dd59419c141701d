"""The cost of initial margin on a call: funding the expected shortfall of its own move.

-dY = (-rY + R·CVaR(Y(t) - Y(min(t + Δ, T)))) dt - Z dW, with dX = rX dt + σX dW.
The model is `initial_margin` of github.com/AurelienGrenard/Anticipated-BSDE.
Reference: the limit of a Fourier-mode delay ODE, good to 5e-7.
"""

from sympy import Max, Min, symbols

from absde_sym import CVaR, Problem, Y, t, x

R, K = symbols("R K")
generator = -0.02 * Y(t) + R * CVaR(Y(t) - Y(Min(t + 0.02, 1)), 0.99)
payoff = Max(x - K, 0)
problem = Problem(
    generator, T=1, terminal=payoff, x0=20, drift=0.02 * x, diffusion=0.25 * x, parameters={R: 0.02, K: 20}
)
reference = {"y0": 2.192735, "uncertainty": 5e-7}
