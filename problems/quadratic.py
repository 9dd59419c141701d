"""The quadratic generator Z²/2, with no delay.

Reference: Y = log E[exp(sin X(T))] by the Cole-Hopf transform, and quadrature.
"""

from sympy import sin

from absde_sym import Problem, Z, t, x

problem = Problem(Z(t) ** 2 / 2, T=1, terminal=sin(x), x0=0.3)
reference = {"y0": 0.3632227128407, "z0": 0.483686836034}
