"""The mean absolute move of Y: a kinked generator that does not split.

Reference: Y = X + a(t) reduces it to a delay ODE, integrated by the method of steps.
"""

from sympy import Abs

from absde_sym import Problem, Y, t, x

problem = Problem(Abs(Y(t + 0.25) - Y(t)), T=1, terminal=x)
reference = {"y0": 0.405765048049, "z0": 1}
