"""A piecewise smooth function on a lattice, as its switches and the continuation of each piece."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, repeat

import numpy as np

from ..arrays import Array
from ..heaviside import StepRule, pointwise
from .segments import forcing

Function = Callable[[StepRule], Array]
"""It must meet its switches in the same order every time."""

_ROUNDING = 1e-14
"""Of the largest value: a piece that varies by less is constant."""
_MOST_SWITCHES = 62
"""The bits of a code. Any further ones are not located."""


def flat(values: Array) -> Array:
    return values.reshape(len(values), -1)


def codes_of(switches: Iterable[Array], shape: tuple[int, ...] = ()) -> Array:
    """Bit i of a code says that switch i is positive. `shape` is that of the codes if there is no switch."""
    bits = ((switch > 0).astype(np.int64) << i for i, switch in enumerate(switches))
    return sum(bits, np.zeros(shape, np.int64))


@dataclass(frozen=True)
class Pieces:
    """Arrays have an axis of rows and then the lattice's.

    `piece` maps a code to that piece's formula at every node.
    """

    switches: list[Array]
    piece: Callable[[int], Array]

    @cached_property
    def codes(self) -> Array:
        return codes_of(self.switches)

    @cached_property
    def present(self) -> list[int]:
        """The codes of the pieces that hold at some node."""
        codes = np.ravel(self.codes)
        return np.unique(np.append(codes[0], codes[1:][codes[1:] != codes[:-1]])).tolist()

    @cached_property
    def values(self) -> Array:
        values = self.piece(self.present[0])
        for code in self.present[1:]:
            values = np.where(self.codes == code, self.piece(code), values)
        return values

    def mapped(self, change: Callable[[Array], Array]) -> "Pieces":
        """After a linear `change` of the rows or the nodes."""
        return Pieces(list(map(change, self.switches)), cache(lambda code: change(self.piece(code))))

    def of(self, rows: Array) -> "Pieces":
        return self.mapped(lambda values: values[rows])

    def negated(self) -> "Pieces":
        return Pieces(self.switches, cache(lambda code: -self.piece(code)))


def _evened(values: Array, size: Array) -> Array:
    """With the rows that vary only by rounding made constant, so that they are atoms."""
    rows = flat(values)
    even = np.ptp(rows, axis=1) <= _ROUNDING * size
    return np.where(even[:, None], rows[:, :1], rows).reshape(values.shape) if even.any() else values


def _is_live(switch: Array, axes: int) -> bool:
    return max(np.shape(switch)[-axes:], default=1) > 2


def _switches(evaluate: Function, axes: int) -> tuple[Array, list[Array]]:
    """The function's values, and those of its switches that vary over the nodes."""
    met: list[Array] = []
    values = evaluate(met.append)
    live = [np.broadcast_to(each, values.shape) for each in met if _is_live(each, axes)]
    return values, live[:_MOST_SWITCHES]


def switch_of(index: int, sign: int, evaluate: Function, axes: int) -> Function:
    """One of the switches times a sign, as a smooth function."""
    return lambda _: sign * _switches(evaluate, axes)[1][index]


def on_sides(code: int, evaluate: Function, axes: int) -> Function:
    """One of the pieces, as a smooth function."""

    def piece(_: StepRule) -> Array:
        sides = chain((bool(code >> bit & 1) for bit in range(_MOST_SWITCHES)), repeat(None))
        return evaluate(lambda switch: forcing(sides, switch) if _is_live(switch, axes) else None)

    return piece


def in_pieces(evaluate: Function, axes: int, arranged: Callable[[Array], Array]) -> tuple[Array, Pieces]:
    """The values and the pieces of a function whose last `axes` axes are those of the nodes.

    `arranged` puts such values in rows.
    """
    shaped, switches = _switches(evaluate, axes)
    values = arranged(shaped)
    if not switches:
        return values, Pieces([], lambda _: values)
    size = np.abs(flat(values)).max(axis=1)
    piece = cache(lambda code: _evened(arranged(on_sides(code, evaluate, axes)(pointwise)), size))
    return values, Pieces(list(map(arranged, switches)), piece)
