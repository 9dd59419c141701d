"""Verdicts and manufactured solutions with jumps and regimes."""

import pytest
import verdict_jumps
import verdicts
from sympy import (
    Eq,
    Integral,
    Max,
    Min,
    Piecewise,
    Rational,
    erf,
    exp,
    log,
    oo,
    pi,
    sign,
    sin,
    sqrt,
    stats,
    symbols,
    tanh,
)

from absde_sym import (
    CVaR,
    E,
    Jump,
    Problem,
    ProblemError,
    U,
    X,
    Y,
    Z,
    by_regime,
    manufacture,
    t,
    variables,
    verify,
    x,
)

half = Rational(1, 2)
r, rate, eta = symbols("r rate eta")
normal, unit = stats.Normal("J", half, half), stats.Exponential("K", 1)
BOTH, DEFAULT = [[-1, 1], [2, -2]], [[-1, 1], [0, 0]]
GEOMETRIC = {"x0": 1, "diffusion": x / 2}
ROOT = {"x0": 1, "drift": 1 - x, "diffusion": sqrt(x)}
(a, b), (y,), z = variables(1, 2)


def claim(generator, exact, *jumps, **rest):
    return lambda: Problem(generator, exact=exact, jumps=[Jump(*each) for each in jumps], **{"T": 1, **rest})


def call(variance):
    d = (log(x) + variance / 2) / sqrt(variance)
    return (x * (1 + erf(d / sqrt(2))) - 1 - erf((d - sqrt(variance)) / sqrt(2))) / 2


