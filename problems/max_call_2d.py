"""A Bermudan call on the larger of two independent stocks that pay dividends.

-dY = -rY dt - Z dW between nine dates, with dX = (r - q)X dt + σX dW for each stock. At a date Y is at least
the payoff.
Reference: the trapezoid rule from date to date, extrapolated, good to 2e-5.
"""

from sympy import Max, Rational, diag

from absde_sym import Problem, t, variables

x, Y, Z = variables(m=1, d=2)
payoff, dates = Max(x[0] - 100, x[1] - 100, 0), [Rational(i, 3) for i in range(1, 10)]
problem = Problem(
    -0.05 * Y[0](t),
    T=3,
    terminal=payoff,
    lower=payoff,
    exercise=dates,
    x0=[100, 100],
    drift=[-0.05 * x[0], -0.05 * x[1]],
    diffusion=diag(0.2 * x[0], 0.2 * x[1]),
)
reference = {"y0": [13.90182], "z0": [[6.68828, 6.68828]], "uncertainty": 2e-5}
