"""Half a sine wave that travels between two obstacles.

-dY = (Y + Z)/2 dt - Z dW + dA, where A is the least push, up or down, that keeps Y in [-1, 1].
Reference: the exact solution.
"""

from sympy import Max, Min, pi, sin

from absde_sym import Problem, Y, Z, t, x

exact = sin(Max(-pi / 2, Min(pi / 2, x - t / 2)))
problem = Problem(Y(t) / 2 + Z(t) / 2, T=1, exact=exact, lower=-1, upper=1, x0=0.5)
reference = {"y0": 0.479425538604203, "z0": 0.877582561890373}
