"""The Black-Scholes call, replicated under the real-world drift.

-dY = -(rY + (μ - r)Z/σ) dt - Z dW, with dX = μX dt + σX dW and Y(T) = max(X - K, 0).
Reference: the exact solution, Black and Scholes's formula.
"""

from sympy import Max, erf, exp, log, sqrt, symbols

from absde_sym import Problem, Y, Z, t, x

r, mu = symbols("r mu", real=True)
sigma, K, T = symbols("sigma K T", positive=True)
d1 = (log(x / K) + (r + sigma**2 / 2) * (T - t)) / (sigma * sqrt(T - t))
d2 = d1 - sigma * sqrt(T - t)
problem = Problem(
    -r * Y(t) - (mu - r) * Z(t) / sigma,
    T=T,
    terminal=Max(x - K, 0),
    exact=x * (1 + erf(d1 / sqrt(2))) / 2 - K * exp(-r * (T - t)) * (1 + erf(d2 / sqrt(2))) / 2,
    x0=100,
    drift=mu * x,
    diffusion=sigma * x,
    parameters={r: 0.1, mu: 0.2, sigma: 0.25, K: 100, T: 0.1},
)
reference = {"y0": 3.6599684533254, "z0": 14.1482307046836}
