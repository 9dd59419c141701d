"""`VaR` and `CVaR` in one to three dimensions, against known laws.

A loss in the state's move has the same law at all times, so Y(0) is its risk measure times T.
"""

import numpy as np
import pytest
from references import density, integral
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from sympy import Abs, Heaviside, Max, Rational, diag, exp, sign, sqrt
from sympy.stats import Normal

from absde_sym import (
    AccuracyWarning,
    CVaR,
    Jump,
    Problem,
    ProblemError,
    ThetaScheme,
    VaR,
    X,
    by_regime,
    solve,
    t,
    variables,
    x,
)

(a, b), _, _ = variables(m=1, d=2)
MOVE, A, B = X(t + 1) - x, X[0](t + 1) - a, X[1](t + 1) - b
PLANE = {"x0": [0, 0]}


def value(generator, tol, T=1, **state):
    return solve(Problem(generator, T=T, terminal=0, **state), tol=tol).y0


def mixture(weights, means, deviations):
    """The quantile function of a mixture of normal laws."""
    return lambda level: brentq(lambda v: weights @ ndtr((means - v) / deviations) - (1 - level), -50, 50)


def tail_mean(quantile, level):
    return integral(lambda w: quantile(ndtr(w)) * density(w), ndtri(level), 6.5) / (1 - level)


COUNTS = np.arange(30)
LAWS = {
    "a valley, far out": (MOVE**2, stats.chi2(1).ppf, 0.9, {"x0": 500}),
    "the bottom of a valley": (MOVE**2, stats.chi2(1).ppf, 0.05, {}),
    "a peak": (-Abs(MOVE), lambda p: -ndtri(1 - p / 2), 0.99, {}),
    "gaps": (
        x - X(t + 0.1),
        mixture(stats.poisson.pmf(COUNTS, 0.1), COUNTS / 2, np.sqrt(0.004 + 0.09 * COUNTS)),
        0.99,
        {"diffusion": 0.2, "jumps": [Jump(1, Normal("J", -0.5, 0.3))]},
    ),
    "correlated, far out": (
        A - 2 * B,
        lambda p: ndtri(p) * np.hypot(4.9, 1.4),
        0.99,
        {"x0": [1e4, -500], "diffusion": [[0.1, 0], [-2.4, 0.7]]},
    ),
    "the larger of two": (Max(A, B), lambda p: ndtri(np.sqrt(p)), 0.9, PLANE),
    "a ratio of stocks": (
        X[0](t + 1) / X[1](t + 1) * b / a,
        lambda p: np.exp(ndtri(p) / 2 + 0.035),
        0.95,
        {"x0": [1000, 0.01], "diffusion": diag(0.3 * a, 0.4 * b)},
    ),
    "one noise for two": (A + B, lambda p: 3 * ndtri(p), 0.95, PLANE | {"diffusion": [[1, 0], [2, 0]]}),
    "a position with no noise": (
        (B - a) ** 2,
        stats.chi2(1, scale=1 / 3).ppf,
        0.95,
        PLANE | {"drift": [0, a], "diffusion": diag(1, 0)},
    ),
}


@pytest.mark.parametrize("measure", [VaR, CVaR])
@pytest.mark.parametrize("name", LAWS)
def test_a_known_law(name, measure):
    loss, quantile, level, state = LAWS[name]
    wanted = quantile(level) if measure is VaR else tail_mean(quantile, level)
    tol = 1e-3 if name == "the larger of two" else 1e-5
    assert value(measure(loss, level), tol, **state) == pytest.approx(wanted, rel=tol, abs=tol)


@pytest.mark.parametrize(
    ("generator", "wanted"),
    [
        (VaR(Heaviside(MOVE), 0.5), 0),
        (VaR(MOVE + sign(MOVE), 0.5), -1),
        (VaR(Heaviside(MOVE - 1.2815), 0.9), 1),
        (CVaR(Heaviside(0.01 - Abs(MOVE - 0.3)), 0.9), 10 * (ndtr(0.31) - ndtr(0.29))),
    ],
    ids=["a tie", "a gap in the law", "almost a tie", "a narrow band"],
)
def test_atoms(generator, wanted):
    assert value(generator, 1e-5) == pytest.approx(wanted, abs=1e-5)


