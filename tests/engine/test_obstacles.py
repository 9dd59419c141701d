"""Obstacles. The references are integral equations, quadrature from date to date and closed forms."""

import numpy as np
import obstacle_references as oref
import pytest
import reliability
import sympy as sp
from helpers import bundled, slope, start_error
from sympy import Max

from absde_sym import AccuracyWarning, Problem, ThetaScheme, Y, solve, t, variables, x

PUT = oref.Put(100, 0.06, 0.01, 0.3, 1)
AMERICAN = oref.American(PUT)
PAYOFF = Max(100 - x, 0)


def put(x0, **given):
    stock = {"x0": x0, "drift": 0.05 * x, "diffusion": 0.3 * x}
    return Problem(-0.06 * Y(t), T=1, **{"terminal": PAYOFF, "lower": PAYOFF} | stock | given)


def assert_starts_at(solution, value_and_slope, tol):
    wanted = np.array(value_and_slope) * [1, 0.3]
    assert [solution.y0, solution.z0] == pytest.approx(wanted, abs=tol, rel=tol)


@pytest.mark.parametrize("beyond", [-0.05, -1e-3, 0, 1e-3, 0.3])
def test_a_start_on_or_beside_the_boundary(beyond):
    x0 = AMERICAN.boundary(0) * (1 + beyond)
    assert_starts_at(solve(put(x0), tol=1e-4), AMERICAN(0, x0), 1e-4)