PROVED = {
    "a moment that exists": claim(-Y(t) * Rational(9, 8), exp(x / 2), (1, unit)),
    "a light side": claim(-Y(t) * 2 - U(t), exp(-2 * x), (1, unit)),
    "a negative power": claim(-Y(t) * Rational(-1, 4), 1 / x, (1, x * (exp(unit) - 1)), **GEOMETRIC),
    "a bounded claim under no moments": claim(-U(t) + Y(t) / 2, sin(x), (1, exp(exp(unit)))),
    "an absorbing start": claim(by_regime(5, 0), x, regimes=DEFAULT, regime0=1),
    "a zero rate": claim(Min(x, 0), x, (0, normal), **GEOMETRIC),
    "no diffusion": claim(-2 * x - 1, x**2, (1, 1), diffusion=0),
    "a nested expectation": claim(U(t) ** 2 - E(U(t)) ** 2 - Rational(3, 4), x, (1, normal)),
    "a defaultable call": claim(
        0,
        by_regime(exp(t - 1) * call((1 - t) / 4), 0),
        regimes=DEFAULT,
        terminal=by_regime(Max(x - 1, 0), 0),
        **GEOMETRIC,
    ),
}
REFUTED = {
    "a lost compensator": (claim(0, x, (1, normal)), None),
    "an integral": (claim(0, tanh(x), (1, unit)), None),
    "beyond a boundary": (claim(Min(x, 0), 1, (1, normal), **GEOMETRIC), None),
    "on a lattice": (claim(x - 1, x, (1, 1), diffusion=0), None),
    "after a default": (claim(by_regime(0, 1), 1, regimes=DEFAULT, diffusion=0), 1),
    "where only a later regime has noise": (
        claim(Max(x - 9, 0), 1, regimes=DEFAULT, diffusion=by_regime(0, 1)),
        1,
    ),
    "terminal data": (claim(0, 1, regimes=BOTH, terminal=by_regime(1, 2)), 1),
    "a kink": (claim(by_regime(-abs(x), 0), by_regime(0, abs(x)), regimes=DEFAULT), 1),
}
UNDECIDED = {
    "cancelling divergences": (claim(-2 * Y(t) - U(t), exp(2 * x), (1, unit)), "diverges"),
    "a formal transform": (claim(0, exp(2 * x), (1, unit)), "diverges"),
    "a hidden divergence": (claim(exp(unit) * normal - exp(unit) / 2, 1, (1, unit + normal)), "diverges"),
    "a lognormal tail": (claim(-Y(t) / 2 - U(t), exp(x), (1, stats.LogNormal("L", 0, 1))), "integrable"),
    "no mean": (claim(-U(t), x, (1, x * (exp(unit) - 1)), **GEOMETRIC), "diverges"),
    "a moment of each jump, but not of their sum": (
        claim(-U(t) - (1 + 2 * x**2) * Y(t) / 100, exp(x**2), (1, 1), diffusion=Rational(1, 10)),
        "martingale",
    ),
    "a tail that the drift amplifies": (
        claim(-Y(t) * (Rational(9, 8) + x / 2), exp(x / 2), (1, unit), drift=x),
        "martingale",
    ),
    "a strict local martingale": (claim(0, x, regimes=BOTH, x0=1, diffusion=x**2), "martingale"),
    "an explosion": (claim(0, 1, (1 + x**2, 1)), "explode"),
    "a negative rate": (claim(1, 1, (1 + x, 1)), "negative"),
    "rows that sum to zero only near x0": (claim(0, 1, regimes=[[-1, 1 + Max(x - 9, 0)], [1, -1]]), "row 0"),
    "a jump out of the range": (claim(0, 1, (1, normal), **ROOT), "sqrt(x)"),
    "a pole beyond a jump": (claim(-U(t) + Rational(1, 8), log(x), (1, normal), **GEOMETRIC), "log"),
    "a fault off the lattice": (claim(sin(pi * x) - 1, x, (1, 1), diffusion=0), "not shown to reach"),
    "a kink without noise": (claim(-U(t), abs(x), (1, normal), diffusion=0), "join"),
    "a switch that is never open": (
        claim(by_regime(0, 1), 1, regimes=[[-Max(x, 0), Max(x, 0)], [0, 0]], x0=-1, diffusion=0),
        "not shown to reach",
    ),
    "a shortfall": (claim(CVaR(Y(t + 1), half), x, (1, normal)), "no rule"),
}
MANUFACTURED = {
    "utility": (Z(t) ** 2 / 2 + exp(U(t)) - 1 - U(t), sin(t + x), {"jumps": [Jump(2, normal)]}),
    "an affine rate": (Y(t + half), x**2 + t, {"jumps": [Jump(1 + x, unit)], **ROOT}),
    "a varying law": (U(t) ** 2, sin(x), {"jumps": [Jump(2 + sin(x), tanh(x) * stats.Normal("J", t, 1))]}),
    "two dimensions": (
        y(t + half) + z[0][1](t + half),
        a * sin(a - b / 2),
        {"jumps": [Jump(2, [normal, unit]), Jump(1, [half, 0])]},
    ),
    "a kink under a shared state": (
        Max(Y(t + half), 0),
        by_regime(x, t - x),
        {"regimes": BOTH, "diffusion": 1 + t},
    ),
    "an endless delay": (
        Integral(exp(-3 * r) * Y(t + r), (r, 0, oo)),
        by_regime(sin(x), x),
        {"jumps": [Jump(1, normal)], "regimes": BOTH},
    ),
    "parameters": (
        Y(t + half),
        by_regime(x, 1),
        {"regimes": [[-r, r], [eta, -eta]], "diffusion": by_regime(1, half), "parameters": {r: 1, eta: 0}},
    ),
}


@pytest.mark.parametrize("name", PROVED)
def test_proved(name):
    assert (verdict := verify(PROVED[name]())).status == "proved", verdict


@pytest.mark.parametrize("name", REFUTED)
def test_refuted_in_a_regime_that_is_reached(name):
    build, regime = REFUTED[name]
    assert (verdict := verify(build())).status == "refuted", verdict
    assert verdict.witness.regime == verdict.to_dict()["witness"].get("regime") == regime
    assert (f"in regime {regime}" in verdict.reason) == (regime is not None)


