"""Many delays, and delays that run to infinity."""

import tracemalloc

import numpy as np
import pytest
import references
import sympy as sp

from absde_sym import CVaR, Problem, ProblemError, SolverError, ThetaScheme, Y, Z, solve, t, x

r = sp.Symbol("r")


def averaged(lags):
    generator = -Y(t) / 4 + sum(Y(t + lag) for lag in lags) / len(lags)
    return Problem(generator, T=1, terminal=sp.sin(x), x0=0.4)


def test_ten_uneven_delays():
    solution = solve(averaged([0.3 / i**0.5 for i in range(1, 11)]))
    assert (solution.y0, solution.z0) == pytest.approx((0.4561418900338, 1.0788770250269), abs=1e-6)


def test_two_hundred_delays_take_few_steps():
    lags = 0.4 + 0.5 * np.sqrt(np.arange(200) / 200)
    solution = solve(averaged(lags.tolist()), tol=1e-5)
    amplitude = references.linear_delay_ode(-0.75, np.exp(-lags / 2) / 200, lags, 1)(0)
    assert solution.y0 == pytest.approx(amplitude * np.sin(0.4), abs=1e-5)
    assert solution.stats["steps"] < 30


def test_many_delays_that_each_read_a_jump():
    lags = 1 + np.sqrt(np.arange(1, 41) / 41)
    problem = Problem(sum(Y(t + lag) for lag in lags.tolist()) / 40, T=1, terminal=sp.Heaviside(t - 2))
    assert solve(problem, tol=1e-5).y0 == pytest.approx(np.mean(lags - 1), abs=1e-5)


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        (averaged([0.3 / i**0.5 for i in range(1, 7)]), None),
        (averaged([0.3 / i**0.5 for i in range(1, 7)]), ThetaScheme(steps=400)),
        (Problem(CVaR(Y(t + 0.1), 0.9), T=0.3, terminal=sp.sin(x), diffusion=1 + sp.sin(x) / 3), None),
    ],
)
def test_the_memory_limit_covers_every_stage(problem, scheme):
    tracemalloc.start()
    try:
        solve(problem, scheme, max_memory=1 / 16)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**30 / 16


def test_quadrature_that_would_exceed_the_memory_limit_is_refused():
    problem = Problem(abs(Y(t + 0.1) * Y(t + 0.2) * Y(t + 0.3) * Y(t + 0.4) - Y(t)), T=1, terminal=x)
    with pytest.raises(SolverError, match="does not split.*GiB.*max_memory"):
        solve(problem, max_memory=0.01)


def test_a_memory_that_never_ends():
    problem = Problem(-sp.Integral(sp.exp(-r) * Y(t + r), (r, 0, sp.oo)), T=1, terminal=1)
    assert np.inf == problem.S
    assert solve(problem, tol=1e-9).y0 == pytest.approx(0.126192958277, abs=1e-9)
    assert solve(problem, ThetaScheme(steps=20)).y0 == pytest.approx(0.126192958277, abs=1e-3)


@pytest.mark.parametrize(
    ("integral", "terminal", "total"),
    [
        (sp.Integral(sp.exp(-r) * Y(t + 1 + r), (r, 0, sp.oo)), sp.cos(x), 2 / 3),
        (sp.Integral(sp.exp(r) * Y(t + 1 - r), (r, -sp.oo, 0)), sp.cos(x), 2 / 3),
        (sp.Integral(sp.exp(-r) * Z(t + 1 + r), (r, 0, sp.oo)), sp.cos(x), None),
        (sp.Integral(Y(t + 1 + r) / (1 + r) ** 5, (r, 0, sp.oo)), 1, 1 / 4),
        (sp.Integral(sp.exp(-((r - 40) ** 2)) * Y(t + 1 + r), (r, 0, sp.oo)), 1, np.sqrt(np.pi)),
        (sp.Integral(sp.exp(-r) * Y(t + 1 + r), (r, 0, sp.oo)), sp.exp(0.8 * t), 5),
    ],
    ids=["decay", "from minus infinity", "in Z", "power law", "late peak", "growing data"],
)
def test_endless_delays_that_read_only_data(integral, terminal, total):
    """Y(0) is the mean of the data at T, plus `total` times the integral of its mean over [1, 2]."""

    def mean(s):
        return float(sp.sympify(terminal).subs({t: s, x: 0})) * (
            np.exp(-s / 2) if sp.sympify(terminal).has(x) else 1
        )

    wanted = mean(1) + (total or 0) * references.integral(mean, 1, 2)
    assert solve(Problem(integral, T=1, terminal=terminal)).y0 == pytest.approx(wanted, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("weight", "terminal", "words"),
    [(1, 1, "does not decay"), (1 / (1 + r), 1, "does not decay"), (sp.exp(-r), sp.exp(t), "grows as fast")],
)
def test_an_endless_delay_that_diverges_is_refused(weight, terminal, words):
    with pytest.raises(ProblemError, match=words):
        solve(Problem(sp.Integral(weight * Y(t + r), (r, 0, sp.oo)), T=1, terminal=terminal))
