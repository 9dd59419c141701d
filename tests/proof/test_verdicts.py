"""Claims on which a verdict is easy to get wrong, each with its neighbours."""

import pickle
import re

import numpy as np
import pytest
import sympy as sp
import verdict_families
import verdicts
from sympy import Heaviside, Max, Min, Mod, Piecewise, Rational, cos, erf, exp, log, sin, sqrt

from absde_sym import Problem, Y, Z, manufacture, t, variables, verify, x

(a, b), (y,), _ = variables(m=1, d=2)
k, r, s = sp.symbols("k r s", real=True)
half = Rational(1, 2)
normal = verdict_families.normal


def claim(generator, exact, **rest):
    """Deferred, so that collecting the tests builds nothing."""
    return lambda: Problem(generator, exact=exact, **{"T": 1, **rest})


def option(generator, kind, rate):
    price, payoff = verdict_families.black_scholes(kind, 100, rate, Rational(1, 5), 1 - t)
    return claim(generator, price, terminal=payoff, x0=100, drift=x / 20, diffusion=x / 5)


def switching():
    T = 2 * log(6)
    exact = Piecewise((2 * exp(t - T) - 1, T - t <= 2 * log(2)), (1 - 6 * exp(t - T), True))
    relay = Piecewise((1, Y((t + T) / 2) < 0), (0, True))
    return Problem(-1 - Y(t) + 2 * relay, T=T, terminal=1, exact=exact)


BORROWING = -Y(t) / 20 + Max(5 * Z(t) - Y(t), 0) / 20
ALIVE = Piecewise((1, x > 0), (0, True))
ANNUITY = (1 - exp(-r * (1 - t))) / r

REFUTED = {
    "kink on the second axis": (claim(-y(t) / 2, Max(b * exp(-a), 0), x0=[0, 0]), "smoothness"),
    "kink on the first axis": (claim(-y(t) / 2, Max(a * exp(-b), 0), x0=[0, 0]), "smoothness"),
    "jump in time": (claim(0, Heaviside((t - half) / x), x0=1, diffusion=x), "smoothness"),
    "jump inside a switch": (claim(0, Heaviside(Max(b, 0) + a)), "smoothness"),
    "jump at a pole of the switch": (claim(0, Heaviside(1 / x), x0=1), "smoothness"),
    "jump with no closed form": (claim(0, Heaviside(exp(x) - x - 2)), "smoothness"),
    "wrong at the start": (claim(0, Piecewise((1, t > 0), (7, True)), terminal=1), "smoothness"),
    "wrong at one instant": (claim(0, Piecewise((7, sp.Eq(t, half)), (1, True))), "smoothness"),
    "wrong at T": (claim(0, Piecewise((1, t < 1), (7, True)), terminal=1), "terminal"),
    "false at x0": (claim(sp.asin(sin(Y(t))) - Y(t), x / 2, x0=4), "pde"),
    "hidden kink": (claim(0, sp.asin(sin(x))), "smoothness"),
    "staircase": (claim(0, sp.floor(5 * t / 2)), "smoothness"),
    "pole": (claim(-(Y(t) ** 3), 1 / (x - 10)), "smoothness"),
    "pole in time": (claim(-(Y(t) ** 2), 1 / (half - t)), "smoothness"),
    "far bump among waves": (
        claim(Max(sin(x), 0) - Max(Y(t) + sin(x), 0) + exp(-(10**4) * (x - 41) ** 2), 0),
        "pde",
    ),
    "payment once absorbed": (claim(1 - ALIVE, x, x0=1, diffusion=sqrt(x)), "pde"),
    "payoff once absorbed": (claim(0, 1, terminal=ALIVE, x0=1, diffusion=sqrt(x)), "terminal"),
    "carried through zero": (claim(Min(x, 0) + 1, x, x0=1, drift=-1, diffusion=x), "pde"),
    "resting on a join": (claim(Heaviside(x) - 1, 0, diffusion=x), "pde"),
    "beyond rounding": (claim(-Y(t) * (1 / 3) + 1e-12, x * exp(t / 3)), "pde"),
    "rounded here, wrong far away": (claim(-Y(t) * (1 / 3) + Max(x - 10**6, 0), x * exp(t / 3)), "pde"),
    "exact, but long": (claim(-Y(t) * (1 + Rational(1, 10**15)), x * exp(t)), "pde"),
    "short decimals are exact": (claim(-0.5 * Y(t) + Rational(1, 10**20), x * exp(t / 2)), "pde"),
    "a branch at its tie": (claim(sp.sign(k) ** 2 - 1, x, parameters={k: 0}), "pde"),
}


