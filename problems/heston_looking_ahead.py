"""A call in Heston's model that earns a share of its own later value.

-dY = c·E[Y(t + 1/2)] dt - Z dW, on a stock with no drift and the variance of `heston_call`.
After T, Y is the payoff.
Reference: Fourier integrals, weighted by the solution of a delay ODE.
"""

from sympy import Max, sqrt, symbols

from absde_sym import Problem, t, variables

(S, v), Y, Z = variables(m=1, d=2)
c, xi, rho = symbols("c"), 0.25, -0.5
problem = Problem(
    c * Y[0](t + 0.5),
    T=0.5,
    terminal=Max(S - 100, 0),
    x0=[100, 0.0225],
    drift=[0, 2 * (0.0225 - v)],
    diffusion=[[S * sqrt(v), 0], [rho * xi * sqrt(v), sqrt(1 - rho**2) * xi * sqrt(v)]],
    parameters={c: 0.5},
)
reference = {"y0": [5.320794459977], "z0": [[9.201276547057, 2.422809997651]]}
