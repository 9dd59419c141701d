"""Joins at numbers that SymPy does not know to be finite, such as the quantile of a normal law."""

import pytest
from sympy import Integral, Max, Min, Piecewise, Rational, Si, Symbol, besselj, erfi, erfinv, exp, pi, sqrt

from absde_sym import Problem, VaR, Y, t, variables, verify, x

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
