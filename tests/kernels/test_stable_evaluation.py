"""Forms whose steps leave the range of float64 although their values do not, against mpmath."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Max, atan, cosh, erf, erfc, exp, gamma, log, sinh, sqrt, tanh

import absde_sym
from absde_sym import t, x
from absde_sym.kernels import kernel as kernel_module
from absde_sym.kernels import repair
from absde_sym.kernels.kernel import Kernel, Signature
from absde_sym.language.branches import branched, unbranched
from absde_sym.language.reading import read_expression

k = sp.Symbol("k", real=True)
POINTS = np.array([-3000.5, -730.3, -400.1, -50.7, -3.3, -1e-7, 0.4, 99.9, 360.2, 400.1, 720.3, 3000.5])
REWRITTEN = [
    log(1 + exp(10 * (x - 100))),
    log(1 + exp(10.0 * (x - 100))),
    log(cosh(100 * x)),
    log(exp(x) + 3 * exp(2 * x) + exp(x / 2)),
    log(1 + 2 ** (5 * x)),
    log(1 - tanh(x)),
    exp(x) / (1 + exp(x)),
    exp(x) / sqrt(1 + exp(2 * x)),
    (exp(3 * x) - 1) / (exp(3 * x) + 2),
    sinh(x) / cosh(x + 1),
    sinh(x) / (sinh(x) + 2 * cosh(x + 1)),
    (1 + exp(x)) ** sp.Rational(1, 1000),
    atan(exp(-x) * cosh(x) / 3) * sp.Heaviside(x),
    Max(log(exp(-(x**2)) + exp(-2 * x**2)), -5000),
]
OTHERS = [
    1 / log(2 + exp(x)),
    log(log(1 + exp(x))),
    log(x**2 * exp(x) + exp(2 * x)),
    log(erfc(x)),
    log(1 + erf(x)),
    sp.asinh(exp(x)),
    sp.LambertW(exp(x)),
    log(gamma(1 + x**2)),
    sp.besseli(1, x) / sp.besseli(0, x),
    x**200 / sqrt(1 + x**400),
]


def reference(expr, points, digits=60):
    exact = expr.replace(lambda e: e == 1 + erf(x), lambda e: erfc(-x, evaluate=False))
    function = sp.lambdify(x, exact, "mpmath")
    with mpmath.workdps(digits):
        return [float(function(mpmath.mpf(point))) for point in points]


def evaluate(expr, points, role="space", strict=True):
    signature = Signature(**{"clocks": (), role: (x,)})
    with np.errstate(all="ignore"):
        return Kernel([expr], signature, "test", strict).at(points)[0]


def forbid(monkeypatch, module, name):
    monkeypatch.setattr(module, name, lambda *_: pytest.fail(f"{name} is a slow path"))


@pytest.mark.parametrize("expr", REWRITTEN, ids=str)
def test_common_forms_and_their_slopes_need_no_repair(expr, monkeypatch):
    forbid(monkeypatch, kernel_module, "mended")
    form = branched(read_expression(expr, "test"))
    for each in form, form.diff(x):
        wanted = reference(unbranched(each), POINTS, 2700 if each.has(tanh) else 60)
        for role in "clocks", "space", "fields":
            assert evaluate(each, POINTS, role) == pytest.approx(wanted, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("expr", OTHERS, ids=str)
def test_other_forms_need_no_intervals(expr, monkeypatch):
    forbid(monkeypatch, repair, "exact_value")
    wanted = reference(expr, POINTS, 1400 if expr.has(log(1 + exp(x))) else 60)
    for role, strict in ("clocks", True), ("fields", True), ("space", False):
        assert evaluate(expr, POINTS, role, strict) == pytest.approx(wanted, rel=1e-8, abs=1e-11)


def test_a_true_overflow_stays_infinite_for_the_measure_of_growth():
    for expr in exp(x**2), exp(exp(x)), exp(3 * x) / (1 + exp(x)), log(x) * cosh(x):
        assert evaluate(expr, np.array([800.0]), strict=False) == np.inf


@pytest.mark.parametrize("weight", [0.0, 1e-200, 0.5])
def test_a_vanishing_weight_on_the_largest_term(weight):
    kernel = Kernel([log(k * exp(x) + exp(t))], Signature((k,), space=(x,)), "test").given([weight])
    with np.errstate(all="ignore"):
        assert kernel.at(-2.0, POINTS)[0] == pytest.approx(np.logaddexp(np.log(weight) + POINTS, -2), 1e-12)


@pytest.mark.parametrize("size", [1e-7, 1e-13, 1e-19])
@pytest.mark.parametrize(
    "expr", [(exp(k * x) - 1) / k, log(1 + k * x) / k, (sp.sin(x + k) - sp.sin(x)) / k], ids=str
)
def test_a_quotient_keeps_its_digits_on_a_large_grid(expr, size):
    points = np.linspace(-2, 2, 100)
    with np.errstate(all="ignore"):
        got = Kernel([expr], Signature((k,), (), (x,)), "test").given([size]).at(points)[0]
    assert got == pytest.approx(reference(expr.subs(k, sp.Rational(size)), points), abs=1e-11)


@pytest.mark.parametrize("integrand", [exp(k) / (1 + exp(k)), sp.asinh(exp(k)) / k], ids=str)
def test_inside_an_integral(integrand):
    got = evaluate(sp.Integral(integrand, (k, x, x + 1)), np.array([800.0]))
    assert got == pytest.approx(float(mpmath.quad(sp.lambdify(k, integrand, "mpmath"), [800, 801])), 1e-11)


def test_nothing_depends_on_the_platforms_long_double():
    for path in Path(absde_sym.__file__).parent.rglob("*.py"):
        assert not any(word in path.read_text("utf-8") for word in ("longdouble", "float128")), path
