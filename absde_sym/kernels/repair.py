"""Recompute, with more care, the values for which float64 gave NaN or infinity."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..language.branches import Branch, Uncovered, readable
from ..language.enclosure import Undefined, Unresolved, contexts, enclose
from ..language.joins.periodic import Nearest
from ..numerics.arrays import Array
from .cancellation import without_cancellation
from .extended import OPERATIONS, extended, lifted
from .printing import namespace_for, to_function
from .scaling import with_constants_in_range

Careful = Callable[..., tuple[Array, Array]]
"""From a column for each symbol to the values, and their errors in units of max(1, their size)."""

_ACCURATE = 1e-11
"""The error that the fast path also lets pass. A larger one is worth the cost of intervals."""
_USABLE = 1e-7
"""The error of a square root at a rounded zero. It stands if intervals can do no better."""
_DIGITS = 250
"""Enough for a limit at a zero of order five, approached to within `_NEARER`."""
_FEW_DIGITS = 20
"""Enough to hold a float64 exactly."""
_NEAR, _NEARER = 1e-30, 1e-36
"""Offsets from a 0/0, small enough for a square root of them to vanish in float64."""
_SAME_LIMIT = 1e-13
"""How well the values at the two offsets must agree."""
_NARROW, _ZERO = 1e-17, 1e-30
"""An interval this narrow, relative to its middle or to what counts as zero, fixes a float64."""


def _is_not_real(expr: sp.Expr, point: Mapping[sp.Symbol, float]) -> bool:
    try:
        enclose(expr, point, _FEW_DIGITS)
    except (Undefined, Unresolved) as fault:
        return isinstance(fault, Undefined)
    return False


def exact_value(expr: sp.Expr, point: Mapping[sp.Symbol, float], movable: Sequence[sp.Symbol]) -> float:
    """The value at `point`, or at a 0/0 its limit as the `movable` symbols approach it. NaN if neither."""
    if expr.has(sp.Integral) or not np.isfinite(list(point.values())).all():
        return np.nan
    # Some special functions take seconds to find a complex value to full precision.
    if _is_not_real(expr, point):
        return np.nan
    mp = contexts(_DIGITS)[1]

    def nearby(offset: float, direction: int = 1) -> float:
        moved = {s: mp.mpf(point[s]) + mp.mpf(offset) * (direction * i + 1) for i, s in enumerate(movable)}
        try:
            value = enclose(expr, {**point, **moved}, _DIGITS)
        except (Undefined, Unresolved):
            return np.nan
        middle = float(value.mid)
        return middle if value.delta <= _NARROW * max(abs(middle), _ZERO) else np.nan

    value = nearby(0.0)
    if not np.isnan(value):
        return value
    for side in 1.0, -1.0:
        near, nearer = nearby(side * _NEAR), nearby(side * _NEARER, 2)
        if abs(near - nearer) <= _SAME_LIMIT * max(1.0, abs(near)):
            return nearer
    return np.nan


def careful_function(expr: sp.Expr, symbols: Sequence[sp.Symbol], calls: Mapping[str, Any]) -> Careful:
    """`expr` in extended arithmetic. `calls` holds the float64 functions that stand for its integrals."""
    plain = namespace_for([expr])
    namespace = plain | OPERATIONS | {name: lifted(call) for name, call in calls.items()}
    if expr.has(Nearest):
        namespace |= {name: lifted(plain[name]) for name in ("sin", "Nearest")}
    function = to_function(symbols, [with_constants_in_range(without_cancellation(expr))], namespace)

    def careful(*columns: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            result = extended(function(*map(extended, columns))[0])
            size = np.maximum(np.abs(result.value), 1)
            error = np.where(np.isinf(size), result.relative_error, result.uncertainty / size)
            count = max(map(len, columns), default=1)
            return np.array(np.broadcast_to(result.value, count)), np.broadcast_to(error, count)

    return careful


def rescued(careful: Careful, failed: Array, columns: Sequence[Array]) -> Array:
    """The `failed` values, replaced wherever extended arithmetic has a usable one."""
    values, errors = careful(*columns)
    return np.where(errors <= _USABLE, values, failed)


def mended(
    expr: sp.Expr, careful: Careful, columns: Mapping[sp.Symbol, Array], movable: Sequence[sp.Symbol]
) -> Array:
    """Values of `expr` at a list of points: in extended arithmetic, and from intervals where that fails.

    The work stops at a point that has no value.
    """
    values, errors = careful(*columns.values())
    if expr.has(sp.Integral):
        return values
    values[~(errors <= _USABLE)] = np.nan
    failed = ~np.isfinite(values)
    for i in (*np.flatnonzero(failed), *np.flatnonzero(~failed & (errors > _ACCURATE))):
        value = exact_value(expr, {symbol: float(column[i]) for symbol, column in columns.items()}, movable)
        if np.isfinite(value):
            values[i] = value
        elif failed[i]:
            break
    return values


def diagnosis(expr: sp.Expr, point: Mapping[sp.Symbol, float]) -> str:
    """Which term has no value at `point`, and what to do about it."""
    integrals = expr.atoms(sp.Integral)
    try:
        enclose(expr.xreplace(dict.fromkeys(integrals, sp.S.One)), point)
    except (Undefined, Unresolved) as fault:
        culprit, is_complex = fault.culprit, isinstance(fault, Undefined)
        if isinstance(culprit, Uncovered) or (isinstance(culprit, Branch) and culprit.has(Uncovered)):
            return "no condition of a Piecewise covers this point. Add a default branch (value, True)."
        culprit = culprit.xreplace({s: sp.Symbol(s.name) for s in culprit.atoms(sp.Dummy)})
        if is_complex and culprit.is_Pow and culprit.exp.is_Rational and culprit.exp.q % 2:
            return (
                f"{culprit} is complex for a negative base. Use real_root({culprit.base}, {culprit.exp.q})."
            )
        cause = "is not real" if is_complex else "is infinite"
        return f"{culprit} {cause}. Keep its argument in range with Max or Piecewise, or change the data."
    if integrals:
        integral = min(map(readable, integrals))
        return f"the quadrature of {integral} does not converge. Check that it is integrable."
    return "its value overflows. Rescale the problem, or check that the solution does not blow up."
