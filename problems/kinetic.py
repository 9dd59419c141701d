"""A delay under a damped spring, where only the velocity is noisy.

-dY = E[Y(t + 0.4)] dt - Z dW, with dP = V dt, dV = -(P + V/2) dt + dW[1] and Y = P² + PV from T on.
Reference: the moment equations, a delay ODE for the coefficients of a quadratic.
"""

from sympy import diag

from absde_sym import Problem, t, variables

(P, V), Y, Z = variables(m=1, d=2)
problem = Problem(
    Y[0](t + 0.4), T=1, terminal=P**2 + P * V, x0=[0.5, -0.3], drift=[V, -P - V / 2], diffusion=diag(0, 1)
)
reference = {"y0": [0.911848448042], "z0": [[0.0, -0.302951608614]]}
