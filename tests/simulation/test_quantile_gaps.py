"""Risk measures whose level is near a gap in the loss's law, where a fitted quantile is poor."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import ndtri

from absde_sym import AccuracyWarning, CVaR, MonteCarlo, Problem, SolverError, VaR, X, solve, t, variables, x
from absde_sym.engine.simulation.regression import AcrossGap

MOVE = 2 * (X(t + 0.25) - x)
"""A standard normal variable."""


def charge(level, edge, slope=0):
    """The problem and its Y(0), for a loss that jumps by 1 where its distribution function is `edge`."""
    loss = sp.Heaviside(MOVE - ndtri(edge)) + slope * MOVE
    return Problem(VaR(loss, level) / 20, T=1, terminal=0 * x), ((level > edge) + slope * ndtri(level)) / 20


@pytest.mark.parametrize("level, edge, slope", [(0.499, 0.5, 0), (0.51, 0.5, 0.3), (0.95, 0.949, 0.1)])
def test_the_estimate_covers_the_jump(level, edge, slope):
    problem, y0 = charge(level, edge, slope)
    solution = solve(problem, MonteCarlo(paths=8000, steps=16))
    assert abs(solution.y0 - y0) <= solution.error_estimate < 0.1


def median(edge):
    """Exactly 1 for an `edge` below one half, and 0 for one above."""
    return VaR(sp.Heaviside(MOVE - ndtri(edge)), 0.5)


@pytest.mark.parametrize(
    "generator, y0",
    [((median(0.499) - median(0.501)) / 10, 0.1), (sp.Abs(median(0.499) - 0.5) / 5, 0.1)],
    ids=["difference", "kink"],
)
def test_the_estimate_covers_a_generator_that_is_the_same_at_both_ends_of_the_jump(generator, y0):
    solution = solve(Problem(generator, T=1, terminal=0 * x), MonteCarlo(paths=8000, steps=16))
    assert abs(solution.y0 - y0) <= solution.error_estimate < 0.3


def test_the_warning_names_the_gap():
    with pytest.warns(AccuracyWarning, match="level of a VaR is near the edge"):
        solve(charge(0.499, 0.5)[0], MonteCarlo(paths=8000, steps=16), tol=1e-2)


def test_the_regression_part_covers_the_bias_of_a_cvar_beside_an_atom():
    xs = variables(m=1, d=3)[0]
    move = sum(X[j](t + sp.S(1) / 4) - xs[j] for j in range(3)) * 2 / sp.sqrt(3)
    loss = sp.Piecewise((10, move > ndtri(0.993)), (0, True))
    problem = Problem(CVaR(loss, 0.99), T=1, terminal=100, x0=[0] * 3)
    solution = solve(problem, MonteCarlo(seed=7, paths=20_000, steps=16))
    assert abs(solution.y0 - 107) <= solution.stats["errors"]["regression"] * solution.y0 < 10


def test_a_result_with_no_digit_names_the_atom():
    problem = Problem(VaR(10 * sp.Heaviside(MOVE - ndtri(0.965)), 0.95), T=1, terminal=0 * x)
    with pytest.raises(SolverError, match="its loss has an atom"):
        solve(problem, MonteCarlo(paths=4000, steps=16))


@pytest.mark.parametrize("level", [0.02, 0.5, 0.99])
@pytest.mark.parametrize("width", [0, 1])
def test_the_lifts_differ_by_the_width_of_the_gap(level, width):
    normal = np.random.default_rng(0).standard_normal((1, 200 * 8000))
    values, offset = normal + width * (normal > ndtri(level)), min(level, 1 - level) / 4
    projections = (AcrossGap(8000, 0.25, sign, np.ones(1)) for sign in (1, -1))
    lifted, noise = (each.quantile(values, level, offset) for each in projections)
    assert np.mean(lifted - noise) == pytest.approx(width, abs=0.04)
