"""Y(0) by simulation, against answers that are found without it."""

import numpy as np
import pytest
import sympy as sp
from families import Dice
from helpers import bundled, start_error
from path_coverage import NAMED
from scipy.special import ndtr

from absde_sym import E, MonteCarlo, Problem, X, Y, Z, manufacture, maximum, solve, t, variables, x


def assert_covers(solution, y0):
    errors = np.abs(solution.y0 - np.asarray(y0)) / np.maximum(np.abs(y0), 1)
    assert errors.max() <= solution.error_estimate <= solution.stats.get("tol", 1)
    assert sum(solution.stats["errors"].values()) == pytest.approx(solution.error_estimate)


@pytest.mark.parametrize(
    "family, seed",
    [
        ("control", 11),
        ("waves", 11),
        ("best_of", 11),
        ("bermudan_basket", 11),
        ("margined_basket", 11),
        ("switching_wave", 11),
        ("bond", 11),
        ("margin", 13),
        ("value_at_risk", 29),
        ("jumping_option", 15),
        ("utility", 16),
        ("jumping_wave", 46),
        ("later_state", 28),
    ],
)
def test_the_error_is_within_its_estimate(family, seed):
    case = NAMED[family][0](Dice(seed))
    solution = solve(case.problem, MonteCarlo(), tol=2e-2)
    assert_covers(solution, case.reference(0.0, solution.x0)[0])


def test_a_hundred_dimensions():
    name = "allen_cahn_100"
    solution = solve(bundled(name), MonteCarlo(paths=2000, steps=8))
    assert start_error(solution, name) <= solution.error_estimate < 0.03


def test_a_system_with_inner_and_distributed_expectations():
    (xs, (y, v), z), r = variables(2, 4), sp.Symbol("r", real=True)
    exact = [sp.sin(t + sum(xs) / 2), xs[0] * xs[1] + t]
    generator = [sp.sin(E(y(t + 0.25))) + z[1][0](t) / 4, sp.Integral(v(t + r), (r, 0, 0.3)) + y(t)]
    solution = solve(manufacture(generator, exact=exact, T=0.5, x0=[0.5] * 4), tol=2e-2)
    assert_covers(solution, [np.sin(1), 0.25])
    wanted = [[np.cos(1) / 2] * 4, [0.5, 0.5, 0, 0]]
    assert np.abs(solution.z0 - wanted).max() <= solution.stats["z0_error_estimate"] < 0.3


def test_a_basis_that_misses_the_solution_shows_in_the_estimate(monkeypatch):
    """With no feature at all Ẑ is zero, and the generator's whole effect is bias."""
    monkeypatch.setattr("absde_sym.compiler.simulation.pipeline.choose_features", lambda *_: ())
    problem = Problem(Z(t) ** 2 / 10, T=1, terminal=x + 0.125)
    solution = solve(problem, MonteCarlo(paths=20_000, steps=8))
    assert solution.y0 == pytest.approx(0.125, abs=0.03)
    assert solution.stats["errors"]["regression"] > 0.1
    assert_covers(solution, 0.225)


def test_the_steps_error_is_of_second_order_and_its_estimate_follows():
    problem, counts = Problem(Y(t), T=1, terminal=1), np.array([8, 16, 32])
    solutions = [solve(problem, MonteCarlo(paths=100, steps=int(n))) for n in counts]
    errors = np.array([abs(each.y0 / np.e - 1) for each in solutions])
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.1)
    assert np.all(np.abs([each.error_estimate for each in solutions] / errors - 3) < 2)


def test_a_switch_between_two_steps_is_allowed_for():
    case = NAMED["relay"][0](Dice(42))
    assert_covers(solve(case.problem, MonteCarlo(paths=200, steps=64)), case.reference(0.0, 0.0)[0])


@pytest.mark.filterwarnings("ignore:A few paths")
def test_an_event_too_rare_for_the_sample_is_allowed_for():
    problem = Problem(0, T=1, terminal=x + 100 * sp.Heaviside(x - 4))
    assert_covers(solve(problem, MonteCarlo(paths=1000, steps=4)), 100 * ndtr(-4))


def test_a_large_slope_in_z_moves_into_the_drift():
    xs, _, (z,) = variables(1, 25)
    problem = Problem(sum(each(t) for each in z), T=1, terminal=sp.sin(sum(xs) / 5), x0=[0] * 25)
    solution = solve(problem, tol=1e-2)
    assert_covers(solution, np.sin(5) * np.exp(-0.5))
    assert solution.stats["paths"] < 20_000


def test_a_steep_generator_gets_the_steps_that_it_needs():
    solution = solve(Problem(-40 * (Y(t) - 1), T=0.5, terminal=x), MonteCarlo(), tol=1e-2)
    assert solution.stats["steps"] >= 40
    assert_covers(solution, 1)


def test_a_later_state_is_on_the_same_path():
    solution = solve(Problem((X(t + 0.5) - x) ** 2, T=1, terminal=0), MonteCarlo(), tol=2e-2)
    assert_covers(solution, 0.5)


def test_the_default_solver_takes_a_maximum_of_a_hundred():
    xs, _, _ = variables(1, 100)
    problem = Problem(0, T=1, terminal=maximum(*xs), x0=[0] * 100)
    levels = np.linspace(0, 8, 801)
    assert_covers(solve(problem, tol=1e-2), np.trapezoid(1 - ndtr(levels) ** 100, levels))
    assert "Max(x_0, x_1," in repr(problem)
