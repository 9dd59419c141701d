"""A proportional delay that vanishes at T.

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import sin

from absde_sym import Problem, Y, t, x

problem = Problem(Y((1 + t) / 2), T=1, terminal=sin(x), x0=0.4)
reference = {"y0": 0.5365132853257, "z0": 1.2689732511012}
