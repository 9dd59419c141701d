"""A delay under two Brownian motions, one with a volatility that grows with time.

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import diag, sin

from absde_sym import Problem, t, variables

x, Y, Z = variables(m=1, d=2)
problem = Problem(Y[0](t + 0.3), T=1, terminal=sin(x[0] + x[1]), x0=[0.1, 0.2], diffusion=diag(1 + t, 0.5))
reference = {"y0": [0.172001416171], "z0": [[0.556033818824, 0.278016909412]]}
