"""A call that keeps 40% of its value at default, with a premium for that risk.

The default time is a chain with an absorbing regime, and the premium is 0.03·U.
Reference: Black and Scholes's formula, weighted by the chance of default.
"""

from sympy import Max

from absde_sym import Problem, U, Y, by_regime, t, x

state = {"x0": 100, "drift": 0.03 * x, "diffusion": 0.2 * x, "regimes": [[-0.02, 0.02], [0, 0]]}
payoff = by_regime(1, 0.4) * Max(x - 100, 0)
problem = Problem(-0.03 * Y(t) + 0.03 * U(t, regime=1), T=1, terminal=payoff, **state)
reference = {"y0": 9.1379451235906, "z0": 11.623735488955}