def test_atoms_in_the_plane():
    loss = Heaviside(A) + 2 * Heaviside(B - 1)
    assert value(CVaR(loss, 0.9), 1e-3, **PLANE) == pytest.approx(2 + 5 * ndtr(-1), abs=1e-3)


@pytest.mark.parametrize("beyond", [-1e-7, 1e-7])
def test_a_level_beside_the_edge_of_an_atom(beyond):
    found = value(VaR(Heaviside(MOVE - 0.7), ndtr(0.7) + beyond), 1e-2)
    assert found == pytest.approx(float(beyond > 0), abs=1e-2)


@pytest.mark.parametrize("beyond", [-1e-6, 1e-6])
def test_a_level_beside_a_gap_in_the_law(beyond):
    found = value(VaR(MOVE + Heaviside(MOVE - 0.7), ndtr(0.7) + beyond), 1e-2)
    assert found == pytest.approx(0.7 + (beyond > 0), abs=1e-2)


@pytest.mark.parametrize(
    ("generator", "effort"),
    [(VaR(Heaviside(MOVE), 0.5 + 1e-10), 1), (exp(VaR(Heaviside(MOVE), 0.5 + 1e-10)), 0.001)],
    ids=["linear", "nonlinear"],
)
def test_a_level_too_near_an_edge_warns(generator, effort):
    with pytest.warns(AccuracyWarning, match="too near the edge of an atom"):
        solve(Problem(generator, T=1, terminal=0), tol=1e-2, effort=effort)


def test_a_level_too_near_an_edge_in_the_plane_warns():
    """Neither default has the chance 1/4 + asin(0.95)/2π = 0.44946, so the quantile is 0."""
    state = PLANE | {"diffusion": [[1, 0], [0.95, np.sqrt(1 - 0.95**2)]]}
    problem = Problem(VaR(Heaviside(A) + Heaviside(B), 0.449), T=1, terminal=0, **state)
    with pytest.warns(AccuracyWarning, match="too near the edge of an atom"):
        assert solve(problem, tol=0.1, effort=0.2).error_estimate > 0.9


def test_an_atom_far_out():
    assert value(VaR(Heaviside(MOVE - 5.99), 1 - 1e-9), 1e-2) == pytest.approx(1, abs=1e-2)
    assert value(CVaR(Heaviside(MOVE - 6.5), 1 - 1e-9), 1e-2) == pytest.approx(1e9 * ndtr(-6.5), abs=1e-2)


@pytest.mark.parametrize(
    ("generator", "wanted"),
    [
        (VaR(MOVE, 1e-10), ndtri(1e-10)),
        (VaR(MOVE, 1 - Rational(1, 10**9)), -ndtri(1e-9)),
        (CVaR(MOVE, 1 - Rational(1, 10**10)), 1e10 * density(ndtri(1e-10))),
    ],
    ids=["low", "high", "shortfall"],
)
def test_a_thin_tail_keeps_its_digits(generator, wanted):
    assert value(generator, 1e-9) == pytest.approx(wanted, rel=1e-9)


def test_a_level_that_rounding_blurs_warns():
    with pytest.warns(AccuracyWarning, match="short decimal"):
        value(CVaR(MOVE, 1 - Rational(1, 3 * 10**9)), 1e-9)


def test_a_quantile_that_jumps_with_the_state():
    wanted = integral(lambda s: ndtr(ndtri(0.8) / np.sqrt(s)), 0, 1)
    assert value(VaR(Heaviside(X(t + 1)), 0.8), 1e-5) == pytest.approx(wanted, abs=1e-5)


def test_a_quantile_ignores_a_heavy_tail():
    assert value(VaR(exp(5 * MOVE), 0.4), 1e-4) == pytest.approx(np.exp(5 * ndtri(0.4)), abs=1e-4)


def test_a_steep_function_of_a_quantile():
    assert value(exp(VaR(MOVE**2, 0.9)), 1e-5) == pytest.approx(np.exp(stats.chi2.ppf(0.9, 1)), rel=1e-5)


