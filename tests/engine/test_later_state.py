"""`X(a)` against closed forms. With zero terminal data, Y(0) is the integral of the generator's mean."""

import numpy as np
import pytest
from references import density, integral
from scipy.special import ndtr
from sympy import Abs, Heaviside, Integral, Max, Min, Symbol, cos, exp, log, sqrt
from sympy.stats import Normal

from absde_sym import E, Jump, Problem, ProblemError, ThetaScheme, U, X, Y, by_regime, solve, t, variables, x

(a, b), _, _ = variables(m=1, d=2)
r = Symbol("r", real=True)
MOVE = X(t + 1) - x
HESTON = {
    "x0": [0.04, 1],
    "drift": [2 * (0.04 - a), 0],
    "diffusion": [[0.3 * sqrt(a), 0], [-0.6 * b * sqrt(a), 0.8 * b * sqrt(a)]],
}


def earning(generator, T=1, terminal=0, **rest):
    return Problem(generator, T=T, terminal=terminal, **rest)


def call(spot, strike, deviation):
    d = np.log(spot / strike) / deviation + deviation / 2
    return spot * ndtr(d) - strike * ndtr(d - deviation)


CASES = {
    "far from the origin": lambda: (
        earning((X(t + 0.5) - 1000) ** 2, x0=1003, drift=2 * (1000 - x)),
        integral(lambda s: 1 / 4 + 35 / 4 * np.exp(-4 * s), 0.5, 1.5),
    ),
    "calls for ten years": lambda: (
        earning(Max(X(t + 0.3) - 1100, 0), T=10, x0=1000, diffusion=0.3 * x),
        integral(lambda s: call(1000, 1100, 0.3 * np.sqrt(s)), 0.3, 10.3),
    ),
    "two times on one path": lambda: (
        earning(Max(X(t + 0.5) / X(t + 0.2) - 1, 0), x0=50, diffusion=0.3 * x),
        call(1, 1, 0.3**1.5),
    ),
    "a tiny stock": lambda: (earning(log(X(t + 0.5) / x) ** 2, x0=1e-4, diffusion=0.4 * x), 0.08 + 0.04**2),
    "a start on the wall": lambda: (
        earning(X(t + 0.4), x0=0, drift=0.04 - x, diffusion=sqrt(x) / 2),
        0.04 * (1 - np.exp(-0.4) + np.exp(-1.4)),
    ),
    "a fixed time": lambda: (earning(Max(X(1), 0), x0=0.3), 0.3 * ndtr(0.3) + density(0.3)),
    "a jump under a vanishing delay": lambda: (
        earning(Heaviside(X(Min(t + 0.3, 1)) - 0.2)),
        integral(lambda s: ndtr(-0.2 / np.sqrt(min(s + 0.3, 1))), 0, 0.7, 1),
    ),
    "fine detail in a move": lambda: (earning(cos(30 * (X(t + 0.01) - X(t + 0.005)))), np.exp(-2.25)),
    "a distributed delay": lambda: (earning(Integral(Abs(X(t + r) - x), (r, 0, 1))), 4 / 3 * density(0)),
    "a steep function of a mean": lambda: (earning(exp(E(MOVE**2))), np.e),
    "jumps": lambda: (
        earning(X(t + 1) * Y(t + 1.5), terminal=x, jumps=[Jump(2, Normal("J", -0.5, 0.3))]),
        integral(lambda s: (s + 1) * (1.68 + s + 1.5), 0, 1) - 1,
    ),
    "beside U": lambda: (earning(X(t + 1) * U(t + 1), terminal=x**2, jumps=[Jump(1, 1)]), 91 / 6),
    "regimes": lambda: (
        earning(X(t + 0.5), drift=by_regime(1, -3), regimes=[[-2, 2], [0, 0]]),
        np.exp(-3) - np.exp(-1) - 1,
    ),
    "an obstacle": lambda: (earning(MOVE - 2, terminal=x**2, lower=x**2 - 0.5, x0=1), 0.5),
    "a variance before its stock": lambda: (
        earning(X[0](t + 0.5) * X[1](t + 0.5), **HESTON),
        integral(lambda s: 0.08 / 2.18 + (0.04 - 0.08 / 2.18) * np.exp(-2.18 * s), 0.5, 1.5),
    ),
    "a position with no noise": lambda: (
        earning(Abs(X[1](t + 0.5) - b - a / 2), x0=[5, 100], drift=[0, a], diffusion=[[1, 0], [0, 0]]),
        2 * density(0) / np.sqrt(24),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_to_a_tolerance(name):
    problem, wanted = CASES[name]()
    assert solve(problem, tol=1e-5).y0 == pytest.approx(wanted, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["far from the origin", "two times on one path", "jumps"])
def test_the_theta_scheme(name):
    problem, wanted = CASES[name]()
    assert solve(problem, ThetaScheme(steps=40)).y0 == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize(
    ("words", "build"),
    [
        ("reads the past", lambda: earning(X(t - 0.1))),
        ("Only the generator", lambda: earning(0, terminal=X(t + 1))),
        ("Only the generator", lambda: earning(0, lower=X(t + 1))),
        ("names no coordinate", lambda: earning(X(t + 1), x0=[0, 0])),
        ("names no coordinate", lambda: earning(X[2](t + 1), x0=[0, 0])),
        ("depends on the state", lambda: earning(Y(t + X(t + 1) ** 2))),
        ("diverges", lambda: earning(exp(MOVE**2))),
    ],
)
def test_bad_input(words, build):
    with pytest.raises(ProblemError, match=words):
        solve(build())
