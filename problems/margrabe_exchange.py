"""Margrabe's option to exchange one asset for a correlated one.

-dY = -Z dW, with driftless geometric Brownian motions and Y(T) = max(X[0] - X[1], 0).
Reference: Margrabe's closed form.
"""

from sympy import Max, sqrt

from absde_sym import Problem, variables

x, Y, Z = variables(m=1, d=2)
sigma = [[0.2 * x[0], 0], [0.15 * x[1], 0.15 * sqrt(3) * x[1]]]
problem = Problem(0, T=1, terminal=Max(x[0] - x[1], 0), x0=[100, 95], diffusion=sigma)
reference = {"y0": [12.9522726122745]}
