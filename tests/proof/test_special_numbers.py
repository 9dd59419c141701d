"""Numbers that SymPy misjudges: it may not know that one is finite, or may give it the wrong sign."""

import pytest
from sympy import (
    Integral,
    Max,
    Min,
    Piecewise,
    Rational,
    Si,
    Symbol,
    acos,
    acosh,
    asin,
    atan,
    besselj,
    erf,
    erfi,
    erfinv,
    exp,
    log,
    pi,
    sqrt,
)
from sympy.core.cache import clear_cache

from absde_sym import Problem, VaR, Y, t, variables, verify, x
from absde_sym.proof.algebra.points import between
from absde_sym.proof.algebra.region import Region

(a, b), _, _ = variables(m=1, d=2)
r = Symbol("r", real=True)
NUMBERS = [sqrt(2) * each for each in (erfinv(Rational(49, 50)), besselj(0, 1), Si(2), erfi(1))]
FALSE = {
    "above": lambda c: Problem(Max(x - c, 0), T=1, exact=1),
    "below": lambda c: Problem(Max(-x - c, 0), T=1, exact=1),
    "later": lambda c: Problem(Max(t - c, 0), T=9, exact=1),
    "slanted": lambda c: Problem(Max(a + b - c, 0), T=1, exact=1, x0=[0, 0]),
    "kink": lambda c: Problem(0, T=1, exact=Max(x - c, 0)),
    "obstacle": lambda c: Problem(0, T=1, exact=0, lower=a + b - c, x0=[0, 0]),
}


@pytest.mark.parametrize("number", NUMBERS, ids=str)
@pytest.mark.parametrize("name", FALSE)
def test_a_fault_beyond_the_number_is_found(name, number):
    assert verify(FALSE[name](number)).status == "refuted"


@pytest.mark.parametrize("number", NUMBERS, ids=str)
def test_a_ridge_there_is_proved(number):
    ridge = Min(a + b - number, 0)
    assert verify(Problem(0, T=1, exact=ridge, lower=ridge, x0=[0, 0])).status == "proved"


@pytest.mark.parametrize(("variance", "status"), [(3, "proved"), (2, "refuted")])
def test_the_quantile_of_a_call(variance, status):
    claimed = Max(x + sqrt(2 * variance) * erfinv(Rational(49, 50)), 0)
    assert verify(Problem(VaR(Max(Y(t + 3), 0), 0.99) - claimed, T=1, exact=x)).status == status


def test_a_kink_at_an_integral():
    kinked = Max(x - Integral(exp(-(r**3)), (r, 0, 1)), 0)
    assert verify(Problem(0, T=1, exact=kinked)).status == "refuted"


def test_a_boundary_that_misses_pi_in_the_last_of_many_digits_is_not_proved():
    edge = Rational("3.141592653589793238462643")
    exact = Piecewise((1 + pi - x, x <= edge), ((1 + pi - edge) * exp(edge - x), True))
    problem = Problem(-Y(t) / 2, T=1, x0=pi + 1, lower=1 + pi - x, exact=exact)
    assert verify(problem).status in ("refuted", "undecided")


def test_one_kink_written_in_two_ways_is_not_refuted():
    exact, lower = exp(-abs(x - sqrt(3 + 2 * sqrt(2)))), 1 - 2 * abs(x - 1 - sqrt(2))
    assert verify(Problem(-Y(t) / 2, T=1, exact=exact, lower=lower)).status in ("proved", "undecided")


CANCELLING = {
    "log": lambda: -log(1 - exp(-20)),
    "log of erf": lambda: -log(erf(5)),
    "acos": lambda: acos(1 - exp(-40)),
    "acosh": lambda: acosh(1 + exp(-40)),
    "magnified": lambda: 10**15 * log(1 + exp(-30)) - 1,
    "deep": lambda: 10**200 * log(1 + exp(-400)) - 1,
}
"""Positive numbers, though with few digits in their functions' arguments they are zero or negative."""


@pytest.mark.parametrize("name", CANCELLING)
def test_a_number_that_cancels_inside_a_function_has_its_sign(name):
    """SymPy picks at random how to find a sign, and keeps it."""
    for _ in range(20):
        clear_cache()
        c = CANCELLING[name]()
        assert c.is_positive and (-c).is_negative and (1 + c).is_real and Max(c, 0) == c


@pytest.mark.parametrize("name", CANCELLING)
def test_verdicts_that_turn_on_such_a_sign(name):
    c = CANCELLING[name]()
    assert verify(Problem(0, T=1, exact=0, lower=c * exp(-(x**2)))).status == "refuted"
    assert verify(Problem(Max(c * Y(t), 0), T=1, exact=1)).status == "refuted"
    assert verify(Problem(abs(c * Y(t)) - c, T=1, exact=1, lower=1 - c)).status == "proved"


@pytest.mark.parametrize("name", CANCELLING)
def test_a_span_that_ends_at_such_a_number(name):
    c = CANCELLING[name]()
    value = c.evalf(400)
    assert 0.49 < between(0 * c, c) / value < 0.51
    assert Region({x: (-c, c)}).box(x)[x] == pytest.approx([-float(value), float(value)], rel=1e-14, abs=0)


def test_other_values_are_as_sympy_has_them():
    assert [str(each.evalf(2)) for each in (log(3), log(-3), erf(x), asin(2))] == [
        "1.1",
        "1.1 + 3.1*I",
        "erf(x)",
        "1.6 - 1.3*I",
    ]


def test_a_start_just_above_zero_does_not_reach_below_it():
    x0 = atan(10**60) - pi / 2 + Rational(1, 10**60)
    assert verify(Problem(abs(Y(t)) - Y(t), T=1, exact=x, diffusion=x, x0=x0)).status != "refuted"


def test_numbers_that_no_float_can_tell_from_others_get_a_verdict():
    one = 1 + atan(Rational(1, 2)) + atan(Rational(1, 3)) - pi / 4
    assert verify(Problem(Piecewise((1, t > 1), (0, True)), T=one, exact=x)).status != "refuted"
    assert verify(Problem(abs(x), T=1, exact=1, diffusion=r, parameters={r: exp(-800)})).status == "refuted"
    tiny = verify(Problem(Max(exp(-(10**7)) - x**2, 0), T=1, exact=x))
    assert tiny.status == "undecided" and "Rescale" in tiny.reason