def test_regimes():
    """From the calm regime the variance over the delay depends on when the chain leaves it."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    leaves, calm = (nodes + 1) / 4, (1 - np.exp(-2)) / 2
    chances = np.append(weights / 2 * np.exp(-2 * leaves), np.exp(-1))
    quantile = mixture(chances, 0, np.sqrt(np.append(0.5 - 0.75 * leaves, 0.125)))
    wanted = calm * quantile(0.95) + (1 - calm) * np.sqrt(0.5) * ndtri(0.95)
    found = value(VaR(X(t + 0.5) - x, 0.95), 1e-4, diffusion=by_regime(0.5, 1), regimes=[[-2, 2], [0, 0]])
    assert found == pytest.approx(wanted, abs=1e-4)


def square_root_law(start, span):
    """That of dX = (0.1 - X) dt + 0.3·√X dW."""
    scale = 0.09 * -np.expm1(-span) / 4
    return stats.ncx2(0.4 / 0.09, start * np.exp(-span) / scale, scale=scale)


ONE_ROOT = {"x0": 0.08, "drift": 0.1 - x, "diffusion": 0.3 * sqrt(x)}
TWO_ROOTS = {"x0": [0.03, 0.05], "drift": [0.04 - a, 0.06 - b], "diffusion": 0.3 * diag(sqrt(a), sqrt(b))}
HESTON = {
    "x0": [0.08, 100],
    "drift": [0.1 - a, 0],
    "diffusion": [[0.3 * sqrt(a), 0], [-0.6 * b * sqrt(a), 0.8 * b * sqrt(a)]],
}


@pytest.mark.parametrize(
    ("loss", "state"),
    [(X(t + 0.1), ONE_ROOT), (X[0](t + 0.1) + X[1](t + 0.1), TWO_ROOTS), (X[0](t + 0.1), HESTON)],
    ids=["alone", "as a sum", "beside a stock"],
)
def test_a_square_root_factor(loss, state):
    (nodes, weights), (draws, chances) = (
        np.polynomial.legendre.leggauss(6),
        np.polynomial.hermite_e.hermegauss(12),
    )
    starts = square_root_law(0.08, (nodes[:, None] + 1) / 8).ppf(ndtr(draws))
    wanted = 100 * weights @ square_root_law(starts, 0.1).ppf(0.95) @ chances / chances.sum() / 8
    assert value(100 * VaR(loss, 0.95), 1e-3, T=0.25, **state) == pytest.approx(wanted, rel=1e-3)


def test_three_dimensions():
    state, _, _ = variables(m=1, d=3)
    loss = sum(weight * (X[j](t + 0.25) - state[j]) for j, weight in enumerate((1, -2, 2)))
    problem = Problem(CVaR(loss, 0.99), T=0.25, terminal=0, x0=[100, -3, 7])
    assert solve(problem, ThetaScheme(steps=1)).y0 == pytest.approx(
        0.375 * density(ndtri(0.99)) / 0.01, abs=1e-3
    )


@pytest.mark.parametrize(
    ("words", "build"),
    [
        ("above 0 and below 1", lambda: VaR(MOVE, 0)),
        ("above 0 and below 1", lambda: VaR(MOVE, 1)),
        ("tail below 1e-10", lambda: VaR(MOVE, 1e-11)),
        ("tail below 1e-10", lambda: CVaR(MOVE, 1 - Rational(1, 10**14))),
        ("several later times", lambda: VaR(X(t + 1) - X(t + 0.5), 0.9)),
        ("diverges", lambda: CVaR(exp(MOVE**2), 0.9)),
    ],
)
def test_bad_input(words, build):
    with pytest.raises(ProblemError, match=words):
        value(build(), 1e-3)


def test_a_quantile_that_jumps_in_time_just_after_a_step_begins():
    """It is 1 until the move to T exceeds 0.1 with a chance below a tenth."""
    loss = Heaviside(X(1) - x - 0.1)
    solution = solve(Problem(VaR(loss, 0.9), T=1, terminal=0), tol=1e-3)
    assert solution.y0 == pytest.approx(1 - (0.1 / 1.2815515655446) ** 2, abs=1e-3)
