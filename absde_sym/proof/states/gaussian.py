"""The range of a state that is Gaussian, directly or after taking logarithms."""

import math
import sys
from dataclasses import replace

import sympy as sp

from ...language.branches import Branch, branched, readable
from ...language.constants import as_float
from ...language.equation import Equation
from ...language.joins.periodic import Nearest
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.cases import cases, is_clear, is_rarely_zero, is_real
from ..algebra.growth import BOUNDED, Growth
from ..algebra.hazards import hazards
from ..algebra.no_rule import NoRule
from ..algebra.normal_form import is_zero
from ..algebra.points import LINE
from ..algebra.region import Region, enclosed, sign_on
from .normal_law import bent, directions, normal_law, straightened
from .state import End, State

_SAFETY = 1 - 1e-9
"""Covers the rounding of the few float operations in a bound."""
_LARGEST_EXPONENT = 700
"""The exponential of a larger number is no float."""


def _is_regular(rows: sp.Matrix, clock: Region) -> bool:
    """Whether the rows are independent at almost every time."""
    spread = (rows if rows.is_square else rows * rows.T).det(method="berkowitz")
    return is_rarely_zero(sp.factor(spread) if spread.is_polynomial() else sp.expand(spread), clock)


def _fills(affine: AffineState, clock: Region) -> bool:
    d = affine.noise.rows
    if d == 1:
        return all(is_rarely_zero(*case) for case in cases(branched(affine.noise[0]), clock))

    def spreads(entries: sp.Tuple, part: Region) -> bool:
        slope, noise = sp.Matrix(d, d, entries[: d * d]), sp.Matrix(d, d, entries[d * d :])
        return _is_regular(noise, part) or _is_regular(directions(slope, noise), part)

    return all(spreads(*case) for case in cases(branched(sp.Tuple(*affine.slope, *affine.noise)), clock))


def _basis(affine: AffineState, clock: Region) -> tuple[sp.Matrix, tuple[int, ...]] | None:
    """Rows that span the directions of the noise at every time, and the axes on which they are units."""
    own = branched(sp.Tuple(*affine.slope, *affine.noise))
    if own.has(Branch, Nearest) or not all(is_clear(each, clock) for each in hazards(own)):
        return None
    reached = directions(affine.slope, affine.noise)
    basis, free = reached.T.rref(simplify=True)
    basis, spanning = basis[: len(free), :], reached[list(free), :]
    is_spanned = all(is_zero(gap, clock) for gap in reached - basis.T * spanning)
    is_continuous = all(sign_on(each.guard, clock.box(each.guard)) for each in hazards(sp.Tuple(*basis)))
    if is_spanned and is_continuous and (not free or _is_regular(spanning, clock)):
        return basis, free
    return None


def _pinned(equation: Equation, affine: AffineState, clock: Region) -> dict[sp.Symbol, sp.Expr] | None:
    """Where the noise is singular, some coordinates as functions of t and the others."""
    if sp.Tuple(affine.slope, affine.offset, affine.noise).free_symbols - {t}:
        return None
    if (found := _basis(affine, clock)) is None:
        return None
    try:
        flow, shift, _ = normal_law(replace(affine, noise=0 * affine.noise), sp.S.Zero, t)
    except NoRule:
        return None
    basis, free = found
    mean = flow * straightened(affine, equation.x0) + shift
    if mean.has(sp.Integral):
        return None
    values = bent(affine, mean + basis.T * (straightened(affine, equation.x) - mean)[list(free), :])
    return {x: value for j, (x, value) in enumerate(zip(equation.x, values)) if j not in free}


def _square_moments(affine: AffineState, clock: Region) -> float:
    """In one dimension, 1/(2v) for a bound v on the variance, by Borell's inequality. Otherwise 0."""
    parts = [branched(affine.noise[0] ** 2), branched(affine.slope[0])]
    variance, rate = (enclosed(part, clock.box(part)) for part in parts)
    if affine.logs != (False,) or variance is None or rate is None:
        return 0.0
    span = as_float(clock.spans[t][1])
    exponent = 2 * max(float(rate.b), 0.0)
    if not exponent * span < _LARGEST_EXPONENT or not variance.b > 0:
        return 0.0
    return _SAFETY / max(2 * float(variance.b) * span * math.exp(exponent * span), sys.float_info.min)


def gaussian_state(equation: Equation, affine: AffineState, clock: Region) -> State:
    """It has every moment, provided that its coefficients are bounded on [0, T]."""
    spans = tuple((sp.S.Zero, sp.oo) if log else LINE for log in affine.logs)
    ends = tuple(
        End(axis, at, side, gaussian_tail=not affine.logs[axis])
        for axis, span in enumerate(spans)
        for at, side in zip(span, (1, -1))
    )
    growth = Growth(clock, clock=(t, equation.T))
    for entry in map(branched, (*affine.slope, *affine.offset, *affine.noise)):
        if growth.of(entry) != BOUNDED or not all(is_real(each, clock) for each in hazards(entry)):
            fault = f"the state's coefficient {readable(entry)} is not shown to be real and bounded on [0, T]"
            return State(spans, ends, affine, fills=False, fault=fault)
    if _fills(affine, clock):
        return State(spans, ends, affine, square_moments=_square_moments(affine, clock))
    pinned = _pinned(equation, affine, clock)
    return State(spans, ends, affine, pinned or {}, fills=bool(pinned))
