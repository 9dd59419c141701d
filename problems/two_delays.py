"""Separate delays for Y and Z.

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import sin

from absde_sym import Problem, Y, Z, t, x

problem = Problem(Y(t + 0.2) - Z(t + 0.5) / 2, T=1, terminal=sin(x), x0=0.4)
reference = {"y0": 0.1584415266494, "z0": 1.4545302713916}
