"""Obstacles that do something at one time or one place, which steps and grids could pass over."""

import math

import pytest
from sympy import Abs, Eq, Max, Piecewise, S, ceiling, log, oo

from absde_sym import AccuracyWarning, Problem, ProblemError, SolverError, Y, solve, t, x


def where(condition):
    return Piecewise((1, condition), (0, True))


@pytest.mark.parametrize("later", [Max(t, S.Half), ceiling(2 * t) / 2])
@pytest.mark.parametrize(("condition", "y0"), [(t < S.Half, 1), (t <= S.Half, 1.5)])
def test_the_value_at_a_jump_in_time_is_the_one_that_was_written(later, condition, y0):
    solution = solve(Problem(Y(later), T=1, terminal=0, lower=where(condition)))
    assert solution.y0 == pytest.approx(y0, abs=1e-6)
    assert solution.y(0.5, 0) == pytest.approx(2 * (y0 - 1), abs=1e-6)


@pytest.mark.parametrize("instant", [Eq(t, 0.37), (t >= 0.37) & (t <= 0.37)])
@pytest.mark.parametrize(("side", "sign"), [("lower", 1), ("upper", -1)])
def test_an_obstacle_at_a_single_time(instant, side, sign):
    solution = solve(Problem(-Y(t), T=1, terminal=0, **{side: sign * where(instant)}))
    assert solution.y0 == pytest.approx(sign * math.exp(-0.37), abs=1e-6)


@pytest.mark.parametrize(
    "place", [Eq(x, 0.7), (x >= 0.7) & (x <= 0.7), Abs(x - 0.7) < 1e-10, (x > 0.7) & (x < 0.7 + 1e-10)]
)
def test_an_obstacle_at_a_single_place_is_refused(place):
    with pytest.raises(ProblemError, match="grid"):
        solve(Problem(0, T=1, terminal=0, lower=where(place)))


def test_a_peak_between_two_steps():
    """Y(0) is the largest discounted value of the obstacle."""
    rate, bend = 0.05, 3000
    offset = (1 - math.sqrt(1 + 10 * rate**2 / bend)) / rate
    y0 = math.exp(-rate * (0.9 + offset)) * (10 - bend * offset**2)
    solution = solve(Problem(-rate * Y(t), T=1, terminal=0, lower=10 - bend * (t - 0.9) ** 2), tol=1e-4)
    assert abs(solution.y0 / y0 - 1) <= solution.error_estimate


@pytest.mark.parametrize("pole", [1 / (1 - t), 1 / t, -log(Abs(t - 0.3))])
def test_a_pole_in_time_warns(pole):
    with pytest.warns(AccuracyWarning):
        solve(Problem(0, T=1, terminal=0, lower=pole), tol=1e-3, effort=0.02)


def test_an_infinite_obstacle_on_the_wrong_side_is_refused():
    with pytest.raises(ProblemError, match="no Y can meet"):
        Problem(0, T=1, terminal=0, lower=oo)


def test_blow_up_beside_an_obstacle_is_an_error():
    with pytest.raises(SolverError, match="blows up"):
        solve(Problem(Y(t) ** 2, T=2, terminal=1, lower=0), tol=1e-2, effort=0.05)


def test_dates_may_be_a_set():
    assert solve(Problem(0, T=1, terminal=0, lower=t, exercise={0.5, 0.25})).y0 == pytest.approx(0.5)
