"""Points at which to look for a residual that is not zero. Sampling refutes, and never proves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np
import sympy as sp

from ..kernels.kernel import Kernel, Signature
from ..language.branches import on_join, on_side, switches
from ..language.delays import landmarks
from ..language.enclosure import Interval, Unresolved, enclose
from ..numerics.arrays import Array
from ..numerics.roots import changes
from .algebra.normal_form import is_zero
from .algebra.points import Point, between, compare, sign_at
from .algebra.region import Region

_DEVIATIONS = tuple(map(sp.Rational, ("1/97", "-3/7", "8/7", "-13/7", "22/7", "-31/7")))
"""From x0, in units of the state's scale. Sevenths avoid the round numbers at which users put joins."""
_DISTANCES = tuple(sp.Rational(23, 17) * 10**k for k in (1, 2, 3, 6))
"""The far field, in the same units. Their inverses give the approach to a finite end."""
_GENERAL, _SPECIAL = 12, 150
"""The most points of one kind in a thorough search: ordinary ones, and those where a residual can hide."""
_MAX_LANDMARKS = 40
_ZEROS_PER_MARK = 4
"""So that a periodic switch does not crowd out a single far bump."""
_WITH_QUADRATURE = 3
"""Points of each kind for a residual with an integral, which costs a second at each."""
_DEEP_DIGITS = 1500
"""For one last point, to see a residual that is tiny everywhere."""
_NEGLIGIBLE = 1e-12
"""An interval around zero that is wider than this says nothing."""


@dataclass(frozen=True)
class Spread:
    """Where the state starts on each axis, and about how far it moves by T. It comes near the `visited`."""

    centre: Mapping[sp.Symbol, sp.Rational] = field(default_factory=dict)
    scale: Mapping[sp.Symbol, sp.Rational] = field(default_factory=dict)
    visited: tuple[Point, ...] = ()


def general_points(region: Region) -> Iterator[Point]:
    for n in range(1, 200):
        fractions = [sp.Rational(1 + (n * step) % 96, 97) for step in (59, 37, 71, 23)]
        yield {
            symbol: between(*span, fraction)
            for (symbol, span), fraction in zip(region.spans.items(), fractions)
        }


def near_start(region: Region, spread: Spread) -> Iterator[Point]:
    """On the state's own scale, and then a thousand times closer to x0."""
    axes = [symbol for symbol in region.spans if symbol in spread.centre]
    for n, base in enumerate(islice(general_points(region), len(_DEVIATIONS) + 2 if axes else 0)):
        shrink = 1 if n < len(_DEVIATIONS) else 1000
        steps = (_DEVIATIONS[(n + 2 * j) % len(_DEVIATIONS)] / shrink for j in range(len(axes)))
        yield base | {x: spread.centre[x] + spread.scale[x] * step for x, step in zip(axes, steps)}


def _near_ends(region: Region, spread: Spread) -> Iterator[Point]:
    for distance, base in zip(_DISTANCES, general_points(region)):
        for symbol, span in region.spans.items():
            centre, scale = spread.centre.get(symbol, 0), max(spread.scale.get(symbol, 1), 1)
            for end, side in zip(span, (-1, 1)):
                if end.is_infinite:
                    yield base | {symbol: centre + side * scale * distance}
                else:
                    yield base | {symbol: between(*sorted((end, end + (base[symbol] - end) / distance)))}


def zeros_along(marks: list[sp.Expr], region: Region, base: Point) -> Iterator[tuple[sp.Symbol, list[float]]]:
    """For each axis, the nearest few points at which each mark changes sign on the line through `base`."""
    symbols = tuple(region.spans)
    kernel = Kernel(marks, Signature(clocks=symbols), "residual", strict=False)

    def along(symbol: sp.Symbol, at: Array) -> Array:
        return kernel.at(*(at if each == symbol else float(base[each]) for each in symbols))

    reach = np.concatenate([np.linspace(0.01, 10, 200), np.geomspace(10.1, 1e18, 200)])
    for symbol, (low, high) in region.spans.items():
        centre = float(base[symbol])
        samples = np.unique(np.clip([*(centre - reach), centre, *(centre + reach)], float(low), float(high)))
        with np.errstate(all="ignore"):
            rows, crossings = changes(partial(along, symbol), samples)
        found = (crossings[rows == row].tolist() for row in range(len(marks)))
        nearest = (sorted(zeros, key=lambda zero: abs(zero - centre))[:_ZEROS_PER_MARK] for zeros in found)
        yield symbol, sorted(set(chain.from_iterable(nearest)))


