import numpy as np
import pytest
import sympy as sp
from helpers import bundled, start_error

from absde_sym import (
    AccuracyWarning,
    Problem,
    ProblemError,
    ThetaScheme,
    Y,
    Z,
    load_solution,
    solve,
    sweep,
    t,
    x,
)
from absde_sym.engine import cross_check


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("hu_jiang_2", {"steps": 20}),
        ("hu_jiang_1", {"steps": 20, "theta": (1, 1, 1)}),
        ("hu_jiang_2", {"steps": 200, "dx": 0.6}),
        ("hu_jiang_2", {"steps": 10, "nodes": 2}),
        ("digital", {"steps": 30}),
        ("american_put", {"steps": 50}),
        ("merton_call", {"steps": 20}),
        ("kinetic", {"steps": 10}),
    ],
)
def test_the_estimate_is_just_above_the_error(name, settings):
    solution = solve(bundled(name), ThetaScheme(estimate=True, **settings))
    error = start_error(solution, name)
    assert error <= solution.error_estimate < 3 * error


@pytest.mark.parametrize("name", ["hu_jiang_2", "american_put"])
def test_other_step_counts_serve_where_the_other_method_fails(name, monkeypatch):
    monkeypatch.setattr(cross_check, "_EFFORT", 1e-9)
    solution = solve(bundled(name), ThetaScheme(steps=30, estimate=True))
    assert 3 < solution.error_estimate / start_error(solution, name) < 40


def test_a_result_with_no_right_digit_warns():
    problem = Problem(0, T=1, terminal=0, x0=0, lower=sp.sin(4 * sp.pi * t))
    assert solve(problem, ThetaScheme(steps=4)).y0 == pytest.approx(0)
    with pytest.warns(AccuracyWarning, match="estimated error of the θ-scheme is 1.0e"):
        solve(problem, ThetaScheme(steps=4, estimate=True))


def test_the_estimate_is_shown_swept_and_saved(tmp_path):
    k, scheme = sp.Symbol("k"), ThetaScheme(steps=10, estimate=True)
    problem = Problem(k * Y(t), T=1, terminal=1, parameters={k: 1})
    solution = solve(problem, scheme)
    assert solution.error_estimate == pytest.approx(1 - solution.y0 / np.e, rel=0.3)
    assert "error estimate" in str(solution.table()) and solution.trusted_until is None
    solution.save(tmp_path / "u.npz")
    assert repr(load_solution(tmp_path / "u.npz")) == repr(solution)
    assert sweep(problem, {"k": [1]}, scheme=scheme)[0].solution.error_estimate == solution.error_estimate


def test_estimate_is_a_switch():
    with pytest.raises(ProblemError, match="True or False"):
        ThetaScheme(estimate=1e-3)


@pytest.mark.parametrize("effort", [1 / 4, 1e-9])
def test_a_boundary_that_every_step_count_misses(effort, monkeypatch):
    """Y is held at the obstacle's kink alone, and x0 lies within one cell of it."""
    monkeypatch.setattr(cross_check, "_EFFORT", effort)
    payoff = sp.Max(x - 0.02, 0)
    problem = Problem(0, T=0.4, terminal=payoff, upper=payoff + 0.07)
    solution = solve(problem, ThetaScheme(steps=48, estimate=True))
    assert solution.z0 == 0 and solution.error_estimate > abs(solve(problem, tol=1e-3).z0) > 0.01


def test_coarser_steps_that_agree_by_chance_do_not_hide_the_error(monkeypatch):
    """The error rises from 16 to 24 steps, and falls like √Δt only after 48."""
    payoff = sp.Max(1.258 - x, 0)
    state = {"x0": 1.147, "drift": 0.085 * x, "diffusion": 0.4435 * x}
    problem = Problem(
        sp.sin(Z(t)) / 3 - 0.709 * Y(t), T=0.816, terminal=payoff, upper=payoff + 0.039, **state
    )
    monkeypatch.setattr(cross_check, "_EFFORT", 1e-9)
    solution = solve(problem, ThetaScheme(steps=48, estimate=True))
    assert solution.error_estimate > abs(solution.y0 - solve(problem, tol=1e-4).y0) > 5e-3


def test_a_doubtful_solve_to_a_tolerance_still_shows_what_the_steps_miss(monkeypatch):
    """The obstacle has a cusp between two steps, at which it is 1 above Y."""
    monkeypatch.setattr(cross_check, "_EFFORT", 0.01)
    cusp = x + 1 - 20 * abs(t - 1 / sp.sqrt(7)) ** sp.Rational(1, 4)
    with pytest.warns(AccuracyWarning, match="estimated error of the θ-scheme"):
        solution = solve(Problem(0, T=1, terminal=x, lower=cusp), ThetaScheme(steps=100, estimate=True))
    assert solution.error_estimate > 0.9 * abs(solution.y0 - 1)
