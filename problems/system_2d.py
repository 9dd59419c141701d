"""Two coupled equations driven by two Brownian motions.

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import cos, sin

from absde_sym import Problem, t, variables

x, Y, Z = variables(m=2, d=2)
problem = Problem(
    [Y[1](t + 0.4) + Z[0][1](t + 0.4) / 2, -Y[0](t + 0.4)],
    T=1,
    terminal=[sin(x[0] + x[1]), cos(x[0] + x[1])],
    x0=[0.1, 0.2],
)
reference = {"y0": [0.5699731328704, 0.1728049901832], "z0": [[0.1093748186938] * 2, [-0.4108208573421] * 2]}
