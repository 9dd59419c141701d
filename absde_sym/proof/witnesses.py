"""Search for a witness: a reachable point at which an identity, as it was first stated, certainly fails."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import sympy as sp

from ..language.branches import Branch, on_side, switches
from ..language.enclosure import Interval, Undefined
from .algebra.points import Point, sign_at
from .algebra.region import Box, Region, enclosed, sign_on
from .claims import Claims, Identity
from .reachability import is_reachable, visited
from .sampling import Spread, general_points, near_start, trials, value_at, zeros_along
from .verdict import Witness

_BRACKET = 1e-9
"""The relative width of the interval in which a join with no closed form is enclosed."""


@dataclass
class Search:
    """What evaluation at some points showed."""

    witness: Witness | None = None
    zeros: int = 0
    excused: int = 0
    unreachable: bool = False
    """Whether the identity fails at a point that is not known to be reachable."""
    undefined: sp.Expr | None = None


Excuse = Callable[[Claims, Identity, Point, Interval], bool]


def _short(number: sp.Expr) -> sp.Rational:
    return number if number.is_Rational else sp.Rational(str(number.evalf(12)))


def _spread_of(claims: Claims) -> Spread:
    """The scale is that of the noise and the drift at the start, or 1 where both vanish."""
    equation, scale = claims.equation, {}
    start = {claims.t: claims.T / 2, **dict(zip(claims.x, equation.x0))}
    for j, x in enumerate(claims.x):
        moves = [*(each * sp.sqrt(claims.T) for each in equation.sigma[j, :]), equation.drift[j] * claims.T]
        sizes = [abs(claims.inside(move).xreplace(start).evalf(3)) for move in moves]
        largest = max((size for size in sizes if size.is_Float and size.is_finite), default=0)
        scale[x] = sp.Rational(str(largest)) or sp.S.One
    return Spread(dict(zip(claims.x, map(_short, equation.x0))), scale)


def _witness(claims: Claims, identity: Identity, point: Point, value: Interval) -> Witness:
    witness = Witness({claims.outward[symbol]: point[symbol] for symbol in claims.region.spans})
    witness.condition, witness.equation = identity.condition, identity.equation
    witness.regime = claims.regime if claims.whole.rates else None
    witness.value = sp.oo if identity.is_pole else sp.Float(sp.Float(value.mid._mpi_[0], 30), 6)
    return witness


def search(
    claims: Claims, identity: Identity, piece: sp.Expr, region: Region, excuse: Excuse, thorough: bool
) -> Search:
    """Sample one case of an identity. The case only suggests points: the identity itself decides."""
    result = Search()
    spread = replace(_spread_of(claims), visited=tuple(visited(claims, identity))) if thorough else Spread()
    for free, digits in trials(piece, region, spread, thorough):
        try:
            value = value_at(piece, free, digits)
            if value is not None and 0 not in value and piece != identity.expr:
                value = value_at(identity.expr, free, digits)
        except Undefined as fault:
            result.undefined = result.undefined or fault.culprit
            continue
        if value is None or 0 in value:
            result.zeros += value is not None
            continue
        point = free | {symbol: at.xreplace(free) for symbol, at in identity.fixed.items()}
        if not (identity.refutes and is_reachable(claims, point, identity.condition == "smoothness")):
            result.unreachable = True
        elif excuse(claims, identity, free, value):
            result.excused += 1
        else:
            return Search(_witness(claims, identity, point, value))
    return result


def _brackets(claims: Claims, key: sp.Expr) -> Iterator[tuple[Point, dict[sp.Symbol, list[float]]]]:
    """Reachable points, each with a tiny box in which `key` certainly changes sign."""
    region = claims.region
    bases = chain(islice(near_start(region, _spread_of(claims)), 1), islice(general_points(region), 2))
    for base in ({s: sp.Rational(float(at)) for s, at in each.items()} for each in bases):
        for symbol, zeros in zeros_along([key], region, base):
            for zero in zeros:
                ends = [zero + side * _BRACKET * (1 + abs(zero)) for side in (-1, 1)]
                sides = [base | {symbol: sp.Rational(end)} for end in ends]
                changes_sign = {sign_at(key, side) for side in sides} == {1, -1}
                if changes_sign and all(is_reachable(claims, side) for side in sides):
                    box = {s: [float(at)] * 2 for s, at in base.items()} | {symbol: ends}
                    yield base | {symbol: sp.Rational(zero)}, box


def _may_be_pushed(claims: Claims, i: int, box: Box, direction: int | None) -> bool:
    """Whether an obstacle may touch u in the box, to push it up (1), down (-1) or either way."""
    return any(
        side is not None and direction != -sign and sign_on(claims.exact[i] - side, box) != sign
        for sign, side in zip((1, -1), claims.sides[i])
    )


def _is_reflection(
    claims: Claims, i: int, key: sp.Expr, x: sp.Symbol | None, jump: Interval, box: Box
) -> bool:
    """Whether an obstacle may account for a jump of u, or of its slope in `x`."""
    if x is None:
        return not claims.is_shaken(key) and _may_be_pushed(claims, i, box, None)
    across = sign_on(key.diff(x), box)
    direction = across and across * (-1 if jump.a > 0 else 1)
    return claims.is_always_reflected(i) and _may_be_pushed(claims, i, box, direction)


def search_joins(claims: Claims) -> tuple[Witness, sp.Expr] | None:
    """A jump of u or of its slope at a join with no closed form: the two sides have disjoint intervals."""
    for i, u in enumerate(claims.exact if not claims.pinned else ()):
        for key in (key for key in switches([u]) if key.free_symbols and not key.has(Branch, sp.Integral)):
            for point, box in _brackets(claims, key):
                for x in (None, *(x for x in claims.x if key.has(x) and claims.is_shaken(key))):
                    part = u if x is None else u.diff(x)
                    above, below = (on_side(part, key, side) for side in (True, False))
                    values = enclosed(above, box), enclosed(below, box)
                    if values[0] is None or values[1] is None or 0 in (jump := values[0] - values[1]):
                        continue
                    if not _is_reflection(claims, i, key, x, jump, box):
                        return _witness(claims, Identity("smoothness", i, part), point, jump), above - below
    return None