@pytest.mark.parametrize("name", REFUTED)
def test_false_claims_are_refuted(name):
    build, condition = REFUTED[name]
    verdict = verify(build())
    assert verdict.status == "refuted" and verdict.witness.condition == condition, verdict


ONLY_THE_PDE = {
    "reflects at zero": (claim(0, sqrt(x), x0=1, drift=1, diffusion=2 * sqrt(x)), "reaches x = 0"),
    "reflects at one": (claim(0, sqrt(1 - x), drift=-1, diffusion=2 * sqrt(1 - x)), "reaches x = 1"),
    "strict local martingale": (claim(0, x, x0=1, diffusion=x**2), "true martingale"),
    "a smaller power": (claim(0, x, x0=1, diffusion=x ** Rational(5, 4)), "true martingale"),
    "inverse Bessel": (claim(0, 1 / x, x0=1, drift=1 / x), "true martingale"),
    "an order that a float rounds down": (
        claim(0, x ** Rational(-1, 3), x0=1, drift=2 / (3 * x)),
        "true martingale",
    ),
    "an order that a float takes for a whole number": (
        claim(0, x ** -Rational(10**30 + 1, 10**30), x0=1, drift=Rational(2 * 10**30 + 1, 2 * 10**30) / x),
        "true martingale",
    ),
    "infinite mean": (claim(-(1 + 2 * x**2) * exp(x**2), exp(x**2)), "true martingale"),
    "lognormal tail": (claim(-(x**2) * exp(x) / 2, exp(x), x0=1, diffusion=x), "true martingale"),
    "explosion": (claim(-(x**2), x, x0=1, drift=x**2), "explode"),
    "not real": (claim(sqrt(Y(t)) - sqrt(100 - x), 100 - x, x0=99, diffusion=x / 5), "not real"),
    "not real far away": (claim(log(Y(t)) - log(10**9 + x), 10**9 + x), "not real"),
}


@pytest.mark.parametrize("name", ONLY_THE_PDE)
def test_a_solution_of_the_pde_alone_says_what_is_missing(name):
    build, missing = ONLY_THE_PDE[name]
    verdict = verify(build())
    assert verdict.status == "undecided", verdict
    assert "solves the PDE" in verdict.reason and missing in verdict.reason


def test_the_mean_of_a_strict_local_martingale_is_not_its_start():
    verdict = verify(
        Problem(Y(t + 2) - (t + 1) * x, T=1, terminal=(t - 1) * x, exact=0, x0=1, diffusion=x**2)
    )
    assert verdict.status == "undecided" and "moment" in verdict.reason


def test_an_inner_mean_of_zero_does_not_hide_a_divergent_factor():
    verdict = verify(Problem((Y(t + 2) - Y(t + 1)) * exp(Y(t + 1) ** 2), T=1, exact=x))
    assert verdict.status == "undecided" and "integrable" in verdict.reason


@pytest.mark.parametrize(("exact", "rest"), [(exp(2 * x), -Y(t)), (exp(t) * sin(x), -Y(t) * 5 / 2)])
def test_an_endless_delay_that_diverges_is_not_proved(exact, rest):
    verdict = verify(Problem(sp.Integral(exp(-r) * Y(t + r), (r, 0, sp.oo)) + rest, T=1, exact=exact))
    assert verdict.status == "undecided" and "integrable" in verdict.reason


