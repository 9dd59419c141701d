"""Narrow features of the generator that Y meets for every x at once, between two steps of a free boundary."""

import math

import pytest
from sympy import Max, Piecewise, exp, tanh

from absde_sym import AccuracyWarning, Problem, Y, solve, t, variables


def peak(u):
    return exp(-(u**2))


@pytest.mark.parametrize(
    ("generator", "y0"),
    [
        (1 + 50 * peak(200 * (Y(t + 0.5) - 1.27)), 2 + math.sqrt(math.pi) / 4),
        (1 + 50 * Max(1 - (200 * (Y(t + 0.5) - 1.27)) ** 2, 0), 2 + 1 / 3),
        (Piecewise((0.5, abs(Y(t) - 1.37) < 0.02), (1, True)), 1.96),
        (Piecewise((0.5, (Y(t) > 1.35) & (Y(t) < 1.39)), (1, True)), 1.96),
    ],
)
def test_a_narrow_feature_has_its_true_effect(generator, y0):
    assert solve(Problem(generator, T=1, terminal=1, lower=0), tol=3e-3).y0 == pytest.approx(y0, rel=3e-3)


def test_a_peak_in_another_equation_has_its_area():
    _, (first, _), _ = variables(2, 1)
    problem = Problem([1, 20 * peak(200 * (first(t) - 1.37))], T=1, terminal=[1, 0], lower=[0, None])
    assert solve(problem, tol=3e-3).y0 == pytest.approx([2, math.sqrt(math.pi) / 10], abs=3e-3)


@pytest.mark.parametrize("obstacle", [{}, {"lower": 0}])
def test_a_peak_of_little_area_that_stops_the_solution_is_not_passed_in_silence(obstacle):
    problem = Problem(1 - 2 * peak(10**6 * (Y(t) - 1.4)), T=1, terminal=1, **obstacle)
    with pytest.warns(AccuracyWarning):
        solve(problem, tol=1e-3, effort=0.05)


@pytest.mark.parametrize(
    ("height", "place", "sharpness", "tol"),
    [(2, 1.4, 10**5, 1e-2), (1.3, 1.37, 10**6, 1e-3), (1.3, 1.37, 10**7, 1e-5), (9, 1.61, 10**6, 1e-7)],
)
def test_errors_do_not_carry_the_solution_through_such_a_peak_in_silence(height, place, sharpness, tol):
    problem = Problem(1 - height * peak(sharpness * (Y(t) - place)), T=1, terminal=1)
    with pytest.warns(AccuracyWarning):
        solve(problem, tol=tol, effort=0.02)


def test_a_peak_is_compared_with_the_speed_at_which_y_meets_it():
    """Later in the same step, Y would be several times as fast."""
    problem = Problem(5 * (Y(t) + 0.63) - 6 * peak(10**6 * (Y(t) - 0.37)), T=1, terminal=-0.04)
    with pytest.warns(AccuracyWarning):
        solve(problem, tol=1e-3, effort=0.02)


def test_a_peak_too_low_to_stop_the_solution_is_passed():
    problem = Problem(1 - 0.7 * peak(10**5 * (Y(t) - 1.4)), T=1, terminal=1)
    assert solve(problem, tol=1e-3).y0 == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("height", [-3, 50])
def test_a_peak_in_another_y_or_a_later_one_holds_nothing(height):
    _, (clock, _), _ = variables(2, 1)
    area = height * math.sqrt(math.pi) / 10**4
    system = Problem([1, 1 + height * peak(10**4 * (clock(t) - 0.4))], T=1, terminal=[0, 0])
    assert solve(system, tol=1e-5).y0 == pytest.approx([1, 1 + area], abs=1e-5)
    delayed = Problem(1 + height * peak(10**4 * (Y(t + 0.5) - 0.3)), T=1, terminal=0)
    assert solve(delayed, tol=1e-5).y0 == pytest.approx(1 + area, abs=1e-5)


def test_a_steep_step_holds_the_solution_and_lets_it_go():
    """Y falls to zero, and rests there until the source exceeds one at t = 1/2."""
    problem = Problem(Piecewise((2, t < 0.5), (0, True)) - tanh(10**4 * Y(t)), T=1, terminal=0.2)
    assert solve(problem, tol=1e-3).y0 == pytest.approx(0.5, abs=1e-3)


def test_a_penalty_that_holds_y_to_a_curve_is_no_feature():
    problem = Problem(10**7 * Max((1 - t) ** 2 - Y(t), 0), T=1, terminal=0)
    assert solve(problem, tol=1e-5).y0 == pytest.approx(1 - 2e-7, abs=1e-5)
