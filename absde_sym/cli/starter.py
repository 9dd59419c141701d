"""The module that `absde new` writes."""

STARTER = '''\
"""An anticipated BSDE: -dY = E[generator | F_t] dt - Z dW on [0, T], with X = x0 + W."""

from sympy import Symbol, exp, sin

from absde_sym import Problem, Y, t, x

delay = Symbol("delay", positive=True)

# Y(t) and Z(t) are the solution now, and Y(t + delay) looks ahead.
generator = Y(t + delay) * exp(delay / 2) / 2

problem = Problem(
    generator,
    T=1,
    # Without a known solution, give terminal=... in place of exact.
    exact=sin(x),
    x0=1,
    parameters={delay: 0.25},
)
'''
