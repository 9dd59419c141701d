"""The adjoint equation of a control problem with delay, whose coefficient is read at the later time.

A stock S with dS = (-S/2 + c·X(t)·S(t - δ) + control) dt earns X·S, at a price with dX = (1 - X) dt + dW/2.
Its shadow price has -dY = (X - Y/2 + c·E[X(t + δ)·Y(t + δ)]) dt - Z dW, and is zero from T on.
Reference: a delay ODE for the coefficients of a polynomial.
"""

from sympy import symbols

from absde_sym import Problem, X, Y, t, x

c = symbols("c")
generator = x - Y(t) / 2 + c * X(t + 0.3) * Y(t + 0.3)
problem = Problem(generator, T=1, terminal=0, x0=0.8, drift=1 - x, diffusion=0.5, parameters={c: 0.6})
reference = {"y0": 0.786850600429, "z0": 0.317263251765}