def test_a_state_that_may_stay_on_a_join_proves_nothing():
    verdict = verify(Problem(sp.sign(x) ** 2 - 1, T=1, exact=x, diffusion=Heaviside(t - half)))
    assert verdict.status == "undecided" and "stay on it" in verdict.reason


PROVED = {
    "far strike": claim(
        Max(Y(t), 0), exp(1 - t) * normal((x - 30) / sqrt(1 - t)), terminal=Heaviside(x - 30), x0=30
    ),
    "borrowing call": option(BORROWING, "call", Rational(1, 10)),
    "ambiguous Bachelier call": claim(
        abs(Z(t)),
        (x + 1 - t) * normal((x + 1 - t) / sqrt(1 - t))
        + sqrt((1 - t) / 2 / sp.pi) * exp(-((x + 1 - t) ** 2) / (2 - 2 * t)),
        terminal=Max(x, 0),
    ),
    "lending put": option(BORROWING, "put", Rational(1, 20)),
    "bessel": claim(0, erf(x / sqrt(2 - 2 * t)) / x, terminal=1 / x, x0=1, drift=1 / x),
    "inverse bessel": claim(0, x * erf(1 / (x * sqrt(2 - 2 * t))), terminal=x, x0=1, diffusion=x**2),
    "cole hopf digital": claim(
        Z(t) ** 2 / 2, log(1 + normal(x / sqrt(1 - t))), terminal=log(2) * Heaviside(x)
    ),
    "polynomial after T": claim(Y(t + 2) - (t + 1) * x, 0, terminal=(t - 1) * x, x0=1, diffusion=sqrt(x)),
    "polynomial across T": claim(
        Y(t + half) - Max(t - half, 0) * x, 0, terminal=(t - 1) * x, x0=half, diffusion=sqrt(x * (1 - x))
    ),
    "zero rate": claim(1 - r * Y(t), ANNUITY, terminal=0, parameters={r: 0}),
    "zero reversion": claim(x, x * ANNUITY, terminal=0, drift=-r * x, parameters={r: 0}),
    "switching": switching,
    "survival": claim(0, 1 - exp(-2 * x / (1 - t)), terminal=ALIVE, x0=1, diffusion=sqrt(x)),
    "from the boundary": claim(-1, x, drift=1, diffusion=2 * sqrt(x)),
    "slow Gaussian growth": claim(0, exp(x**2 / (6 + 2 * t)) / sqrt(3 + t)),
    "double well": claim(x**3 - x, x, drift=x - x**3),
    "endless delay": claim(sp.Integral(exp(-r) * Y(t + r), (r, 0, sp.oo)) - x**2 - 2, x**2),
    "right at x0": claim(0, Piecewise((x, t > 0), (2 * x, True)), terminal=x),
    "unreached kink": claim(0, abs(x), x0=-1, diffusion=x),
    "unreached pole": claim(-(x**2) / (x + 1) ** 3, 1 / (x + 1), x0=1, diffusion=x),
    "on a line": claim(y(t), b - 2 * a, diffusion=[[1, 0], [2, 0]]),
    "without noise": claim(exp(-t), x, x0=1, drift=-x, diffusion=0),
    "a switch that is always zero": claim(Heaviside(sin(x) ** 2 + cos(x) ** 2 - 1) - half, 0),
    "smooth periodic joins": lambda: manufacture(Y(t), T=1, exact=sin(x) * abs(sin(x))),
    "periodic kinks in time": claim(-sp.sign(sin(9 * t)) * 9 * cos(9 * t), abs(sin(9 * t))),
}


@pytest.mark.parametrize("name", PROVED)
def test_true_claims_are_proved(name):
    verdict = verify(PROVED[name]())
    assert verdict.status == "proved", verdict


