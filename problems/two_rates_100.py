"""A call spread on the best of 100 stocks, with different rates for lending and borrowing.

From E, Han and Jentzen (2017).
Reference: between the bounds of benchmarks/two_rates_bounds.py, which exclude the published 21.299.
"""

from sympy import Max, diag

from absde_sym import Problem, maximum, t, variables

stocks, (Y,), (Z,) = variables(m=1, d=100)
held, best = sum(each(t) for each in Z) / 0.2, maximum(*stocks)
problem = Problem(
    -0.04 * Y(t) - 0.02 * held + 0.02 * Max(held - Y(t), 0),
    T=0.5,
    terminal=Max(best - 120, 0) - 2 * Max(best - 150, 0),
    x0=[100] * 100,
    drift=[0.06 * s for s in stocks],
    diffusion=diag(*(0.2 * s for s in stocks)),
)
reference = {"y0": 21.17, "uncertainty": 0.011}
