"""States of several factors with no exact transition. The references are moment equations and known laws."""

import numpy as np
import pytest
import references
import reliability
import state_references as sref
import sympy as sp
from helpers import bundled, slope, start_error
from scipy import stats
from sympy import Heaviside, Max, cos, exp, sqrt

from absde_sym import (
    Jump,
    Problem,
    ProblemError,
    SolverError,
    ThetaScheme,
    Z,
    by_regime,
    load_solution,
    solve,
    t,
    variables,
    x,
)
from absde_sym.results.plots import sample_states

(a, v), (y,), (z,) = variables(m=1, d=2)
VARIANCE = sref.Variance(2, 0.04, 0.3, -0.5)
HESTON = {
    "x0": [1, 0.04],
    "drift": [0, 2 * (0.04 - v)],
    "diffusion": [[a * sqrt(v), 0], [-0.15 * sqrt(v), sqrt(0.0675) * sqrt(v)]],
}
TOUCHING = {"x0": [0, 0.2], "drift": [0, 0.2 - v], "diffusion": [[1, 0], [0, sqrt(v)]]}
"""A Brownian motion, and a square-root factor that spends an eighth of its time below 0.002."""
STATES = {
    "bounded": ([0.2, 0], [0.6 * (0.4 - a), -v], [[sqrt(a * (1 - a)), 0], [0, 1]]),
    "bounded variance": ([0, 0.9], [-a, 0.6 * (0.4 - v)], [[sqrt(v), 0], [0, sqrt(v) * sqrt(1 - v) / 2]]),
    "absorbed": ([0.3, 0], [0, 0], [[sqrt(a), 0], [0, 1]]),
    "starts on its wall": ([0, 0], [v, 0.5 - v], [[sqrt(v), 0], [0.95 * sqrt(v), 0.3 * sqrt(v)]]),
    "far from the origin": ([500, 1000.3], [v - 1000, 1000.5 - v], [[0, 0], [0, sqrt(v - 1000)]]),
    "below its wall": ([-0.4, 0], [-0.5 - a, a], [[sqrt(-a) / 2, 0], [0, 1 + t]]),
}


def touching_mean(data, time=1.0):
    """Of a function of the factor in `TOUCHING`, by its non-central χ² law."""
    scale, function = -np.expm1(-time) / 4, sp.lambdify(v, data, "mpmath")
    law = stats.ncx2(0.8, 0.2 * np.exp(-time) / scale, scale=scale)
    cuts = np.sqrt([0, 1e-5, 1e-4, 1e-3, 0.002, 0.003, 0.1, 1, law.isf(1e-14)])
    return references.integral(lambda root: float(function(root**2)) * law.pdf(root**2) * 2 * root, *cuts)


@pytest.mark.parametrize("name", STATES)
def test_boundaries_are_found_from_the_coefficients(name):
    state = sref.State(t, [a, v], *STATES[name])
    first, second = a - state.x0[0], v - state.x0[1]
    data = first**2 + first * second + second**2
    wanted = state.with_z(sref.Moments(state, 2, 1).solve(data, 1, [(t, lambda u: -u / 2)]))(0, state.x0)
    solution = solve(Problem(-y(t) / 2, T=1, terminal=data, **state.arguments), tol=1e-5)
    assert [*solution.y0, *solution.z0[0]] == pytest.approx(wanted, abs=1e-5, rel=1e-5)


@pytest.mark.parametrize(
    "data",
    [
        Heaviside(v - 0.002),
        100 * Max(0.003 - v, 0),
        exp(-3000 * v),
        0.001 / (v + 0.001),
        sqrt(v),
        v ** sp.Rational(1, 4),
        sqrt(v) + exp(-3000 * v),
    ],
    ids=str,
)
def test_detail_within_one_cell_of_a_wall(data):
    solution = solve(Problem(0, T=1, terminal=cos(a) * data, **TOUCHING), tol=1e-3)
    assert solution.y0[0] == pytest.approx(np.exp(-0.5) * touching_mean(data), abs=1e-3)


def test_a_narrow_source_at_a_wall_on_a_line():
    nodes, weights = np.polynomial.legendre.leggauss(10)
    wanted = weights @ [touching_mean(exp(-3000 * v), (1 + s) / 2) for s in nodes] / 2
    problem = Problem(exp(-3000 * x), T=1, terminal=0, x0=0.2, drift=0.2 - x, diffusion=sqrt(x))
    assert solve(problem, tol=1e-3).y0 == pytest.approx(wanted, abs=1e-3)


def test_z_at_a_wall_acts_as_a_drift():
    line = {"T": 1, "terminal": exp(-2 * x), "x0": 0.2, "diffusion": sqrt(x)}
    wanted = solve(Problem(0, drift=0.2 - x + 0.8 * sqrt(x), **line), tol=1e-5).y0
    assert solve(Problem(0.8 * Z(t), drift=0.2 - x, **line), tol=1e-5).y0 == pytest.approx(wanted, abs=2e-5)
    plane = Problem(0.8 * z[1](t), T=1, terminal=cos(a) * exp(-2 * v), **TOUCHING)
    assert solve(plane, tol=1e-4).y0[0] == pytest.approx(np.exp(-0.5) * wanted, abs=1e-4)


def test_a_price_of_risk_with_a_pole_at_the_wall():
    problem = Problem(-0.05 * z[0](t) / sqrt(v), T=1, terminal=a, **HESTON)
    assert solve(problem, tol=1e-4).y0[0] == pytest.approx(np.exp(-0.05), abs=1e-4)


