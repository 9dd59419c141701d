"""From what a user typed to exact, real SymPy expressions of bounded size."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .extremes import with_lazy_extremes
from .integrals import rebound
from .marks import random_symbols
from .sums import written_out
from .symbols import Mark, Process

Marks = Mapping[Any, Mark | None]
"""The symbol for each variable of `sympy.stats`, or None if it could mean the mark of several sources."""

MAX_NODES = 50_000
MAX_DEPTH = 60
"""Compiling anything larger is too slow, and deeper nesting can exhaust the stack in SymPy."""
_MOST_FLOAT_BITS = 2**21
"""A float is read as a fraction, and beyond 2 to this power or its inverse that takes minutes."""


def exact_number(number: sp.Float) -> sp.Rational:
    """The shortest decimal that prints `number`.

    SymPy adds and multiplies floats before we see them, so 0.1*x + 0.2*x arrives with the
    coefficient 0.30000000000000004. A value that prints in SymPy's 15 digits as a decimal of at most
    12 is therefore that decimal, if they are a few units in the last place apart.
    """
    value = float(number)
    if number._prec > 53 or not math.isfinite(value) or (value == 0 and not number.is_zero):
        return sp.Rational(str(number))
    short = f"{value:.12g}"
    return sp.Rational(short if abs(float(short) - value) <= 4 * math.ulp(value) else repr(value))


def _is_rounding_crumb(number: sp.Basic) -> bool:
    """Whether this is what decimals of everyday size leave when they cancel, as in 0.1 + 0.2 - 0.3."""
    if not number.is_Float:
        return False
    mantissa, exponent = math.frexp(float(number))
    return -57 <= exponent <= -48 and (8 * mantissa).is_integer()


def _check_size(expr: sp.Basic, part: str) -> None:
    count = 0
    pending = [(expr, 1)]
    while pending:
        node, depth = pending.pop()
        count += 1
        if count > MAX_NODES or depth > MAX_DEPTH:
            limit = f"{MAX_NODES} operations" if count > MAX_NODES else f"{MAX_DEPTH} levels of nesting"
            raise ProblemError(f"{part} is too large: the limit is {limit}. Simplify it.")
        pending += [(arg, depth + 1) for arg in node.args]


def _check_floats(expr: sp.Basic, part: str) -> None:
    for number in expr.atoms(sp.Float):
        if abs(number._mpf_[2]) > _MOST_FLOAT_BITS:
            raise ProblemError(
                f"{part} has the float {number.evalf(3)}, whose exponent is too large. SymPy takes such a "
                "factor out of exp(1e7 * (t - 1)). Write the numbers exactly, as in exp(10**7 * (t - 1))."
            )


def _check_limits(expr: sp.Basic, part: str) -> None:
    for integral in expr.atoms(sp.Integral):
        if any(len(limit) != 3 for limit in integral.limits):
            raise ProblemError(f"{part} has {integral}, which lacks limits. Write Integral(expr, (r, a, b)).")


def _with_marks(expr: sp.Expr, part: str, marks: Marks) -> sp.Expr:
    variables = random_symbols(expr)
    for variable in variables:
        if variable not in marks:
            raise ProblemError(
                f"{part} uses the random variable {variable}. A mark may stand only in the size of a Jump, "
                "and then in the generator too. Remove it here, or use a parameter."
            )
        if marks[variable] is None:
            raise ProblemError(
                f"{part} uses the mark {variable}, which several sources draw. Give each its own mark."
            )
    return expr.xreplace({variable: marks[variable] for variable in variables}) if variables else expr


def read_expression(given: Any, part: str, marks: Marks | None = None) -> sp.Expr:
    """One exact expression, which may use `marks`. `part` names the argument in messages."""
    if isinstance(given, Process):
        given._refuse()
    if isinstance(given, str):
        raise ProblemError(
            f"{part} is the string {given!r}. Write a SymPy expression without quotes, such as sin(t + x)."
        )
    if (callable(given) and not isinstance(given, sp.Expr)) or isinstance(given, sp.Lambda):
        raise ProblemError(
            f"{part} is a function or lambda. Write a SymPy expression in t and x, such as sin(t + x)."
        )
    if isinstance(given, np.floating):
        given = float(str(given))
    try:
        expr = sp.sympify(given, strict=True)
    except sp.SympifyError:
        expr = None
    if not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise ProblemError(
            f"{part} must be a number or a SymPy expression, not {given!r}. "
            "For a condition use Piecewise((1, x > 0), (0, True)), and for a power use **."
        )
    if expr.is_Rational:
        return expr
    _check_size(expr, part)
    expr = _with_marks(with_lazy_extremes(expr), part, marks or {})
    if expr.has(sp.Float):
        _check_floats(expr, part)
        crumbs = {term: sp.S.Zero for term in expr.atoms(sp.Mul) if _is_rounding_crumb(term.args[0])}
        expr = expr.xreplace(crumbs | {number: exact_number(number) for number in expr.atoms(sp.Float)})
    _check_limits(expr, part)
    expr = rebound(written_out(expr, part, MAX_NODES))
    _check_size(expr, part)
    return expr


def is_sequence(given: Any) -> bool:
    return isinstance(given, list | tuple | sp.Tuple | sp.MatrixBase | sp.NDimArray) or (
        isinstance(given, np.ndarray) and given.ndim > 0
    )


def read_array(given: Any, part: str, marks: Marks | None = None) -> np.ndarray:
    """An expression, a sequence or a matrix, as an array of expressions."""
    if not is_sequence(given):
        return np.array(
            read_expression(given.item() if isinstance(given, np.ndarray) else given, part, marks)
        )
    rows = [read_array(row, part, marks) for row in (given.tolist() if hasattr(given, "tolist") else given)]
    if len({row.shape for row in rows}) != 1:
        raise ProblemError(
            f"{part} is empty or has rows of different lengths. Give every row the same shape."
        )
    return np.stack(rows)
