"""Verdicts and manufactured solutions with several factors, later states and risk measures."""

import numpy as np
import pytest
import verdict_states
import verdicts
from scipy.integrate import solve_ivp
from sympy import (
    Abs,
    Dummy,
    Integral,
    Matrix,
    Max,
    Min,
    Piecewise,
    Rational,
    diag,
    erfinv,
    exp,
    lambdify,
    log,
    sign,
    sin,
    sqrt,
    symbols,
)

from absde_sym import CVaR, Problem, ProblemError, VaR, X, Y, manufacture, t, variables, verify, x
from absde_sym.language.branches import branched, unbranched
from absde_sym.proof.algebra.conditions import Conditions
from absde_sym.proof.algebra.flows import flowed
from absde_sym.proof.states.reach import state_of

half, tiny = Rational(1, 2), Rational(1, 10**30)
(a, b), (y,), _ = variables(m=1, d=2)
r, k, xi = symbols("r k xi", real=True)
QUANTILE = sqrt(2) * erfinv(Rational(4, 5))
ASIAN = {"x0": [2, 0], "drift": [0, a], "diffusion": diag(a, 0)}
ABSORBED = {"x0": [1, 1], "diffusion": diag(sqrt(a), sqrt(b))}
LATE = {"x0": [0, 0], "diffusion": [[1, 0], [1, Max(t - half, 0)]]}
TURNING = {"x0": [1, 0], "drift": [0, a], "diffusion": [[1, 0], [t, 0]]}
SPIKE = exp(-(b**2) / (1 - t))


def claim(generator, exact, T=1, **rest):
    return Problem(generator, T=T, exact=exact, **rest)


def heston(k=2, level=half, xi=2, rho=-half, stock=a):
    noise = [[stock * sqrt(b), 0], [rho * xi * sqrt(b), sqrt(1 - rho**2) * xi * sqrt(b)]]
    return {"x0": [1, 1], "drift": [0 if stock == a else -b / 2, k * (level - b)], "diffusion": noise}


CROSS = a * (3 * b - 1) + y(t + 1) - a * (b * exp(-3) + (1 - exp(-3)) / 3)
"""With the stock as numeraire, the variance has the drift 1 - 3b."""

PROVED = {
    "cross moment": lambda: claim(CROSS, a * b, **heston()),
    "stock whose square explodes": lambda: claim(0, a, T=100, **heston(k=tiny, rho=Rational(9, 10))),
    "logarithmic stock": lambda: claim(y(t + 1) - exp(a), exp(a), **heston(stock=1)),
    "Feller's condition met": lambda: claim(2 - half / b, log(b), **heston(xi=1)),
    "obstacle": lambda: claim(0, Min(a, 1), lower=Min(a, 1), **heston()),
    "average": lambda: claim(X[1](t + 1) - b - a + Max(-b, 0), b + (1 - t) * a, **ASIAN),
    "changing noise": lambda: claim(
        y(t + 1) ** 2 - a**2 - t**2 - t - Rational(1, 3), a, x0=[0, 0], diffusion=[[t, 0], [1, 1]]
    ),
    "turning surface": lambda: claim(b - t * a, a, **TURNING),
    "later state": lambda: claim(Integral(X(t + r) * Y(t + 2), (r, 0, 1)) - x**2 - half, x),
    "falling loss": lambda: claim(VaR(Max(-Y(t + 1), 0), 0.9) - Max(QUANTILE - x, 0), x),
    "quantile of a stock": lambda: claim(VaR(X(t + 1), 0.9) - x * exp(QUANTILE - half), 1, x0=3, diffusion=x),
    "loss that turns with the time": lambda: claim(
        VaR(exp((t - half) * (X(t + 1) - x)), 0.9) - exp(Abs(t - half) * QUANTILE), 1
    ),
    "low quantile of two factors": lambda: claim(VaR(y(t + 2) - y(t), 0.1) + 2 * QUANTILE, a - b, x0=[0, 0]),
}
REFUTED = {
    "lost correlation": lambda: claim(CROSS, a * b, **heston(rho=0)),
    "perfect correlation": lambda: claim(0, a * b, **heston(rho=-1)),
    "kink": lambda: claim(0, Max(a - 1, 0), **heston()),
    "far average": lambda: claim(Max(b - 10**5, 0), 1, **ASIAN),
    "absorbed in a corner": lambda: claim(Piecewise((0, a + b > 0), (1, True)), 1, **ABSORBED),
    "noise that starts late": lambda: claim(tiny * (a - b), 1, **LATE),
    "noise taken for steady": lambda: claim(y(t + 1) ** 2 - a**2 - t**2, a, x0=[0, 0], diffusion=diag(t, 1)),
    "one tail for both directions": lambda: claim(
        VaR(exp(x * (X(t + 1) - x)), 0.9) - exp(x * QUANTILE), 1, x0=30
    ),
    "quantile taken for a mean": lambda: claim(VaR(Y(t + 1), 0.9) - Y(t + 1), x),
}
UNDECIDED = {
    "exploded moment": ("below an order", lambda: claim(-(a**2) * b, a**2, T=2, **heston(rho=half))),
    "strict local martingale": (
        "None is shown",
        lambda: claim(0, a, x0=[1, 1], diffusion=[[a * b, 0], [b, b]]),
    ),
    "open moment equations": ("close", lambda: claim(y(t + 1) ** 2, a, **heston())),
    "root at a boundary": (
        "smooth up to",
        lambda: claim(sqrt(b), sqrt(b), **heston()),
    ),
    "root in a corner": ("smooth up to", lambda: claim(1 / (8 * sqrt(a + b)), sqrt(a + b), **ABSORBED)),
    "beyond the average's reach": (
        "not shown to reach",
        lambda: claim(
            Max(b - t, 0), 1, x0=[half, 0], drift=[half - a, a], diffusion=diag(sqrt(a * (1 - a)), 0)
        ),
    ),
    "before the noise starts": ("not shown to reach", lambda: claim((a - b) * Max(half - t, 0), 1, **LATE)),
    "kink while the noise is off": (
        "not shown to reach",
        lambda: claim(
            2 * Max(half - t, 0) * Abs(b) - Max(half - t, 0) ** 2 * a * sign(b),
            Max(half - t, 0) ** 2 * Abs(b),
            x0=[0, 0],
            drift=[0, a * Piecewise((1, t < half), (0, True))],
            diffusion=diag(1, Max(t - half, 0)),
        ),
    ),
    "state on a spike": (
        "t = 1",
        lambda: claim(-SPIKE.diff(t), SPIKE, terminal=0, x0=[1, 0], drift=[1, 0], diffusion=diag(sqrt(a), 0)),
    ),
    "drift that turns after T": ("after T", lambda: claim(y(t + 1) - a, a, **heston(level=1 - t))),
    "explosion": ("explode", lambda: claim(0, 1, x0=[1, 1], drift=[a * b, a * b], diffusion=diag(a, b))),
    "factor that leaves its domain": (
        "real",
        lambda: claim(0, 1, x0=[1, 1], drift=[b, 0], diffusion=diag(sqrt(a), 1)),
    ),
    "no mean behind a martingale": (
        "integrable",
        lambda: claim(exp(X(t + 1) ** 2) * (Y(t + 2) - Y(t + 1)), x, x0=1, diffusion=sqrt(x)),
    ),
    "drift of its own on a sticky end": (
        "close",
        lambda: claim(
            X(t + 1) - x - 1, 1, x0=1, drift=Piecewise((1, x > 0), (5, True)), diffusion=x ** (half / 2)
        ),
    ),
    "loss that turns": ("monotone", lambda: claim(VaR(Y(t + 1) ** 2, half) - x**2, x)),
    "loss with a pole": ("monotone", lambda: claim(VaR(-Y(t + 1) / Abs(Y(t + 1)) ** 3, half), x)),
}


