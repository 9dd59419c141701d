"""A call in Heston's model, where 2κθ < ξ², so that the variance reaches zero.

-dY = -Z dW, with dS = S√v dW[0] and dv = κ(θ - v) dt + ξ√v (ρ dW[0] + √(1 - ρ²) dW[1]).
Reference: a Fourier integral.
"""

from sympy import Max, sqrt

from absde_sym import Problem, variables

(S, v), Y, Z = variables(m=1, d=2)
kappa, theta, xi, rho = 1.5768, 0.0398, 0.5751, -0.5711
problem = Problem(
    0,
    T=1,
    terminal=Max(S - 100, 0),
    x0=[100, 0.0175],
    drift=[0, kappa * (theta - v)],
    diffusion=[[S * sqrt(v), 0], [rho * xi * sqrt(v), sqrt(1 - rho**2) * xi * sqrt(v)]],
)
reference = {"y0": [5.785155434381], "z0": [[5.896087694392, 3.407682488874]]}
