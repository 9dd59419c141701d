"""The range of a state that is Gaussian, directly or after taking logarithms."""

import math

import sympy as sp

from ...language.branches import branched, readable
from ...language.equation import Equation
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.cases import cases, is_rarely_zero, is_real
from ..algebra.growth import BOUNDED, Growth
from ..algebra.hazards import hazards
from ..algebra.points import LINE
from ..algebra.region import Region, enclosed
from .state import End, State

_SAFETY = 1 - 1e-9
"""Covers the rounding of the few float operations in a bound."""
_LARGEST_EXPONENT = 700
"""The exponential of a larger number is no float."""


def _directions(affine: AffineState) -> sp.Matrix:
    """Kalman's controllability matrix, whose columns span the directions that the noise reaches."""
    return sp.Matrix.hstack(*(affine.slope**k * affine.noise for k in range(affine.noise.rows)))


def _fills(affine: AffineState, clock: Region) -> bool:
    if affine.noise.rows == 1:
        return all(is_rarely_zero(*case) for case in cases(branched(affine.noise[0]), clock))
    directions = _directions(affine)
    spreads = affine.noise.det(), (directions * directions.T).det()
    return any(clock.conditions.is_nonzero(sp.factor(each)) for each in spreads)


def _pinned(equation: Equation, affine: AffineState) -> dict[sp.Symbol, sp.Expr] | None:
    """Where the noise is singular, some coordinates as functions of t and the others."""
    d, parts = equation.d, sp.Tuple(affine.slope, affine.offset, affine.noise)
    if parts.free_symbols:
        return None
    start = [sp.log(c) if log else c for c, log in zip(equation.x0, affine.logs)]
    flow = (affine.slope.row_join(affine.offset).col_join(sp.zeros(1, d + 1)) * t).exp()
    mean = (flow * sp.Matrix([*start, 1]))[:d, :]
    if mean.has(sp.I, sp.re, sp.im):
        return None
    basis, free = _directions(affine).T.rref(simplify=True)
    now = [sp.log(x) if log else x for x, log in zip(equation.x, affine.logs)]
    pinned = {}
    for j in (j for j in range(d) if j not in free):
        value = mean[j] + sum(basis[row, j] * (now[k] - mean[k]) for row, k in enumerate(free))
        pinned[equation.x[j]] = sp.exp(value) if affine.logs[j] else value
    return pinned


def _square_moments(affine: AffineState, clock: Region) -> float:
    """In one dimension, 1/(2v) for a bound v on the variance, by Borell's inequality. Otherwise 0."""
    parts = [branched(affine.noise[0] ** 2), branched(affine.slope[0])]
    variance, rate = (enclosed(part, clock.box(part)) for part in parts)
    if affine.logs != (False,) or variance is None or rate is None:
        return 0.0
    span, exponent = float(clock.spans[t][1]), 2 * max(float(rate.b), 0.0)
    if not exponent * span < _LARGEST_EXPONENT or not variance.b > 0:
        return 0.0
    return _SAFETY / (2 * float(variance.b) * span * math.exp(exponent * span))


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
    pinned = _pinned(equation, affine)
    return State(spans, ends, affine, pinned or {}, fills=bool(pinned))
