"""Kinks and jumps that a formula hides, and those that recur in every period."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import (
    Mod,
    Piecewise,
    acos,
    acosh,
    asin,
    atan,
    ceiling,
    cos,
    cosh,
    cot,
    exp,
    floor,
    frac,
    sin,
    sqrt,
    tan,
)

from absde_sym import Problem, Y, t, verify, x
from absde_sym.kernels.kernel import Kernel, Signature
from absde_sym.language.branches import branched, switches, unbranched
from absde_sym.language.enclosure import enclose, enclose_over
from absde_sym.numerics.roots import roots

pi, half = np.pi, sp.S.Half
JOINS = {
    asin(sin(x)): [-pi / 2, pi / 2],
    asin(cos(2 * x)): [-pi / 2, 0, pi / 2],
    acos(cos(x - 1)): [1 - pi, 1],
    acos(-sin(x)): [-pi / 2, pi / 2],
    asin(sin(exp(x / 2))): [2 * np.log(pi / 2)],
    asin(sin(x) ** 2): [-pi / 2, pi / 2],
    asin(2 * x / (1 + x**2)): [-1, 1],
    acos(1 / cosh(x)): [0],
    acosh(cosh(x - 1)): [1],
    acosh(1 + x**2): [0],
    atan(tan(x)): [-pi / 2, pi / 2],
    atan(cot(x + 1)): [-1, pi - 1],
    atan(2 * tan(x) + 1): [-pi / 2, pi / 2],
    atan(1 / (x - 1)): [1],
    atan((1 + x) / (1 - x)): [1],
    sqrt(1 - cos(x)): [0],
    sqrt(1 + sin(2 * x)): [-pi / 4, 3 * pi / 4],
    sqrt(1 - sin(x) ** 2): [-pi / 2, pi / 2],
    sqrt(3 - 4 * cos(x) + cos(2 * x) + sin(x) ** 2): [0],
    sqrt(cosh(x) - 1): [0],
    sqrt(x**2 - 2 * x + 1): [1],
    sqrt(x**4 + x**2): [0],
    sqrt(exp(x) + exp(-x) - 2): [0],
    (4 * x**2 + 4 * x + 1) ** (3 * half): [-0.5],
    floor(x): [-2, -1, 0, 1, 2],
    ceiling(x / 2 + half): [-1, 1],
    frac(-x / 2): [-2, 0, 2],
    Mod(x, -2): [-2, 0, 2],
    Mod(x**3, 10): [-(10 ** (1 / 3)), 0, 10 ** (1 / 3)],
}
POINTS = np.linspace(-2.47, 2.51, 41)


def values(exprs, points):
    with np.errstate(all="ignore"):
        return Kernel(exprs, Signature(clocks=(), space=(x,)), "test").at(points)


@pytest.mark.parametrize("expr", JOINS, ids=str)
def test_the_joins_are_found_and_the_values_kept(expr):
    form = branched(expr)
    kernel = Kernel(switches([form]), Signature(clocks=(x,)), "test")
    found = np.unique(roots(kernel.at, POINTS).round(9))
    assert found == pytest.approx(JOINS[expr], abs=1e-8)
    assert branched(form) == form

    points = [sp.Rational(point) for point in POINTS[::4] * 3]
    wanted = [float(expr.subs(x, point).evalf(30)) for point in points]
    assert values([form], np.array(points, dtype=float))[0] == pytest.approx(wanted, rel=1e-11)
    assert [float(enclose(form, {x: point}).mid) for point in points] == pytest.approx(wanted)
    assert values([branched(unbranched(form))], np.array(points, dtype=float))[0] == pytest.approx(wanted)


@pytest.mark.parametrize("expr", [asin(cos(x)), atan(tan(x)), sqrt(1 - cos(x)), Mod(x**3, 10)], ids=str)
def test_the_slope_between_joins(expr):
    function = sp.lambdify(x, expr, "mpmath")
    wanted = [float(mpmath.diff(function, point)) for point in POINTS]
    assert values([branched(expr).diff(x)], POINTS)[0] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "expr",
    [asin(sin(x) / 2), atan(x / (1 + x**2)), atan(sin(x) / x), sqrt(2 + cos(x)), sqrt(1 + (1 + x) ** 900)],
    ids=str,
)
def test_a_smooth_formula_is_left_alone(expr):
    assert branched(expr) == expr


@pytest.mark.parametrize("role", ["clocks", "space", "fields"])
def test_the_value_on_a_join_is_exact(role):
    p = sp.Symbol("p", positive=True)
    exprs = [
        floor(x / p),
        ceiling(x / p),
        floor(-x / p),
        Mod(x, p),
        frac(10 * x),
        sp.sign(x),
        sp.Heaviside(x),
    ]
    signature = Signature((p,), **{"clocks": (), role: (x,)})
    whole = np.arange(-30, 31)
    got = Kernel(list(map(branched, exprs)), signature, "test").given([0.1]).at(whole / 10)
    wanted = [whole, whole, -whole, 0 * whole, 0 * whole, np.sign(whole), np.heaviside(whole, 0.5)]
    assert np.array_equal(got, wanted)
    assert [branched(floor(x)).subs(x, n) for n in (-1, 0, 1, 2)] == [-1, 0, 1, 2]


def test_an_enclosure_over_a_box_holds_every_step():
    box = enclose_over(branched(floor(x)), {x: [0.5, 3.5]})
    assert box.a <= 0 and box.b >= 3


@pytest.mark.parametrize("expr", [floor(x), frac(2 * x), floor(floor(x) / 2), asin(sin(x))], ids=str)
def test_messages_show_what_was_written(expr):
    assert unbranched(branched(expr)) == expr


@pytest.mark.parametrize(
    "exact",
    [asin(sin(x)), floor(x), Mod(x, 100), floor(2 * t), Piecewise((1, Mod(t, 0.2) < 0.1), (0, True))],
    ids=str,
)
def test_a_claim_that_is_linear_between_its_joins_is_not_accepted(exact):
    assert verify(Problem(0 * Y(t), T=1, exact=exact)).status in ("refuted", "undecided")
