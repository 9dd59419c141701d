"""Look for a point at which an expression is certainly not zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise

import numpy as np
import sympy as sp

from ..kernels.enclosure import Interval, Undefined, Unresolved, enclose
from ..kernels.kernel import Kernel, Signature
from ..language.delays import landmarks
from ..numerics.arrays import Array
from ..numerics.roots import roots
from .region import Region, between

Point = dict[sp.Symbol, sp.Expr]


@dataclass
class Samples:
    """What evaluation at some points showed."""

    witness: tuple[Point, Interval] | None = None
    zeros: int = 0
    undefined: tuple[Point, sp.Expr] | None = None


def _general_points(region: Region) -> Iterator[Point]:
    for n in range(1, 200):
        fractions = [sp.Rational(1 + (n * step) % 96, 97) for step in (59, 37, 71, 23)]
        yield {
            symbol: between(*span, fraction)
            for (symbol, span), fraction in zip(region.spans.items(), fractions)
        }


def _near_landmarks(expr: sp.Expr, region: Region) -> Iterator[Point]:
    """Points beside and between the zeros of every switch and inner sum, along each axis, however far out."""
    symbols = tuple(region.spans)
    marks = [key - end for key, span in region.levels.items() for end in span if end.is_finite]
    marks = [m for m in marks + landmarks([expr], set(symbols), set(symbols)) if not m.has(sp.Integral)]
    if not marks:
        return
    kernel = Kernel(marks[:40], Signature(clocks=symbols), "residual", strict=False)

    def along(base: Point, symbol: sp.Symbol, at: Array) -> Array:
        with np.errstate(all="ignore"):
            return kernel.at(*(at if each == symbol else float(base[each]) for each in symbols))

    reach = np.concatenate([np.linspace(0.01, 10, 200), np.geomspace(10.1, 1e18, 200)])
    for base in islice(_general_points(region), 3):
        for symbol, (low, high) in region.spans.items():
            centre = float(base[symbol])
            samples = np.unique(
                np.clip([*(centre - reach), centre, *(centre + reach)], float(low), float(high))
            )
            found = roots(partial(along, base, symbol), samples)
            nearest = sorted(sorted(found, key=lambda root: abs(root - centre))[:12])
            cuts = [low, *(root for root in map(sp.Rational, nearest) if low < root < high), high]
            for span in pairwise(cuts) if len(cuts) > 2 else ():
                for fraction in sp.Rational(1, 2), sp.Rational(1, 200):
                    yield {**base, symbol: between(*span, fraction)}
            for root in cuts[1:-1]:
                yield {**base, symbol: between(root, min(high, root + (1 + abs(root)) / 10**9))}


def _digits(expr: sp.Expr) -> int:
    """Enough to see the smallest constant that the user wrote beside the largest."""
    bits = max((max(abs(n.p), n.q).bit_length() for n in expr.atoms(sp.Rational)), default=0)
    return 50 + int(0.7 * bits)


def sample(expr: sp.Expr, region: Region, count: int, thorough: bool) -> Samples:
    """Evaluate at `count` general points of the region, and if `thorough` wherever a residual can hide."""
    result, slow = Samples(), expr.has(sp.Integral)
    digits = 30 if slow else _digits(expr)
    general = list(islice(filter(region.holds_at, islice(_general_points(region), 10 * count)), count))
    trials = [(point, digits) for point in general[: 3 if slow else count]]
    if thorough:
        trials += [
            (point, digits)
            for point in islice(filter(region.holds_at, _near_landmarks(expr, region)), 4 if slow else 150)
        ]
        trials += [(point, 1500) for point, _ in trials[:2] if not slow]
    for point, precision in trials:
        try:
            value = enclose(expr, point, precision)
        except Undefined as fault:
            result.undefined = result.undefined or (point, fault.culprit)
            continue
        except Unresolved:
            continue
        if 0 not in value:
            return Samples((point, value))
        result.zeros += bool(value.delta < 1e-12)
    return result


def first_undefined(expr: sp.Expr, region: Region) -> sp.Expr | None:
    """A part of `expr` that is not real at one of some general points."""
    can_fail = expr.has(sp.log, sp.asin, sp.acos, sp.acosh, sp.atanh) or any(
        not p.exp.is_Integer for p in expr.atoms(sp.Pow)
    )
    for point in islice(_general_points(region), 12 if can_fail else 0):
        try:
            enclose(expr, point, 20)
        except Undefined as fault:
            return fault.culprit
        except Unresolved:
            continue
    return None
