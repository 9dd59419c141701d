"""A delay spread evenly over [0, 1/2].

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import Integral, Symbol, sin

from absde_sym import Problem, Y, t, x

r = Symbol("r")
problem = Problem(Integral(Y(t + r), (r, 0, 0.5)), T=1, terminal=sin(x), x0=0.4)
reference = {"y0": 0.3693676606355, "z0": 0.8736366721725}