def _near_landmarks(expr: sp.Expr, region: Region, spread: Spread) -> Iterator[Point]:
    """Points beside and between the zeros of every switch and inner sum, along each axis, however far out."""
    symbols = set(region.spans)
    marks = [key - end for key, span in region.levels.items() for end in span if not end.is_infinite]
    marks = [m for m in marks + landmarks([expr], symbols, symbols) if not m.has(sp.Integral)]
    bases = chain(islice(general_points(region), 3), islice(near_start(region, spread), 1))
    for base in bases if marks else ():
        for symbol, zeros in zeros_along(marks[:_MAX_LANDMARKS], region, base):
            low, high = region.spans[symbol]
            inside = (z for z in map(sp.Rational, zeros) if compare(z, low) == compare(high, z) == 1)
            cuts = [low, *inside, high]
            for span in pairwise(dict.fromkeys(cuts)) if len(cuts) > 2 else ():
                for fraction in sp.Rational(1, 2), sp.Rational(1, 200):
                    yield {**base, symbol: between(*span, fraction)}
            for root in cuts[1:-1]:
                near = root + (1 + abs(root)) / 10**9
                yield {**base, symbol: between(root, near if compare(high, near) == 1 else high)}


def _digits(expr: sp.Expr) -> int:
    """Enough to see the smallest constant that the user wrote beside the largest."""
    bits = max((max(abs(n.p), n.q).bit_length() for n in expr.atoms(sp.Rational)), default=0)
    return 50 + int(0.7 * bits)


def trials(expr: sp.Expr, region: Region, spread: Spread, thorough: bool) -> Iterator[tuple[Point, int]]:
    """Points in the region, each with a precision: two, or if `thorough` wherever a residual can hide."""
    slow = expr.has(sp.Integral)
    digits = 30 if slow else _digits(expr)
    if not region.spans:
        yield from [({}, digits)] + [({}, _DEEP_DIGITS)] * (thorough and not slow)
        return
    general = islice(general_points(region), 10 * _GENERAL if thorough else 20)
    kinds: list[tuple[Iterator[Point], int]] = [(general, _GENERAL if thorough else 2)]
    if thorough:
        kinds += [
            (near_start(region, spread), _GENERAL),
            (iter(spread.visited), _SPECIAL),
            (_near_landmarks(expr, region, spread), _SPECIAL),
        ]
        kinds += [] if slow else [(_near_ends(region, spread), _SPECIAL)]
    tried = []
    for points, count in kinds:
        for point in islice(filter(region.holds_at, points), min(count, _WITH_QUADRATURE) if slow else count):
            tried.append(point)
            yield point, digits
    if thorough and not slow:
        yield from ((point, _DEEP_DIGITS) for point in tried[:1])


def _around(expr: sp.Expr, point: Point) -> sp.Expr:
    """`expr` near the point, without the switches that keep one sign there, or vanish all around it."""
    undecided = set[sp.Expr]()
    while keys := [key for key in switches([expr]) if key not in undecided and not key.has(sp.Integral)]:
        if sign := sign_at(keys[0], point):
            expr = on_side(expr, keys[0], sign == 1)
        elif is_zero(keys[0], Region({})):
            expr = on_join(expr, keys[0])
        else:
            undecided.add(keys[0])
    return expr


def value_at(expr: sp.Expr, point: Point, digits: int) -> Interval | None:
    """An interval that excludes zero, or a narrow one around it. Otherwise None. It may be `Undefined`."""
    value = _telling_value(expr, point, digits)
    # Intervals cannot show that a switch is exactly zero, as it is where a delay has vanished.
    if value is None and (local := _around(expr, point)) != expr:
        return _telling_value(local, point, digits)
    return value


def _telling_value(expr: sp.Expr, point: Point, digits: int) -> Interval | None:
    try:
        value = enclose(expr, point, digits, hull=True)
    except Unresolved:
        return None
    return value if 0 not in value or value.delta < _NEGLIGIBLE else None