@pytest.mark.parametrize(
    "build",
    [
        option(-abs(Y(t)) / 20, "call", Rational(1, 20)),
        claim(Piecewise((-1, Mod(t, half) < half / 2), (1, True)), Min(Mod(t, half), half - Mod(t, half))),
        claim(Min(x, 0), x, x0=1, diffusion=sin(x)),
    ],
    ids=["a branch never met", "a sample on a join", "beyond an unknown boundary"],
)
def test_true_claims_without_a_proof_are_not_refuted(build):
    assert verify(build()).status != "refuted"


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (claim(-Y(t) * (1 / 3), x * exp(t / 3)), "0.3333333333333333"),
        (claim(Y(t + 1) * exp(0.5) / 2, sin(x)), "0.8243606353500641"),
        (claim(-k * Y(t), x * exp(t / 7), parameters={k: 1 / 7}), "0.14285714285714285"),
        (claim(-k * Y(t), x * exp(t / 3), parameters={k: np.float32(1 / 3)}), "0.33333334"),
        (claim(-Heaviside(x - 2**0.5), Max(x - sqrt(2), 0) ** 2), "1.4142135623730951"),
        (claim(0, x * sp.pi, terminal=x * np.pi), "3.141592653589793"),
    ],
)
def test_the_rounding_of_a_float_refutes_nothing(build, named):
    verdict = verify(build())
    assert verdict.status == "numerical" and named in verdict.reason, verdict


def test_floats_are_remembered_by_copies():
    problem = Problem(-k * Y(t), T=1, exact=x * exp(t / 3), parameters={k: 1})
    copy = pickle.loads(pickle.dumps(problem.with_parameters(k=1 / 3)))
    assert verify(copy).status == "numerical"


@pytest.mark.parametrize(
    ("build", "conditions"),
    [
        (claim(abs(Y(t)) - Y(t), x, x0=k, diffusion=x, parameters={k: 1}), ["k > 0"]),
        (claim(abs(Y(t)) + Y(t), x, x0=k, diffusion=x, parameters={k: -1}), ["k < 0"]),
        (claim(abs(Y(t)) - Y(t), x, x0=k - 2, diffusion=x, parameters={k: 3}), ["k - 2 > 0"]),
        (claim(0, Piecewise((x, k > 1), (x**2, True)), parameters={k: 2}), ["k - 1 > 0"]),
        (claim(sp.sign(k) ** 2 - 1, x, parameters={k: 2}), ["k ≠ 0"]),
        (claim(1 - r * Y(t), ANNUITY, terminal=0, parameters={r: 0.1}), ["r ≠ 0"]),
        (claim(Y(t) ** 2, 1 / (1 + t), T=k, parameters={k: 2}), ["k > 0"]),
        (claim(-k, x, x0=1, drift=k, diffusion=s * sqrt(x), parameters={k: 1, s: 1}), ["k > 0", "s ≠ 0"]),
        (claim(-k * Y(t), exp(k * t) * x, parameters={k: 2}), []),
    ],
)
def test_a_general_proof_names_its_conditions(build, conditions):
    verdict = verify(build())
    assert (verdict.status, verdict.scope) == ("proved", "general")
    named = re.search(r" with (.*) for which", verdict.reason)
    assert (named[1].split(", ") if named else []) == conditions


def test_a_witness_lies_where_the_state_goes():
    start = verify(Problem(0, T=1, terminal=1, exact=Piecewise((1, t > 0), (7, True)), x0=3)).witness
    assert dict(start) == {t: 0, x: 3}
    interval = verify(Problem(x**2, T=1, exact=x, x0=5.5, diffusion=sqrt((x - 5) * (6 - x)))).witness
    assert 5 < interval[x] < 6
    line = verify(Problem(a, T=1, exact=b, diffusion=[[1, 0], [2, 0]])).witness
    assert line[b] == 2 * line[a]


def test_a_pole_is_reported_as_one():
    verdict = verify(Problem(-(Y(t) ** 3), T=1, exact=1 / (x - 10)))
    assert "pole" in verdict.reason and verdict.witness[x] == 10
    assert verdict.to_dict()["witness"]["value"] == "oo"


@pytest.mark.parametrize("seed", range(2 * len(verdict_families.FAMILIES)))
def test_a_sample_of_the_campaign(seed):
    trial = verdicts.trial(seed, "diffusions")
    assert not trial.is_wrong and (trial.is_true or trial.status != "numerical"), trial
