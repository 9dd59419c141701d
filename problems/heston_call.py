"""A call in Heston's model, where Feller's condition holds.

-dY = -rY dt - Z dW, with dS = rS dt + S√v dW[0] and dv = κ(θ - v) dt + ξ√v (ρ dW[0] + √(1 - ρ²) dW[1]).
Reference: a Fourier integral.
"""

from sympy import Max, sqrt, symbols

from absde_sym import Problem, t, variables

(S, v), Y, Z = variables(m=1, d=2)
K, kappa, theta, xi, rho = symbols("K kappa theta xi rho")
problem = Problem(
    -0.03 * Y[0](t),
    T=1,
    terminal=Max(S - K, 0),
    x0=[100, 0.0225],
    drift=[0.03 * S, kappa * (theta - v)],
    diffusion=[[S * sqrt(v), 0], [rho * xi * sqrt(v), sqrt(1 - rho**2) * xi * sqrt(v)]],
    parameters={K: 100, kappa: 2, theta: 0.0225, xi: 0.25, rho: -0.5},
)
reference = {"y0": [7.379832496154], "z0": [[8.815711827739, 1.761937056632]]}