@pytest.mark.parametrize("power", [-2, 0.5])
def test_a_power_of_a_stock_with_stochastic_variance(power):
    constant, slope_in_v = VARIANCE.exponent(power, 1)
    solution = solve(Problem(0, T=1, terminal=a**power, **HESTON), tol=1e-5)
    assert solution.y0[0] == pytest.approx(np.exp(constant + 0.04 * slope_in_v).real, rel=1e-5)


def test_jumps_and_regimes_on_a_general_state():
    """Each multiplies the moment by a factor of its own."""
    constant, slope_in_v = VARIANCE.exponent(2, 1)
    events = {"jumps": [Jump(0.5, [-0.2 * a, 0])], "regimes": [[-1, 1], [0, 0]]}
    solution = solve(Problem(0, T=1, terminal=by_regime(1, 3) * a**2, **events, **HESTON), tol=1e-4)
    wanted = np.exp(constant + 0.04 * slope_in_v).real * np.exp(0.5 * (0.64 - 1)) * (3 - 2 / np.e)
    assert solution.y0[0] == pytest.approx(wanted, rel=1e-4)


def test_a_kink_along_an_axis_without_noise_does_not_ring():
    state = {"x0": [0, 0], "drift": [v, 0], "diffusion": [[0, 0], [0, 1]]}
    solution = solve(Problem(0, T=1, terminal=Max(a, 0), **state), tol=1e-3, effort=0.1)
    line = np.linspace(-1, 1, 41)
    for time in 0, 0.15:
        spread = np.sqrt((1 - time) ** 3 / 3)
        wanted = line * stats.norm.cdf(line / spread) + spread * stats.norm.pdf(line / spread)
        assert solution.y(time, np.stack([line, 0 * line], -1))[:, 0] == pytest.approx(wanted, abs=1e-3)


def test_the_theta_scheme_is_of_second_order():
    counts = [5, 10, 20]
    errors = [start_error(solve(bundled("kinetic"), ThetaScheme(steps=n)), "kinetic") for n in counts]
    assert slope(counts, errors) > 1.6


def test_results_of_a_general_state(tmp_path):
    solution = solve(Problem(0, T=1, terminal=a + sqrt(v), **HESTON), tol=1e-3)
    solution.save(tmp_path / "u.npz")
    loaded, points = load_solution(tmp_path / "u.npz"), [[0.9, 0.03], [1.2, 0.06]]
    assert np.array_equal(loaded.y(0.5, points), solution.y(0.5, points))
    assert loaded.y(1, points)[:, 0] == pytest.approx([0.9 + 0.03**0.5, 1.2 + 0.06**0.5], abs=1e-3)
    assert loaded.to_xarray(3, 4).Z.shape == (3, 4, 4, 1, 2)
    states = sample_states(loaded, 4000, seed=0)[1]
    assert states[-1].mean(axis=0) == pytest.approx([1, 0.04], rel=0.04)
    assert np.corrcoef((states[1] - states[0]).T)[0, 1] == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize(
    ("state", "error", "words"),
    [
        ({"x0": [0, 0.2], "diffusion": [[sqrt(v), 0], [0, 1]]}, SolverError, r"sqrt\(x_1\) is not real"),
        ({"drift": [a**2 + 1, 0], "x0": [1, 0]}, ProblemError, r"explodes: x\[0\]"),
        (TOUCHING | {"x0": [0, -0.2]}, ProblemError, "Start inside"),
        (TOUCHING | {"drift": [0, -1 - v]}, ProblemError, r"pushes the state across x\[1\] = 0"),
        (
            {"x0": [1, 0], "drift": [2 + t - a, 0], "diffusion": [[sqrt(a - t), 0], [0, 1]]},
            SolverError,
            "boundary that moves with t",
        ),
    ],
)
def test_a_state_that_cannot_be_followed(state, error, words):
    with pytest.raises(error, match=words):
        solve(Problem(0, T=1, terminal=cos(a), **state))


def test_memory_is_estimated_first():
    with pytest.raises(SolverError, match="raise max_memory"):
        solve(Problem(0, T=1, terminal=Max(a - 1, 0), **HESTON), max_memory=1e-4)


@pytest.mark.parametrize("seed", [2, 7, 8, 15, 21])
def test_a_sample_of_random_states(seed):
    outcome = reliability.trial(seed, "states")
    assert outcome.miss <= 1 and not outcome.warned


def test_a_jump_of_the_data_where_the_state_is_absorbed():
    def chance_of_ruin(level):
        data = sp.Piecewise((1, x <= level), (0, True))
        return solve(Problem(0, T=1, terminal=data, x0=1, diffusion=sqrt(x)), tol=1e-4).y0

    assert chance_of_ruin(1e-7) == pytest.approx(np.exp(-2), abs=1e-4)
    for level in 0, 1e-12:
        with pytest.raises(ProblemError, match="Move the jump a little inside"):
            chance_of_ruin(level)


def test_a_short_bounded_axis_is_refined_from_pass_to_pass():
    """The reference is an expansion in Jacobi's polynomials."""
    root = sqrt(1 - v**2)
    state = {"x0": [0.3, -0.9], "drift": [0, 0.5 * (0.2 - v)], "diffusion": sp.diag(1, root)}
    solution = solve(Problem(0, T=1, terminal=root * cos(a), **state), tol=2e-4)
    assert solution.y0[0] == pytest.approx(0.37691366, abs=2e-4)
