"""Claims whose failure a closed form hides: ties, divergent delays, sticky ends and the time after T."""

import pytest
import sympy as sp
from sympy import Abs, Eq, Integral, Max, Min, Piecewise, Rational, cos, erf, exp, log, oo, sin, sqrt

from absde_sym import Problem, Y, manufacture, solve, t, variables, verify, x

(a, b), (y,), _ = variables(m=1, d=2)
r, half, quarter = sp.Symbol("r", real=True), Rational(1, 2), Rational(1, 4)


def when(condition):
    return Piecewise((1, condition), (0, True))


RISES, FALLS = when(Y(Max(t, half)) > Y(t)), when(Y(Min(t + half, 1)) > Y(1))
STEP = Y(t + r) - Y(t)
STICKY = {"x0": Rational(1, 10), "drift": 1, "diffusion": x**quarter}
GEOMETRIC = {"x0": 1, "drift": x, "diffusion": x}

CLAIMS = {
    "a vanished delay ties": ("proved", RISES - when(t < half) / 2, {}),
    "a vanished delay does not rise": ("refuted", RISES - half, {}),
    "equal times tie": ("proved", FALLS - when(t < half) / 2, {}),
    "equal times do not differ": ("refuted", FALLS - half, {}),
    "a stopped noise ties": ("refuted", when(Y(t + 3) > Y(t + 2)) - half, {"diffusion": when(t < 2)}),
    "a tie in the plane": ("refuted", when(y(Max(t, half)) > y(t)) - half, {"exact": a + b, "x0": [0, 0]}),
    "a tie in a switch": ("refuted", when(Max(t, half) > t) - 1, {}),
    "an endless increment": ("undecided", Integral(STEP, (r, 0, oo)), {}),
    "a growing weight": ("undecided", Integral(exp(r) * STEP, (r, 0, oo)), {}),
    "only the mean decays": ("undecided", Integral(Y(t + r), (r, 0, oo)), {"drift": -x}),
    "an endless wave": ("proved", Integral(exp(-r / 2) * Y(t + r), (r, 0, oo)) - Y(t) / 2, {"exact": sin(x)}),
    "endless growth": ("proved", Integral(exp(-2 * r) * Y(t + r), (r, 0, oo)) - 2 * Y(t), GEOMETRIC),
    "a pole at the near end": ("undecided", Integral(STEP / r**2, (r, 0, 1)), {}),
    "a pole at the far end": ("undecided", Integral(STEP / (1 - r), (r, 0, 1)), {}),
    "poles that cancel": (
        "undecided",
        Integral(Y(t + r) / r, (r, 0, 1)) - x * Integral(1 / r, (r, 0, 1)),
        {},
    ),
    "a logarithmic weight": ("proved", Integral(STEP * log(r), (r, 0, 1)), {}),
    "a fractional weight": ("proved", Integral(Y(t + r) / sqrt(r), (r, 0, 1)) - 2 * Y(t), {}),
    "a fractional weight at the far end": (
        "proved",
        Integral(Y(t + r) / sqrt(1 - r), (r, 0, 1)) - 2 * Y(t) - Rational(7, 3),
        {"exact": x**2},
    ),
    "a noise that lasts": ("proved", Y(t + 2) - Y(t), {"diffusion": sqrt(4 - t)}),
    "a complex noise after T": ("undecided", Y(t + 2) - Y(t), {"diffusion": sqrt(3 * half - t)}),
    "an infinite noise after T": ("undecided", Y(t + 2) - Y(t), {"diffusion": 1 / (5 * half - t)}),
    "right on a sticky end": ("proved", -1, STICKY),
    "wrong on a sticky end": ("refuted", when(x <= 0) - 1, STICKY),
    "wrong on a reflecting end": ("proved", when(x <= 0) - 1, {**STICKY, "diffusion": 2 * sqrt(x)}),
    "a sticky point": (
        "undecided",
        when(Eq(x, 0)) - 1,
        {"x0": -1, "drift": 1, "diffusion": Abs(x) ** quarter},
    ),
    "tiny beside a cancellation": (
        "undecided",
        sin(x) ** 2 + cos(x) ** 2 - 1 + exp(-(10**4) * (1 + x**2)),
        {},
    ),
    "too tiny for intervals": ("undecided", exp(-(10**13) * (1 + x**2)), {}),
    "a far tail": ("undecided", 1 - erf(100 + x**2), {}),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_verdict(name):
    status, generator, rest = CLAIMS[name]
    verdict = verify(Problem(generator, **{"T": 1, "exact": x, **rest}))
    assert verdict.status == status, verdict.reason
    assert "time limit" not in verdict.reason


def test_a_general_proof_excludes_the_delay_at_which_values_tie():
    delay = sp.Symbol("delay", nonnegative=True)
    problem = Problem(when(Y(t + delay) > Y(t)) - half, T=1, exact=x, parameters={delay: 1})
    assert "delay ≠ 0" in verify(problem).reason
    assert verify(problem.with_parameters(delay=0)).status == "refuted"


def test_a_weight_with_a_removable_pole_is_not_split_into_divergent_terms():
    problem = manufacture(Integral(Y(t + r) * (1 - exp(-r)) / r, (r, 0, 1)) / 4, exact=x**2, T=1, x0=half)
    assert verify(problem).status == "proved"
    assert solve(problem, tol=1e-5).y0 == pytest.approx(0.25, abs=1e-5)
