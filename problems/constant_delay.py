"""A constant delay, with terminal data that does not continue the solution smoothly.

Reference: the sine reduces the equation to a delay ODE, integrated by the method of steps.
"""

from sympy import Symbol, sin

from absde_sym import Problem, Y, Z, t, x

delta = Symbol("delta", nonnegative=True)
generator = -Y(t) / 4 + 0.8 * Y(t + delta) + Z(t + delta) / 2
problem = Problem(generator, T=1, terminal=sin(x), x0=0.4, parameters={delta: 0.3})
reference = {"y0": 0.679070449787, "z0": 0.7061666778309}
