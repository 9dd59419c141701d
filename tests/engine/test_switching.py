"""Generators that switch with the solution, or very often with time."""

import numpy as np
import pytest
import references
import sympy as sp

from absde_sym import AccuracyWarning, E, Problem, ProblemError, SolverError, Y, Z, solve, t, variables, x

r = sp.Symbol("r")
RELAY = 0.5117719632223


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-6, 1e-10])
def test_a_relay_with_a_delay(tol):
    solution = solve(Problem(-Y(t) - sp.sign(Y(t + 1)), T=2.9, terminal=1), tol=tol)
    assert abs(solution.y0 - RELAY) <= solution.error_estimate <= tol


def test_a_switch_and_its_echoes_are_ends_of_slabs():
    edges = solve(Problem(-Y(t) - sp.sign(Y(t + 1)), T=2.9, terminal=1), tol=1e-8).dense.edges
    assert all(np.abs(edges - (1.9 - np.log(2) - echo)).min() < 1e-7 for echo in (0, 1))


@pytest.mark.parametrize("tol", [1e-8, 1e-10])
def test_a_switch_has_its_echo_even_if_rounding_parts_its_times(tol):
    problem = Problem(-Y(t) - sp.sign(Y(t + 1)), T=2.9, terminal=1 + sp.sin(x) / 10**12)
    solution = solve(problem, tol=tol)
    assert np.abs(solution.dense.edges - (0.9 - np.log(2))).min() < 10 * tol
    assert abs(solution.y0 - RELAY) <= tol


@pytest.mark.parametrize("ripple", [1e-9, 1e-6, 1e-4])
def test_a_switch_that_is_not_quite_the_same_at_every_x(ripple):
    """By symmetry the ripple changes Y(0, 0) only at second order."""
    problem = Problem(-Y(t) - sp.sign(Y(t + 1)), T=2.9, terminal=1 + ripple * sp.sin(x))
    assert solve(problem, tol=1e-5).y0 == pytest.approx(RELAY, abs=1e-5)


def test_a_relay_whose_delay_vanishes():
    problem = Problem(-1 - Y(t) + 2 * sp.Piecewise((1, Y((t + 3) / 2) < 0), (0, True)), T=3, terminal=1)
    assert solve(problem, tol=1e-7).y0 == pytest.approx(0.701277589792816, abs=1e-7)


@pytest.mark.parametrize(
    ("generator", "terminal", "T", "wanted"),
    [
        pytest.param(-1 - sp.Heaviside(-Y(t)), 0.3, 1, -1.4, id="present value"),
        pytest.param(sp.sign(Y(t + 1)), t - 1.37, 1, -0.37 + 0.26, id="in the terminal data"),
        pytest.param(-x * sp.sign(Z(t + 1)), 0.4 * x, 2, -0.4, id="in Z"),
        pytest.param(-sp.sign(E(Y(t + 1)) - x), x + 0.4, 2, 0.6, id="in a mean"),
        pytest.param(-sp.Integral(sp.sign(Y(t + r)), (r, 0, 1)), 0.5, 1, -0.25, id="in a distributed delay"),
        pytest.param(-1 + 50 * sp.Heaviside(1e-3 - abs(Y(t + 1))), 0.5, 2, -1.4, id="a brief window"),
    ],
)
def test_each_kind_of_switch(generator, terminal, T, wanted):
    assert solve(Problem(generator, T=T, terminal=terminal, x0=1)).y0 == pytest.approx(wanted, abs=2e-6)


def test_a_system_that_switches_on_its_other_component():
    _, (u, v), _ = variables(2, 1)
    solution = solve(Problem([-1, sp.sign(u(t + 0.25))], T=1, terminal=[0.3, 0]), tol=1e-9)
    assert solution.y0 == pytest.approx([-0.7, 0.1], abs=1e-9)


def test_a_solution_that_sticks_to_a_jump_is_an_error():
    with pytest.raises(SolverError, match=r"t = 0\.28.*switches without end"):
        solve(Problem(0.3 - sp.sign(Y(t)), T=1, terminal=0.5), tol=1e-4)


def test_a_slow_rate_is_given_up_early_with_the_best_result():
    with pytest.warns(AccuracyWarning, match="observed rate"):
        solution = solve(Problem(sp.sign(Z(t)) / 2, T=1, terminal=x**2, x0=0.3), tol=1e-8, effort=0.1)
    assert solution.stats["work"] < 1e7 and solution.error_estimate < 0.01


@pytest.mark.parametrize(
    ("generator", "wanted"),
    [
        (sp.floor(300 * t) / 300, 299 / 600),
        (sp.Piecewise((50, sp.frac(256 * t) < 0.02), (0, True)), 1),
        (sp.sign(sp.sin(512 * sp.pi * t) - 0.5), -1 / 3),
    ],
)
def test_hundreds_of_periods(generator, wanted):
    assert solve(Problem(generator, T=1, terminal=0), tol=1e-4).y0 == pytest.approx(wanted, abs=1e-8)


def test_too_many_periods_are_refused():
    with pytest.raises(ProblemError, match="switches about 1e\\+06 times"):
        solve(Problem(sp.frac(10**6 * t), T=1, terminal=0))


def test_narrow_windows_in_every_period():
    wanted = sum(references.integral(references.density, 2 * k, 2 * k + 0.05) for k in range(-5, 6))
    problem = Problem(0, T=1, terminal=sp.Piecewise((1, sp.Mod(x, 2) < 0.05), (0, True)))
    assert solve(problem).y0 == pytest.approx(wanted, abs=1e-6)
