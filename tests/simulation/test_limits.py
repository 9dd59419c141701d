"""What a simulation refuses, and when it warns."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp

import absde_sym as ab
from absde_sym import Jump, MonteCarlo, Problem, U, Y, solve, t, x

PLAIN = Problem(-Y(t), T=1, terminal=sp.sin(x))
XS, _, _ = ab.variables(1, 5)
WIDE = Problem(0, T=1, terminal=sp.sin(sum(XS) / 3), x0=[0] * 5)


@pytest.mark.parametrize(
    "given, words",
    [
        ({"lower": sp.sin(x)}, "obstacles that act at all times"),
        ({"generator": U(t) * Y(t + 1), "jumps": [Jump(1, 1)]}, "with a present U"),
        ({"generator": U(t + 1) ** 2, "jumps": [Jump(1, 1)]}, "nonlinear in a later U"),
        (
            {"generator": U(t), "jumps": [Jump(ab.by_regime(0, 1), 1)], "regimes": [[-1, 1], [0, 0]]},
            "cannot happen",
        ),
        ({"jumps": [Jump(1 + x**2, 1)]}, "rate of jumps that depends"),
        ({"regimes": [[-t, t], [1, -1]]}, "rates of switching"),
        ({"generator": Y(t + 0.1) * Y(t + 0.2)}, "another later time"),
        ({"terminal": sp.besselj(0, x)}, "function besselj"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(given, words):
    problem = Problem(**{"generator": 0, "T": 1, "terminal": sp.sin(x), **given})
    with pytest.raises(ab.ProblemError, match=f"MonteCarlo does not support .*{words}"):
        solve(problem, MonteCarlo())


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: MonteCarlo(paths=0), "paths"),
        (lambda: MonteCarlo(steps=10**9), "steps"),
        (lambda: MonteCarlo(seed=-1), "seed"),
        (lambda: MonteCarlo(theta=(0.5, 0.5, 0)), "θ3"),
        (lambda: solve(WIDE, ab.ThetaScheme()), "limit is d = 3"),
        (lambda: ab.convergence(WIDE), "limit is d = 3"),
        (lambda: solve(WIDE, executor=2), "executor must"),
        (lambda: solve(PLAIN, executor=2), "a grid is solved in one process"),
        (lambda: ab.maximum(XS), "Unpack"),
    ],
)
def test_a_bad_request_is_refused(call, words):
    with pytest.raises(ab.ProblemError, match=words):
        call()


def test_a_tolerance_out_of_reach_warns_and_names_the_cause():
    with pytest.warns(ab.AccuracyWarning, match="above tol = 1e-06, and most of it is from sampling"):
        solution = solve(PLAIN, MonteCarlo(), tol=1e-6, effort=0.002)
    assert abs(solution.y0) < solution.error_estimate


def test_a_result_that_rests_on_a_few_paths_warns():
    with pytest.warns(ab.AccuracyWarning, match="few paths"):
        solve(Problem(0, T=1, terminal=sp.exp(x**2 / 2.1) / 1000), MonteCarlo(paths=3000, steps=4))


def test_a_slope_in_z_that_cannot_be_moved_into_the_drift_warns():
    problem = Problem(2.5 * ab.Z(t) + Y(t + 0.5), T=1, terminal=x)
    with pytest.warns(ab.AccuracyWarning, match="few paths"):
        solve(problem, MonteCarlo(paths=4000))


def test_a_kink_of_a_move_within_one_step_warns():
    problem = Problem(abs(Y(t + 0.001) - Y(t)), T=1, terminal=x)
    with pytest.warns(ab.AccuracyWarning, match="cannot be judged.*4000"):
        solve(problem, MonteCarlo(paths=4000, steps=8))


def test_too_few_steps_are_refused_with_the_number_needed():
    with pytest.raises(ab.SolverError, match="at least 100 steps"):
        solve(Problem(-50 * Y(t), T=1, terminal=x), MonteCarlo(steps=8))


def test_blow_up_is_an_error():
    with pytest.raises(ab.SolverError, match="blow"):
        solve(Problem(Y(t) ** 2, T=1, terminal=2), MonteCarlo(), effort=0.01)


def test_memory_stays_within_its_limit_however_many_paths():
    solve(WIDE, MonteCarlo(paths=1000, steps=4))
    tracemalloc.start()
    try:
        solution = solve(WIDE, MonteCarlo(paths=50_000, steps=8), max_memory=0.02)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.02 * 2**30 and np.abs(solution.y0) <= solution.error_estimate
    with pytest.raises(ab.SolverError, match="raise max_memory"):
        solve(WIDE, MonteCarlo(steps=10_000), max_memory=0.02)


def test_a_rare_payoff_that_z_squared_draws_in_warns():
    problem = Problem(ab.Z(t) ** 2 / 2, T=1, terminal=sp.Piecewise((10, x > 4), (0, True)))
    with pytest.warns(ab.AccuracyWarning, match="rare events"):
        solution = solve(problem, MonteCarlo(paths=2000, steps=8, seed=2))
    assert solution.stats["z0_error_estimate"] > 0 and "Y0=" in str(solution)


def test_the_norm_of_z_where_the_payoff_is_flat():
    """It acts as a drift of one half along the diagonal."""
    xs, _, (zs,) = ab.variables(1, 4)
    norm = sp.sqrt(sum(z(t) ** 2 for z in zs))
    solution = solve(Problem(norm / 2, T=1, terminal=sp.Max(sum(xs) / 2 - 0.5, 0), x0=[0] * 4), tol=5e-2)
    assert abs(solution.y0[0] - 1 / np.sqrt(2 * np.pi)) <= solution.error_estimate


@pytest.mark.parametrize(
    ("generator", "y0"),
    [
        (sp.cos(2 * sp.pi * x), 0),
        (sp.cos(2 * sp.pi * ab.X(t + 0.25)), 0),
        (sp.cos(2 * sp.pi * x) * sp.tanh(1000 + Y(t)), 0),
        (sp.exp(-100 * (x - 3.5) ** 2) * 16, np.sqrt(np.pi) / 10),
    ],
)
def test_the_estimate_covers_what_the_drift_passes_between_two_nodes(generator, y0):
    """Every node is near a whole number."""
    problem = Problem(generator / 4, T=1, terminal=0, drift=16, diffusion=0.01)
    solution = solve(problem, MonteCarlo(paths=2000, steps=16))
    assert 0.03 < abs(solution.y0 - y0 / 4) <= solution.error_estimate


def test_a_state_that_reverts_too_fast_names_the_steps_that_it_needs():
    with pytest.raises(ab.SolverError, match="2000 steps"):
        solve(Problem(0, T=1, terminal=x**2, drift=-1000 * x), MonteCarlo())
