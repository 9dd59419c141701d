"""Floors, caps and thresholds around means, risk measures and functions of the state's move."""

import pytest
import sympy as sp
from scipy.stats import norm

from absde_sym import CVaR, E, MonteCarlo, Problem, VaR, X, solve, t, x

s = sp.Symbol("s")
MOVE = X(t + 1) - x
"""A standard normal variable."""
SHORTFALL = norm.pdf(norm.ppf(0.9)) / 0.1

GENERATORS = {
    "threshold on a margin": (sp.Max(CVaR(MOVE, 0.9) - 1, 0), SHORTFALL - 1),
    "cap on a mean": (sp.Min(E(MOVE**2), 2), 1),
    "pole under a cap": (sp.Min(1 / MOVE**2, 1), 2 * (norm.cdf(1) - 0.5 + norm.pdf(1) - norm.sf(1))),
    "pole in a condition": (sp.Piecewise((1, 1 / MOVE > 1), (0, True)), norm.cdf(1) - 0.5),
    "distributed delay": (sp.Max(E(sp.Integral((X(t + s) - x) ** 2, (s, 0, 1))), 0.1), 0.5),
}


@pytest.mark.parametrize("generator, y0", GENERATORS.values(), ids=GENERATORS)
def test_simulation(generator, y0):
    solution = solve(Problem(generator, T=1, terminal=0), MonteCarlo(paths=8000, steps=16))
    assert abs(solution.y0 - y0) <= solution.error_estimate < 0.2


@pytest.mark.parametrize("mean", [E(x), CVaR(x, 0.9), VaR(x, 0.9)], ids=str)
def test_on_a_grid_a_mean_of_the_present_state_is_that_state(mean):
    solution = solve(Problem(sp.Max(mean, 0), T=1, terminal=0), tol=1e-5)
    assert solution.y0 == pytest.approx(2 / 3 * norm.pdf(0), abs=1e-5)
