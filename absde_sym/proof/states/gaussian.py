"""The range of a state that is Gaussian, directly or after taking logarithms."""

import sympy as sp

from ...language.branches import branched, readable
from ...language.equation import Equation
from ...language.state import AffineState
from ...language.symbols import t
from ..algebra.cases import cases, is_rarely_zero, is_real
from ..algebra.growth import BOUNDED, Growth
from ..algebra.hazards import hazards
from ..algebra.points import LINE
from ..algebra.region import Region
from .state import End, State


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
        return State(spans, ends, affine)
    pinned = _pinned(equation, affine)
    return State(spans, ends, affine, pinned or {}, fills=bool(pinned))
