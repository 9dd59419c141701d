"""A delay in Y, Z and U, under normal jumps.

Reference: a delay ODE.
"""

from sympy import sin
from sympy.stats import Normal

from absde_sym import Jump, Problem, U, Y, Z, t, x

generator = -Y(t) / 4 + 0.8 * Y(t + 0.3) + Z(t + 0.3) / 2 + U(t + 0.3) / 2
problem = Problem(generator, T=1, terminal=sin(x), x0=0.4, jumps=[Jump(1.5, Normal("J", 0.2, 0.3))])
reference = {"y0": 0.7925363958677, "z0": 0.3748326612861}