@pytest.mark.parametrize("name", PROVED)
def test_proved(name):
    verdict = verify(PROVED[name]())
    assert verdict.status == "proved", verdict


@pytest.mark.parametrize("name", REFUTED)
def test_refuted(name):
    verdict = verify(REFUTED[name]())
    assert verdict.status == "refuted" and verdict.witness.value != 0 and str(verdict), verdict


@pytest.mark.parametrize("name", UNDECIDED)
def test_undecided(name):
    words, build = UNDECIDED[name]
    verdict = verify(build())
    assert verdict.status == "undecided" and words in verdict.reason, verdict


def test_a_general_proof_needs_no_condition_of_feller():
    verdict = verify(claim(0, a, parameters={k: 2, xi: 2}, **heston(k=k, xi=xi)))
    assert verdict.scope == "general" and "with k > 0, xi ≠ 0 for" in verdict.reason


@pytest.mark.parametrize(("rho", "T"), [(half, 1), (Rational(4, 5), 3), (-half, 2)])
def test_the_moments_of_a_stock_end_where_they_explode(rho, T):
    state = state_of(claim(0, a, T=T, **heston(rho=rho))._equation, Conditions())
    for end in (end for end in state.ends if end.axis == 0):
        orders = (-end.side * (end.path_moments + step) for step in (0, Rational(1, 64)))
        inside, outside = (verdict_states.explosion_time(p, 2, 2, rho) for p in orders)
        assert outside <= T < inside


@pytest.mark.parametrize(
    "matrix",
    [
        [[-1 / (1 + r), 1 / (1 + r)], [0, 0]],
        [[-1, 0, 0], [Piecewise((1, r < 1), (r, True)), -2, 0], [sin(r), 1, -1]],
        [[0, 1, 0], [-1, -half, r], [0, 0, 0]],
    ],
)
@pytest.mark.parametrize("span", [(half, 2), (2, half)])
def test_a_flow_agrees_with_a_numerical_one(matrix, span):
    start = Matrix(range(1, len(matrix) + 1))
    matrix = Matrix(matrix)
    ends = Dummy(real=True), Dummy(real=True)
    found = flowed(matrix.applyfunc(branched), r, start, *ends)
    slope, first = lambdify(r, matrix), np.array(start, dtype=float).ravel()
    wanted = solve_ivp(lambda s, v: slope(s) @ v, tuple(map(float, span)), first, rtol=1e-10, atol=1e-12)
    values = lambdify(ends, list(map(unbranched, found)), "scipy")(*map(float, span))
    assert values == pytest.approx(wanted.y[:, -1], rel=1e-6)


def test_manufacture_takes_later_values_under_several_factors():
    assert verify(manufacture(y(t + half) * X[1](t + 1), exact=a, T=1, **heston(level=1 + t)))
    assert verify(
        manufacture(CVaR(y(t + 1), 0.9), exact=a, T=1, x0=[0, 0], drift=[b, 0], diffusion=diag(0, 1))
    )
    with pytest.raises(ProblemError, match=r"do not for X\[0\]\*\*2"):
        manufacture(y(t + 1), exact=a**2, T=1, **heston())


@pytest.mark.parametrize("seed", range(len(verdict_states.FAMILIES)))
def test_the_campaign_has_no_wrong_verdict(seed):
    trial = verdicts.trial(seed, "states")
    assert not trial.is_wrong, trial
