"""A call under constant elasticity of variance, a local volatility that can reach zero.

-dY = -Z dW, with dX = 2√X dW and Y(T) = max(X - 100, 0).
Reference: X(T)/T is a Poisson mixture of chi-squared laws, which gives the price as a series.
"""

from sympy import Max, sqrt

from absde_sym import Problem, x

problem = Problem(0, T=1, terminal=Max(x - 100, 0), x0=100, diffusion=2 * sqrt(x))
reference = {"y0": 7.96885323242}
