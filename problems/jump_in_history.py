"""A delay ODE whose terminal data jumps just after T.

From the constant-delay problems of SciML's DDEProblemLibrary, with time reversed.
Reference: exact recursion on polynomials.
"""

from sympy import Piecewise

from absde_sym import Problem, Y, t

problem = Problem(-Y(t + 1), T=10, terminal=Piecewise((1, t <= 10), (0, True)))
reference = {"y0": 19223 / 362880, "z0": 0}
