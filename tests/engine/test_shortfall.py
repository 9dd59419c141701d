"""Expected shortfall of losses with kinks, jumps and atoms, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from references import density
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from absde_sym import CVaR, Problem, ThetaScheme, Y, solve, t, x

SHARE = 0.2
CUT = -ndtri(SHARE)


def call(m):
    return m * ndtr(m) + density(m)


# For a payoff of N(m, 1): its mean, the sign of the loss, and that loss's expected shortfall.
PAYOFFS = {
    "long call": (sp.Max(x, 0), call, 1, lambda m: m + density(CUT) / SHARE if m > -CUT else call(m) / SHARE),
    "short call": (
        sp.Max(x, 0),
        call,
        -1,
        lambda m: (m * (ndtr(-m) - SHARE) + density(CUT) - density(m)) / SHARE if m > CUT else 0,
    ),
    "digital": (sp.Heaviside(x), ndtr, 1, lambda m: min(1, ndtr(m) / SHARE)),
    "asset or nothing": (
        (x + 1) * sp.Heaviside(x),
        lambda m: call(m) + ndtr(m),
        1,
        lambda m: m + 1 + density(CUT) / SHARE if m > -CUT else (call(m) + ndtr(m)) / SHARE,
    ),
}


def problem_and_value(name):
    """Every read lies after T, so Y(0) is the payoff's mean plus the integral of the mean shortfall."""
    payoff, mean, sign, shortfall = PAYOFFS[name]

    def at(root):
        kinks = [w for w in (-CUT / root, CUT / root) if abs(w) < 10] or None
        return 2 * root * quad(lambda w: shortfall(root * w) * density(w), -10, 10, points=kinks)[0]

    return Problem(CVaR(sign * Y(t + 1), 1 - SHARE), T=1, terminal=payoff), mean(0) + quad(at, 0, 1)[0]


@pytest.mark.parametrize("name", PAYOFFS)
def test_the_theta_scheme(name):
    problem, wanted = problem_and_value(name)
    assert solve(problem, ThetaScheme(steps=50)).y0 == pytest.approx(wanted, abs=5e-5)


@pytest.mark.parametrize("name", ["long call", "short call"])
def test_to_a_tolerance(name):
    problem, wanted = problem_and_value(name)
    assert solve(problem, tol=1e-5).y0 == pytest.approx(wanted, abs=1e-5)


def test_a_level_far_in_the_tail():
    problem = Problem(CVaR(Y(t + 1), 0.99999), T=0.1, terminal=x)
    wanted = 0.1 * density(ndtri(1e-5)) / 1e-5
    assert solve(problem, ThetaScheme(steps=30)).y0 == pytest.approx(wanted, abs=1e-4)


def test_level_zero_is_the_mean():
    problem = Problem(CVaR(Y(t + 1), 0), T=1, terminal=sp.Max(x, 0))
    assert solve(problem, tol=1e-5).y0 == pytest.approx(density(0) * (1 + 2 * (np.sqrt(8) - 1) / 3), abs=1e-5)