@pytest.mark.parametrize("name", UNDECIDED)
def test_undecided_with_a_reason(name):
    build, words = UNDECIDED[name]
    assert (verdict := verify(build())).status == "undecided" and words in verdict.reason, verdict


@pytest.mark.parametrize("name", MANUFACTURED)
def test_a_manufactured_solution_is_proved(name):
    generator, exact, state = MANUFACTURED[name]
    assert (verdict := verify(manufacture(generator, exact=exact, T=1, **state))).status == "proved", verdict


@pytest.mark.parametrize(
    ("generator", "exact", "jump", "words"),
    [
        (0, exp(2 * x), Jump(1, unit), "diverges"),
        (tanh(Y(t + 1)), x, Jump(1, unit), "has a rule only"),
        (Y(t + 1), x, Jump(1 + t, unit), "depend on t"),
        (Y(t + 1), sin(x), Jump(1, stats.LogNormal("L", 0, 1)), "no closed form"),
        (0, x, Jump(1 + x**2, 1), "explode"),
    ],
)
def test_manufacture_refuses(generator, exact, jump, words):
    with pytest.raises(ProblemError, match=words):
        manufacture(generator, exact=exact, T=1, jumps=[jump])


def test_a_general_proof_names_the_moment_that_it_needs():
    jump = (rate, x * (exp(stats.Exponential("K", eta)) - 1))
    build = claim(-Y(t) * rate / (eta - 1), x, jump, parameters={rate: 2, eta: 3}, **GEOMETRIC)
    assert (verdict := verify(build())).scope == "general" and "eta - 1 > 0" in verdict.reason, verdict


@pytest.mark.parametrize("jumps", [[], [(1, [1, 0])]])
def test_a_kink_that_only_the_drift_crosses_refutes_nothing(jumps):
    build = claim(-sign(b) * a, abs(b), *jumps, drift=[0, a], diffusion=[[1, 0], [0, 0]])
    assert verify(build()).status == "undecided"


def test_mass_beyond_the_cut_of_a_quadrature_refutes_nothing():
    """The step has the mean 1, and its two factors add up to 1."""
    step = Piecewise((exp(unit * Rational(999, 1000) + Rational(3, 10)) / 1000, unit > 300), (0, True))
    build = claim(step * tanh(unit) + 2 * step / (exp(2 * unit) + 1) - 1, 1, (1, unit))
    assert verify(build(), timeout=1).status != "refuted"


def test_the_pde_shows_the_jumps_and_the_switches():
    first, second = str(verify(claim(0, 1, (3, normal), regimes=DEFAULT)())).splitlines()[:2]
    assert "3*(-u0(t, x) + E(u0(t, J + x)))" in first and "u1(t, x)" in first
    assert "u1_t" in second and "u0" not in second


@pytest.mark.parametrize("seed", range(3 * len(verdict_jumps.FAMILIES)))
def test_a_sample_of_the_campaign(seed):
    trial = verdicts.trial(seed, "jumps")
    assert not trial.is_wrong and (trial.is_true or trial.status != "numerical"), trial


@pytest.mark.parametrize("size", [1, normal])
def test_the_chance_of_no_jump_is_not_lost(size):
    stays = Piecewise((1, Eq(X(t + 1), x)), (0, True))
    state = {"T": 1, "diffusion": 0, "jumps": [Jump(1, size)]}
    assert verify(Problem(stays, exact=0, **state)).status != "proved"
    assert verify(Problem(stays, exact=(1 - t) * exp(-1), **state)).status != "refuted"


def test_a_claim_must_hold_in_a_regime_that_only_u_reads():
    given = {"T": 1, "terminal": x, "regimes": DEFAULT, "regime0": 1}
    assert verify(Problem(U(t, regime=0), exact=x, **given)).status == "proved"
    apart = by_regime(x + 2 - t, x + 1 - t)
    assert verify(Problem(U(t, regime=0), exact=apart, **given)).status == "undecided"
