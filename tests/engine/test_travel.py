"""Distant data that a slope in Z or U brings in. The references are by Girsanov's theorem."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import tanh

from absde_sym import AccuracyWarning, Jump, Problem, ThetaScheme, U, Z, solve, t, variables, x
from absde_sym.compiler.pipeline import models
from absde_sym.engine.analysis.analysis import analysis_of

WINDOW = sp.Piecewise((100, (t > 0.3) & (t < 0.45)), (0, True))
PEAK = 1500 / sp.sqrt(sp.pi) * sp.exp(-((100 * (t - 0.37)) ** 2))
"""Each has the integral 15."""
REGIMES = {"regimes": [[-1, 1], [1, -1]]}
(a, b), _, ((_, Z_B),) = variables(1, 2)


def mean_tanh(mean, deviation):
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    return np.tanh(np.add.outer(mean, deviation * nodes)) @ weights / weights.sum()


def start(generator, terminal, **more):
    return solve(Problem(generator, T=1, terminal=terminal, **more), tol=1e-3).y0


@pytest.mark.parametrize("slope", [WINDOW, -PEAK])
def test_a_slope_that_is_strong_for_a_short_time(slope):
    side = 1 if slope is WINDOW else -1
    assert start(slope * Z(t), tanh(side * x - 14)) == pytest.approx(mean_tanh(1, 1), abs=1e-3)


def test_a_slope_in_u_that_is_strong_for_a_short_time():
    counts = np.arange(100)
    wanted = stats.poisson.pmf(counts, 31) @ mean_tanh((counts - 29) / 2, 1 / 2)
    assert start(2 * WINDOW * U(t), tanh((x - 29) / 2), jumps=[Jump(1, 1)]) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(("drift", "wanted"), [(0, -0.961779), (sp.sin(x) / 2, -0.945455)])
def test_a_slope_that_grows_along_the_path_that_it_pushes(drift, wanted):
    """The references are from extrapolated Crank-Nicolson steps."""
    slope = 5 + 40 * (1 + tanh(x - 5))
    assert start(slope * Z(t), tanh((x - 50) / 3), drift=drift) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("more", [{}, REGIMES])
def test_a_late_push_that_mean_reversion_has_no_time_to_undo(more):
    slope, wanted = sp.Piecewise((400, t > 0.98), (0, True)), mean_tanh(165 - 200 * np.exp(-0.2), 1.25**0.5)
    assert start(slope * Z(t), tanh(5 * x - 35), drift=-10 * x, **more) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    ("generator", "state", "farthest"),
    [
        (100 * Z(t), {"drift": x}, 100 * (np.e - 1) + 7),
        (100 * Z(t), {"drift": x, **REGIMES}, 100 * (np.e - 1) + 7),
        (3 * x * Z(t), {}, 3 * np.exp(3) + 30),
        (8 * x * Z(t), {"drift": -5 * x}, 0.9 * np.exp(3) + 30),
        (3 * x * Z(t) + Z(t) ** 2 / 10, {}, 3 * np.exp(3) + 30),
        (30 * Z_B(t), {"x0": [0, 0], "drift": [b, 0], "diffusion": [[0, 0], [0, 1]]}, 15 + 2),
    ],
    ids=["repelled", "repelled in regimes", "linear slope", "against reversion", "quadratic", "position"],
)
@np.errstate(all="ignore")
def test_the_domain_holds_a_push_that_the_state_magnifies(generator, state, farthest):
    analysis = analysis_of(next(iter(models(Problem(generator, T=1, terminal=0, **state), 1e-3))), None)
    box, _ = analysis.domain.extent(4)
    assert farthest < analysis.state.chart.to_x(list(box.T))[0].max() < 30 * farthest


def test_a_slope_that_mean_reversion_outweighs_does_not_widen_the_grid():
    problem = Problem(25 * x * Z(t), T=10, terminal=sp.exp(-x), x0=0.05, drift=-x, diffusion=0.02)
    solution = solve(problem, tol=1e-6)
    assert solution.y0 == pytest.approx(np.exp(-0.05 * np.exp(-5) + 2e-4 * (1 - np.exp(-10))), abs=1e-6)
    assert solution.stats["grid"][0] < 300


@pytest.mark.parametrize("more", [{}, {"jumps": [Jump(1, 2 * sp.pi)]}, {"regimes": [[-1, 1], [1, -1]]}])
def test_a_strong_drift_from_z_under_a_bounded_local_volatility(more):
    noise, u = 2 - 1 / (1 + x**2), sp.sin(x + t)
    source = u.diff(t) - x * u.diff(x) + noise**2 / 2 * u.diff(x, 2)
    generator = 100 * sp.cos(x) * (Z(t) - noise * u.diff(x)) - source
    problem = Problem(generator, T=1, terminal=u, x0=0.3, drift=-x, diffusion=noise, **more)
    solution = solve(problem, tol=1e-4)
    assert solution.y0 == pytest.approx(np.sin(0.3), abs=1e-4)
    assert solution.stats["grid"][0] < 10_000


@pytest.mark.parametrize("through_z", [True, False])
def test_errors_count_wherever_an_early_burst_has_carried_the_state(through_z):
    burst = sp.Piecewise((2500, (t > 0.3) & (t < 0.32)), (0, True))
    found = start(burst * Z(t) * int(through_z), tanh(x - 49), drift=burst * int(not through_z))
    assert found == pytest.approx(mean_tanh(1, 1), abs=1e-3)


def test_errors_count_wherever_a_quick_reversion_has_carried_the_state():
    found = start(0, tanh(5 * (x - 59.8)), drift=10 * (60 - x))
    assert found == pytest.approx(mean_tanh(1 - 300 * np.exp(-10), 1.25**0.5), abs=1e-3)


def test_a_burst_after_many_other_switches():
    slope = sp.Piecewise((0.5, sp.Mod(t, 0.05) < 0.025), (-0.5, True))
    slope += sp.Piecewise((2000, (t > 0.91) & (t < 0.92)), (0, True))
    assert start(slope * Z(t), tanh(x - 19)) == pytest.approx(mean_tanh(1, 1), abs=1e-3)


def test_the_theta_scheme_warns_of_a_burst_that_its_steps_cannot_bear():
    with pytest.warns(AccuracyWarning, match="Lipschitz"):
        solve(Problem(WINDOW * Z(t), T=1, terminal=tanh(x - 14)), ThetaScheme(steps=100))
