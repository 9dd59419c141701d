"""The cost of initial margin on a call on a basket of two correlated prices.

-dY = R·CVaR(Y(t) - Y(min(t + Δ, T))) dt - Z dW, with normal prices and a call on their mean.
Reference: that mean is one Brownian motion, whose Fourier modes each have a delay ODE.
"""

from sympy import Max, Min, symbols

from absde_sym import CVaR, Problem, t, variables

x, (Y,), Z = variables(m=1, d=2)
R, K = symbols("R K")
problem = Problem(
    R * CVaR(Y(t) - Y(Min(t + 0.04, 1)), 0.99),
    T=1,
    terminal=Max((x[0] + x[1]) / 2 - K, 0),
    x0=[22, 18],
    diffusion=[[3, 0], [1, 3]],
    parameters={R: 0.02, K: 20},
)
reference = {"y0": [1.00815368], "z0": [[1.00817167, 0.75612875]], "uncertainty": 1e-8}
