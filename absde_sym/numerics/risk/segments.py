"""Rows of a piecewise smooth function at uniform nodes, cut at its joins into smooth segments."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..heaviside import StepRule, crossings


@dataclass(frozen=True)
class Segments:
    """Segment i lies in `row[i]` between the positions `low[i]` and `high[i]`, counted in nodes.

    `values[i]` continues its formula to every node. A row's outer ends lie beyond its nodes.
    """

    row: Array
    low: Array
    high: Array
    values: Array

    def of(self, chosen: Array) -> "Segments":
        """Those of the rows where `chosen` is true, with these rows counted anew."""
        kept = chosen[self.row]
        return Segments(
            (np.cumsum(chosen) - 1)[self.row[kept]], self.low[kept], self.high[kept], self.values[kept]
        )


def forcing(sides: Iterator[bool | None], switch: Array) -> Array | None:
    """The rule that puts each switch in turn on a given side everywhere."""
    side = next(sides)
    return None if side is None else float(side) - (switch > 0)


def at_joins(switches: Iterable[Array], shape: tuple[int, ...], order: int) -> tuple[Array, ...]:
    """Cut rows of nodes wherever a switch of that shape changes sign.

    For each segment in order: its row, its two ends, and the switch at which it starts, or -1 for the first.
    """
    count, nodes = shape
    found = [(np.arange(count), np.full(count, -1.0)), *(crossings(each, order)[:2] for each in switches)]
    which = np.repeat(np.arange(-1, len(found) - 1), [len(rows) for rows, _ in found])
    row, low = map(np.concatenate, zip(*found))
    if len(found) > 1:
        by_place = np.lexsort((low, row))
        row, low, which = row[by_place], low[by_place], which[by_place]
    return row, low, np.where(np.append(which, -1)[1:] < 0, nodes, np.roll(low, -1)), which


def cut(evaluate: Callable[[StepRule], Array], order: int) -> tuple[Array, Segments]:
    """The function's values, with all but the last axis flattened into rows, and its segments.

    `evaluate` must meet its switches in the same order every time.
    """
    switches: list[Array] = []
    shaped = evaluate(switches.append)
    values = shaped.reshape(-1, shaped.shape[-1])
    count, nodes = values.shape
    live = {
        i: np.broadcast_to(s, shaped.shape).reshape(values.shape)
        for i, s in enumerate(switches)
        if np.shape(s)[-1:] > (2,)
    }
    if not live:
        return values, Segments(np.arange(count), np.full(count, -1.0), np.full(count, float(nodes)), values)
    row, low, high, which = at_joins(live.values(), values.shape, order)
    flips = np.cumsum(which[:, None] == np.arange(len(live)), axis=0)
    first = np.array([switch[:, 0] > 0 for switch in live.values()]).T
    sides = first[row] ^ ((flips - flips[which < 0][row]) % 2 == 1)
    continued, partial_rows = values[row], np.flatnonzero(high - low <= nodes)
    patterns = sides[partial_rows]
    for pattern in set(map(tuple, patterns.tolist())):
        chosen = partial_rows[(patterns == pattern).all(axis=1)]
        side_of = dict(zip(live, pattern))
        forced = evaluate(partial(forcing, map(side_of.get, range(len(switches)))))
        continued[chosen] = forced.reshape(values.shape)[row[chosen]]
    return values, Segments(row, low, high, continued)