def test_an_upper_obstacle_mirrors_a_lower_one():
    solution = solve(put(95, terminal=-PAYOFF, lower=None, upper=-PAYOFF), tol=1e-5)
    assert_starts_at(solution, -AMERICAN(0, 95), 1e-5)
    assert solution.contact(0.5, [60, 100]).tolist() == [1, 0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("penalty", [10**6, 10**9])
def test_a_huge_penalty_acts_as_an_obstacle(penalty, sign):
    generator = -0.06 * Y(t) + sign * penalty * Max(PAYOFF - sign * Y(t), 0)
    problem = Problem(generator, T=1, terminal=sign * PAYOFF, x0=110, drift=0.05 * x, diffusion=0.3 * x)
    assert_starts_at(solve(problem, tol=1e-5), sign * AMERICAN(0, 110), 1e-5)


def test_an_obstacle_that_never_binds():
    given = {"T": 1, "terminal": sp.sin(x), "x0": 0.4}
    generator = Y(t + 0.3) - Y(t) ** 3
    free, bound = (solve(Problem(generator, **given, **each), tol=1e-6) for each in ({}, {"lower": -5}))
    assert (bound.y0, bound.z0) == pytest.approx((free.y0, free.z0), abs=2e-6)


@pytest.mark.parametrize("dates", [[0.013, 0.4, 0.401, 0.77], [0, 1 / 3, 1], [0.999]], ids=str)
def test_uneven_dates(dates):
    assert_starts_at(solve(put(90, exercise=dates), tol=1e-6), oref.Bermudan(PUT, dates)(0, 90), 1e-6)


@pytest.mark.parametrize(("dates", "wanted"), [(None, 1), ([0.5, 1], 1), ([0.5], 0)])
def test_obstacles_act_at_the_end_only_if_it_is_a_date(dates, wanted):
    problem = Problem(0, T=1, terminal=0, lower=10 * t - 9, exercise=dates)
    assert solve(problem).y0 == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("x0, z0", [(1e-5, 0.008413), (-1e-4, 0)])
def test_a_date_too_soon_for_the_grid_warns(x0, z0):
    """Z(0) is N(x0 / √date) / 100. Every grid gives about half of that slope."""
    problem = Problem(0, T=1, terminal=x / 100, lower=0, exercise=[1e-10], x0=x0)
    with pytest.warns(AccuracyWarning, match="exercise date is so soon"):
        solution = solve(problem, tol=1e-3, effort=0.01)
    assert abs(solution.z0 - z0) < solution.error_estimate < 0.02


def test_a_soon_date_is_harmless_far_from_its_boundary():
    problem = Problem(0, T=1, terminal=x, lower=0, exercise=[1e-8], x0=3)
    assert solve(problem, tol=1e-6).z0 == pytest.approx(1, abs=1e-6)


def test_a_later_value_is_the_reflected_one():
    """Y is 1 from t = 1/2 on, where the obstacle holds it, and then gains E[Y(t + 1/2)] = 1 in unit time."""
    generator = sp.Piecewise((Y(t + 0.5), t < 0.5), (-1, True))
    assert solve(Problem(generator, T=1, terminal=1, lower=1)).y0 == pytest.approx(1.5, abs=1e-6)


def test_a_kink_that_holds_y():
    """Y = |x| would rise at the kink, but the upper obstacle pins it to zero there."""
    solution = solve(Problem(0, T=1, terminal=sp.Abs(x), upper=2 * sp.Abs(x), x0=0.3), tol=1e-4)
    assert (solution.y0, solution.z0) == pytest.approx((0.3, 1), abs=1e-4)


def test_a_free_component_of_a_system():
    _, ys, _ = variables(m=2, d=1)
    stock = {"x0": 95, "drift": 0.05 * x, "diffusion": 0.3 * x}
    problem = Problem([-0.06 * y(t) for y in ys], T=1, terminal=[PAYOFF] * 2, lower=[None, PAYOFF], **stock)
    wanted = oref.Bermudan(PUT, [1])(0, 95)[0], AMERICAN(0, 95)[0]
    assert solve(problem, tol=1e-5).y0 == pytest.approx(wanted, rel=1e-5)


def test_an_american_put_on_a_geometric_mean():
    """The mean of two independent stocks is a stock with a dividend."""
    (a, b), (y,), _ = variables(m=1, d=2)
    payoff, sigma = Max(100 - sp.sqrt(a * b), 0), 0.3 * np.sqrt(2)
    state = {"x0": [90, 100], "drift": [0.095 * a, 0.095 * b], "diffusion": sp.diag(sigma * a, sigma * b)}
    solution = solve(Problem(-0.06 * y(t), T=1, terminal=payoff, lower=payoff, **state), tol=1e-3)
    assert solution.y0[0] == pytest.approx(AMERICAN(0, np.sqrt(9000))[0], rel=1e-3)


@pytest.mark.parametrize(("name", "order"), [("american_put", 0.8), ("bermudan_put", 1.5)])
def test_the_theta_scheme_converges(name, order):
    counts = [50, 100, 200]
    errors = [start_error(solve(bundled(name), ThetaScheme(steps=n)), name) for n in counts]
    assert errors[-1] < 2e-3 and slope(counts, errors) > order


def test_dense_z_beside_the_boundary_is_not_trusted_on_one_small_gap():
    assert reliability.trial(36254).miss <= 1


def test_rounding_in_the_cells_at_x0_does_not_hide_a_boundary_that_still_moves():
    """x0 lies 1e-4 off the obstacle, and the first passes all hold it on."""
    assert reliability.trial(36489).miss <= 1


@pytest.mark.parametrize("level", [5, 500])
def test_a_boundary_that_rounding_blurs_into_x0_leaves_z_in_doubt(level):
    problem = Problem(-2, T=1, terminal=level + 2 * Max(0, x) ** 2, lower=level, x0=2e-6)
    with pytest.warns(AccuracyWarning):
        solution = solve(problem, tol=1e-6, effort=0.1)
    assert abs(solution.z0 - 8e-6) < solution.error_estimate < 1e-2


def test_rounding_on_the_obstacle_does_not_hide_a_boundary_that_is_about_to_pass_x0():
    """x0 lies 1e-5 deviations off the obstacle. Z is from the early-exercise integral equation."""
    payoff, state = Max(100 - x, 0), {"x0": 89.74826851473091, "drift": 0.1 * x, "diffusion": 0.2 * x}
    problem = Problem(-0.1 * Y(t), T=0.25, terminal=payoff, lower=payoff, **state)
    with pytest.warns(AccuracyWarning):
        solution = solve(problem, tol=1e-6, effort=0.02)
    assert abs(solution.z0 / -17.9495537 - 1) < solution.error_estimate < 1e-3
