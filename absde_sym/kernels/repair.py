"""Recompute, with more care, the values for which float64 gave NaN or infinity."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..language.branches import Branch, Uncovered, readable
from ..numerics.arrays import Array
from .enclosure import Undefined, Unresolved, contexts, enclose

MAX_EXACT_POINTS = 64
_DIGITS = 250


def exact_value(expr: sp.Expr, point: Mapping[sp.Symbol, float], movable: Sequence[sp.Symbol]) -> float:
    """The value at `point`, or at a 0/0 its limit as the `movable` symbols approach it. NaN if neither."""
    if expr.has(sp.Integral) or not np.isfinite(list(point.values())).all():
        return np.nan
    mp = contexts(_DIGITS)[1]

    def nearby(offset: float, direction: int = 1) -> float:
        moved = {s: mp.mpf(point[s]) + mp.mpf(offset) * (direction * i + 1) for i, s in enumerate(movable)}
        try:
            value = enclose(expr, {**point, **moved}, _DIGITS)
        except (Undefined, Unresolved):
            return np.nan
        middle = float(value.mid)
        return middle if value.delta <= 1e-17 * max(abs(middle), 1e-30) else np.nan

    value = nearby(0.0)
    for side in (1.0, -1.0) if np.isnan(value) else ():
        near, nearer = nearby(side * 1e-30), nearby(side * 1e-36, 2)
        if abs(near - nearer) <= 1e-13 * max(1.0, abs(near)):
            return nearer
    return value


def mended(
    expr: sp.Expr,
    careful: Callable[..., Any],
    columns: Mapping[sp.Symbol, Array],
    movable: Sequence[sp.Symbol],
) -> Array:
    """Values of `expr` at a list of points, from wider floats and then from intervals.

    `careful` is `expr` for NumPy's long doubles. The work stops at a point that has no value.
    """
    count = max((len(column) for column in columns.values()), default=1)
    wide = careful(*(column.astype(np.longdouble) for column in columns.values()))
    values = np.array(np.broadcast_to(wide, count), dtype=float)
    failed = ~np.isfinite(values)
    for i in np.argsort(~failed, kind="stable")[: count if count <= MAX_EXACT_POINTS else failed.sum()]:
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
        culprit, cause = fault.culprit, "is not real" if isinstance(fault, Undefined) else "is infinite"
        if isinstance(culprit, Uncovered) or (isinstance(culprit, Branch) and culprit.has(Uncovered)):
            return "no condition of a Piecewise covers this point. Add a default branch (value, True)."
        culprit = culprit.xreplace({s: sp.Symbol(s.name) for s in culprit.atoms(sp.Dummy)})
        if culprit.is_Pow and cause == "is not real" and culprit.exp.is_Rational and culprit.exp.q % 2:
            return (
                f"{culprit} is complex for a negative base. Use real_root({culprit.base}, {culprit.exp.q})."
            )
        return f"{culprit} {cause}. Keep its argument in range with Max or Piecewise, or change the data."
    if integrals:
        integral = min(map(readable, integrals))
        return f"the quadrature of {integral} does not converge. Check that it is integrable."
    return "its value overflows. Rescale the problem, or check that the solution does not blow up."
