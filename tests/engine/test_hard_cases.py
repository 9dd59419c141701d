"""Inputs that a plain method of lines solves slowly. The tests bound the work, not the time."""

import numpy as np
import pytest
import references
import sympy as sp
from helpers import bundled
from scipy import stats

from absde_sym import CVaR, Problem, Y, Z, manufacture, solve, t, variables, x

(a, b), (U,), _ = variables(1, 2)


@pytest.mark.parametrize("drift", [1, -3])
@pytest.mark.parametrize("through_z", [False, True])
def test_a_drift_a_thousand_times_the_diffusion(drift, through_z):
    given = {"generator": 1000 * drift * Z(t)} if through_z else {"generator": 0, "drift": drift}
    solution = solve(Problem(**given, T=1, terminal=sp.sin(x), diffusion=1e-3))
    at = np.linspace(*solution.region, 30)
    assert solution.y(0.4, at) == pytest.approx(np.sin(at + 0.6 * drift) * np.exp(-0.3e-6), abs=1e-6)
    assert solution.stats["grid"][0] < 600 and solution.stats["steps"] < 60


@pytest.mark.parametrize("side", [1, -1])
def test_a_kink_that_a_strong_drift_carries_along(side):
    solution = solve(Problem(0, T=1, terminal=sp.Max(side * x - 1, 0), drift=side, diffusion=1e-3))
    at = 0.64 + np.linspace(-3e-3, 3e-3, 13)
    wanted = [references.option("call", 0.64, each, 0.6e-3, False)[0] for each in at]
    assert solution.y(0.64, side * at) == pytest.approx(wanted, abs=1e-8)
    assert solution.stats["steps"] < 30


def test_a_stock_that_drifts_far_more_than_it_diffuses():
    problem = Problem(0, T=1, terminal=sp.Heaviside(x - 105.1), x0=100, drift=x / 20, diffusion=x / 2000)
    value, slope = references.option("digital", 105.1, np.log(100) + 0.05 - 1.25e-7, 5e-4, True)
    solution = solve(problem, region=(99, 107))
    assert (solution.y0, solution.z0) == pytest.approx((value, slope / 2000), abs=1e-6)
    assert solution.y(0.9, [99, 107]) == pytest.approx([0, 1], abs=1e-6)


def test_a_strong_drift_in_two_dimensions():
    solution = solve(
        Problem(0, T=1, terminal=sp.sin(a + b), drift=[1, 0], diffusion=[[1e-3, 0], [0, 1]]), tol=1e-5
    )
    assert solution.y0 == pytest.approx([np.sin(1) * np.exp(-0.5 - 0.5e-6)], abs=1e-5)


def test_a_stiff_delay():
    solution = solve(Problem(-500 * Y(t) + 499 * Y(t + 0.01), T=1, terminal=sp.sin(x), x0=0.4), tol=1e-8)
    assert (solution.y0, solution.z0) == pytest.approx((0.1993474527807, 0.4715010646947), abs=1e-8)


def test_a_large_later_z_is_not_taken_for_a_drift():
    generator = -2000 * Y(t) + 1500 * Y(t + 0.2) + 300 * Z(t + 0.2)
    solution = solve(Problem(generator, T=1, terminal=sp.sin(x), x0=0.1), tol=1e-7)
    assert (solution.y0, solution.z0) == pytest.approx((0.1403632337402, 0.0737572327366), abs=1e-7)
    assert solution.stats["grid"][0] < 300


def test_the_absolute_move_in_two_dimensions():
    solution = solve(Problem(abs(U(t + 0.25) - U(t)), T=1, terminal=(3 * a + 4 * b) / 5), tol=1e-4)
    assert solution.y0 == pytest.approx([0.405765048049], abs=1e-4)
    assert solution.z0[0] == pytest.approx([0.6, 0.8], abs=1e-4)


def test_initial_margin_under_a_local_volatility():
    """It is the bundled call, in the variable log(1 + S)."""
    generator, share = -0.02 * Y(t) + 0.02 * CVaR(Y(t) - Y(sp.Min(t + 0.02, 1)), 0.99), 1 - sp.exp(-x)
    state = {"x0": sp.log(21), "drift": share / 50 - share**2 / 32, "diffusion": share / 4}
    solution = solve(Problem(generator, T=1, terminal=sp.Max(sp.exp(x) - 21, 0), **state), tol=1e-5)
    assert solution.y0 == pytest.approx(2.192735, rel=1e-5)


@pytest.mark.parametrize("side", [1, -1])
def test_a_monotone_loss_in_either_tail(side):
    problem = Problem(
        CVaR(Y(t) - Y(sp.Min(t + 0.1, 0.5)), 0.95) / 4, T=0.5, terminal=sp.Max(side * x - 0.2, 0)
    )
    solution = solve(problem)
    wanted = references.margined_call(0.2, 0.25, 0.05, 0.1, 0.5)
    assert (solution.y0, side * solution.z0) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("name", ["hu_jiang_2", "black_scholes", "bergman_spread", "initial_margin_call"])
def test_a_looser_tolerance_is_less_work(name):
    loose, tight = (solve(bundled(name), tol=tol).stats["work"] for tol in (1e-3, 1e-7))
    assert loose < tight / 1.5


@pytest.mark.parametrize(("mean", "sigma"), [(0.04, 0.3), (0.04, 0.6), (0.5, 0.9)])
def test_a_root_of_the_distance_from_a_wall(mean, sigma):
    state = {"x0": 0.04, "drift": mean - x, "diffusion": sigma * sp.sqrt(x)}
    solution = solve(Problem(0, T=1, terminal=sp.sqrt(x), **state))
    scale = sigma**2 * (1 - np.exp(-1)) / 4
    law = stats.ncx2(4 * mean / sigma**2, 0.04 * np.exp(-1) / scale, scale=scale)
    assert solution.y0 == pytest.approx(law.expect(np.sqrt, epsabs=1e-11), abs=1e-6)


@pytest.mark.parametrize("term", [abs(Y((1 + t) / 2) - Y(t)), sp.Max(Y((1 + t) / 2), 0)])
def test_a_manufactured_kink_whose_delay_vanishes(term):
    solution = solve(manufacture(term, T=1, exact=sp.sin(x + t), x0=0.3), tol=1e-4)
    assert (solution.y0, solution.z0) == pytest.approx((np.sin(0.3), np.cos(0.3)), abs=1e-4)


def test_a_source_far_above_the_terminal_data():
    solution = solve(Problem(sp.exp(3 * x + 9), T=1, terminal=0))
    assert solution.y0 == pytest.approx((np.exp(13.5) - np.exp(9)) / 4.5, rel=1e-6)


def test_a_number_too_long_to_print():
    problem = Problem(0, T=1, terminal=1 + x * sp.Rational(1001, 1000) ** 2000)
    assert solve(problem).z0 == pytest.approx(1.001**2000) and "7.38" in repr(problem)
