"""Every supported function is right over its whole domain, or refused by name."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from absde_sym import Problem, ProblemError, Y, solve, t, x
from absde_sym.errors import NotFiniteError
from absde_sym.kernels.kernel import Kernel, Signature
from absde_sym.language.branches import branched
from absde_sym.language.functions import FUNCTIONS

order, n = sp.Symbol("order", real=True), sp.Symbol("n", integer=True, nonnegative=True)
SIZES = [1e-9, 0.2, 0.3678, 0.5, 0.9, 1, 1.001, 1.7, 2, 3.4, 7, 30.3, 150.6, 650.2]
ARGUMENTS = [0, *SIZES, *(-size for size in SIZES)]
BESSEL = (sp.besselj, sp.bessely, sp.besseli, sp.besselk)
REWRITTEN = (sp.sec, sp.csc, sp.cot, sp.sech, sp.csch, sp.coth, sp.sinc, sp.floor, sp.ceiling, sp.frac)
CASES = [
    *((kind, ()) for kind in (*FUNCTIONS, *REWRITTEN) if kind not in (*BESSEL, sp.polygamma)),
    *((kind, (value,)) for kind in BESSEL for value in (-3, -1.5, -0.3, 0, 0.5, 1, 2.3, 12)),
    *((sp.polygamma, (value,)) for value in (0, 1, 2, 5)),
]


def true_value(kind, orders, argument):
    """By mpmath, or None where there is no real float."""
    name = FUNCTIONS[kind][1] if kind in FUNCTIONS else kind.__name__.replace("ceiling", "ceil")
    if kind is sp.besseli and float(*orders).is_integer():
        orders = [abs(*orders)]  # I(-n) = I(n), and mpmath's series does not converge for the former
    try:
        with mpmath.workdps(30):
            value = complex(getattr(mpmath, name)(*orders, mpmath.mpf(argument)))
    except (ValueError, ZeroDivisionError):
        return None
    return value.real if value.imag == 0 and np.isfinite(value) else None


@pytest.mark.parametrize(("kind", "orders"), CASES, ids=lambda each: getattr(each, "__name__", str(each)))
def test_a_function_is_right_or_has_no_value(kind, orders):
    symbols = (order,) * len(orders)
    kernel = Kernel([branched(kind(*symbols, x))], Signature(symbols, (), (x,)), "test").given(orders)
    for argument in ARGUMENTS:
        wanted = true_value(kind, orders, argument)
        with np.errstate(all="ignore"):
            if wanted is None:
                with pytest.raises(NotFiniteError):
                    kernel.at(argument)
            else:
                assert kernel.at(argument)[0] == pytest.approx(wanted, rel=1e-10, abs=1e-300), argument


@pytest.mark.parametrize("argument", [-np.exp(-1), np.nextafter(-np.exp(-1), 0), -0.367879441])
def test_lambert_w_at_its_branch_point(argument):
    got = Kernel([sp.LambertW(x)], Signature((), (), (x,)), "test").at(argument)[0]
    assert got == pytest.approx(float(mpmath.lambertw(argument).real), abs=3e-8)


@pytest.mark.parametrize(
    ("part", "call"),
    [
        ("terminal", sp.polygamma(sp.S.Half, 3 + sp.sin(x))),
        ("terminal", sp.polygamma(2.5, 3 + sp.sin(x))),
        ("terminal", sp.polygamma(-2, 3 + sp.sin(x))),
        ("terminal", sp.polygamma(order, 3 + sp.sin(x))),
        ("generator", sp.polygamma(t, 3)),
        ("generator", sp.polygamma(Y(t), 3)),
        ("x0", sp.polygamma(sp.S.Half, 3)),
        ("terminal", sp.besselj(x, 2)),
        ("exact", sp.besselk(t, 2)),
        ("terminal", sp.loggamma(-sp.Rational(3, 2))),
        ("terminal", sp.LambertW(-1)),
        ("terminal", sp.LambertW(x, -1)),
    ],
    ids=str,
)
def test_an_unsupported_argument_is_refused_by_name(part, call):
    with pytest.raises(ProblemError, match=type(call).__name__):
        Problem(**{"generator": 0, "T": 1, "terminal": x, "parameters": {order: 0.5}, part: call})


def test_orders_that_are_parameters_or_times():
    terminal = sp.polygamma(n, sp.pi) + sp.besselk(order, 2)
    problem = Problem(sp.besselj(t, 2), T=1, terminal=terminal, parameters={n: 2, order: -0.5})
    source = mpmath.quad(lambda time: mpmath.besselj(time, 2), [0, 1])
    assert solve(problem).y0 == pytest.approx(
        float(mpmath.psi(2, mpmath.pi) + mpmath.besselk(-0.5, 2) + source)
    )
    with pytest.raises(ProblemError, match="contradicts"):
        problem.with_parameters(n=0.5)
