"""A delay that sees the switches between two regimes.

Reference: a delay ODE.
"""

from sympy import sin

from absde_sym import Problem, Y, by_regime, t, x

state = {"drift": by_regime(0, 0.3), "diffusion": by_regime(1, 0.5), "regimes": [[-1, 1], [2, -2]]}
problem = Problem(by_regime(0.8, -0.4) * Y(t + 0.3), T=1, terminal=sin(x), x0=0.4, **state)
reference = {"y0": 0.4528620838415, "z0": 0.925078326027}
