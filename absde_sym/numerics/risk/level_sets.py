"""The tail of a piecewise smooth loss on a lattice with any number of axes.

A sum over the nodes where the loss exceeds a level is corrected wherever a line of the lattice crosses the
level set or a join. Corrections along one axis alone fail where its lines touch such a surface. So the axes
share them, by a smooth partition of unity that favours those along the surface's normal.
"""

from collections.abc import Callable
from functools import cache
from math import prod

import numpy as np

from ..arrays import Array
from ..heaviside import corrections, crossings
from .pieces import Pieces, codes_of, flat
from .segments import at_joins

Partition = list[Array] | None
"""The share of each axis at each node, or None if there is one axis."""

_OVERSHOOT = 0.1
"""Of its range: how far a resolved function may pass its values at the nodes."""


def partition(values: Array) -> Partition:
    """By the fourth power of the slopes. A higher one hides a tangent better, but is less smooth."""
    if values.ndim == 2:
        return None
    squares = [np.square(np.gradient(values, axis=axis, edge_order=2)) for axis in range(1, values.ndim)]
    total = sum(squares) + 1e-300
    parts = [(square / total + 1e-30) ** 2 for square in squares]
    total = sum(parts)
    return [part / total for part in parts]


def _segment_codes(first: Array, line: Array, which: Array) -> Array:
    """From the code at the start of each line, and the switch that flips at the start of each segment."""
    flips = np.bitwise_xor.accumulate(np.where(which < 0, 0, 1 << which.clip(0)))
    return first[line] ^ flips ^ flips[which < 0][line]


class _Segments:
    """The lines along one axis, cut at the joins. A segment has its piece continued along the line."""

    def __init__(
        self,
        loss: Pieces,
        weights: Array,
        axis: int,
        parts_of: Callable[[bool, int], Partition],
        negligible: Array,
        order: int,
    ) -> None:
        self.order, self.count = order, weights.shape[1 + axis]
        shape = -1, self.count, prod(weights.shape[2 + axis :])
        heaviest = np.abs(weights).reshape(shape).max(axis=1)
        kept = heaviest.reshape(len(weights), -1) > negligible[:, None]
        before, after = kept.reshape(heaviest.shape).nonzero()

        def on(values: Array, lines: Array | slice) -> Array:
            return values.reshape(shape)[before[lines], :, after[lines]]

        def shared(is_switch: bool, index: int, lines: Array) -> Array:
            parts = parts_of(is_switch, index)
            return on(weights, lines) if parts is None else on(weights, lines) * on(parts[axis], lines)

        switches = [on(switch, slice(None)) for switch in loss.switches]
        line, self.low, self.high, which = at_joins(switches, (len(before), self.count), order)
        codes = _segment_codes(codes_of((each[:, 0] for each in switches), before.shape), line, which)
        self.row = kept.nonzero()[0][line]
        self.values, self.weights = np.empty((2, len(line), self.count))
        self.even = np.empty(len(line), dtype=bool)
        """Whether the piece is constant on the whole lattice."""
        for code in np.unique(codes).tolist():
            own = np.flatnonzero(codes == code)
            self.values[own] = on(loss.piece(code), line[own])
            self.weights[own] = shared(False, code, line[own])
            self.even[own] = (np.ptp(flat(loss.piece(code)), axis=1) == 0)[self.row[own]]
        # The corrections of the mass and of the weighted loss, for a step up at each end.
        self.at_low, self.at_high = np.zeros((2, 2, len(line)))
        for switch in np.unique(which[which >= 0]).tolist():
            own = np.flatnonzero(which == switch)
            _, columns, fix = corrections(self.low[own], self.count, order)
            fix *= np.take_along_axis(shared(True, switch, line[own]), columns, axis=1)
            for ends, side in (self.at_low, own), (self.at_high, own - 1):
                ends[:, side] = fix.sum(axis=1), np.vecdot(fix, self.values[side[:, None], columns])
        least, most = self.values.min(axis=1), self.values.max(axis=1)
        self.least, self.most = least - _OVERSHOOT * (most - least), most + _OVERSHOOT * (most - least)

    def corrections(self, levels: Array) -> Array:
        """Of the mass and of the weighted loss above the level of each row. A level of NaN gets none."""
        level = levels[self.row]
        whole = np.flatnonzero(self.least > level)
        cut = np.flatnonzero((self.least <= level) & (level < self.most))
        excess = self.values[cut] - level[cut, None]
        ends = self.at_low[:, cut] * (excess[:, 0] > 0) - self.at_high[:, cut] * (excess[:, -1] > 0)
        index, positions, signs = crossings(excess, self.order)
        segment = cut[index]
        _, columns, fix = corrections(positions, self.count, self.order)
        columns = columns + segment[:, None] * self.count
        fix *= self.weights.take(columns)
        roots = np.array([fix.sum(axis=1), np.vecdot(fix, self.values.take(columns))])
        # A root outside its segment acts at the nearer end.
        roots = np.where(positions < self.low[segment], self.at_low[:, segment], roots)
        roots = np.where(positions > self.high[segment], self.at_high[:, segment], roots)
        parts = np.hstack([self.at_low[:, whole] - self.at_high[:, whole], ends, signs * roots])
        owners = self.row[np.concatenate([whole, cut, segment])]
        return np.array([np.bincount(owners, part, len(levels)) for part in parts])


class LevelSets:
    """The tail of each mixture of `laws` successive rows. Lines of `negligible` weights get no correction.

    `work` counts the nodes that have been visited.
    """

    def __init__(self, loss: Pieces, weights: Array, laws: int, negligible: Array, order: int) -> None:
        @cache
        def parts_of(is_switch: bool, index: int) -> Partition:
            return partition(loss.switches[index] if is_switch else loss.piece(index))

        self.laws = laws
        self.values, self.weights = (each.reshape(len(each) // laws, -1) for each in (loss.values, weights))
        axes = range(weights.ndim - 1)
        self.axes = [_Segments(loss, weights, j, parts_of, negligible.repeat(laws), order) for j in axes]
        self.work = sum(each.values.size for each in self.axes)

    def atoms(self) -> Array:
        """The values of the constant pieces, with a row for each mixture and NaN to fill it."""
        segments, count = self.axes[0], len(self.values)
        owner, value = segments.row[segments.even] // self.laws, segments.least[segments.even]
        by_value = np.lexsort((value, owner))
        owner, value = owner[by_value], value[by_value]
        new = (np.diff(owner, prepend=-1) != 0) | (np.diff(value, prepend=np.nan) != 0)
        owner, value = owner[new], value[new]
        column = np.arange(len(owner)) - np.searchsorted(owner, owner)
        atoms = np.full((count, column.max(initial=-1) + 1), np.nan)
        atoms[owner, column] = value
        return atoms

    def __call__(self, chosen: Array, levels: Array) -> tuple[Array, Array, None]:
        every = np.full(len(self.values), np.nan)
        every[chosen] = levels
        fixes = sum(segments.corrections(every.repeat(self.laws)) for segments in self.axes)
        mass, total = np.reshape(fixes, (2, -1, self.laws)).sum(axis=2)[:, chosen]
        own = slice(None) if len(chosen) == len(every) else chosen
        excess = self.values[own] - levels[:, None]
        above = self.weights[own] * (excess > 0)
        self.work += excess.size
        return mass + above.sum(axis=1), total - levels * mass + np.vecdot(above, excess), None
