"""Value at risk: a conditional quantile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.risk.pieces import on_sides, switch_of
from ...numerics.risk.search import Measure
from ..kernel import Kernel
from ..states.space import Space
from ..states.transition import Nodes
from .joint import Integrand, Joint
from .risk import RiskTerm
from .term import Bound, Clocks, Context

View = Callable[[Integrand, int], Integrand]
"""From the loss and its number of axes of nodes to another loss."""

_MOST_SWITCHES = 6
"""Each takes about two more quantiles, of smooth losses."""
_MISMATCH = 0.02
"""Of the difference between two pieces' quantiles. Within it, the loss's own is taken to be one of them."""


def _widened(values: Array, reach: int) -> Array:
    """The largest within so many points on each axis."""
    from scipy.ndimage import maximum_filter

    return maximum_filter(values, 2 * reach + 1, mode="nearest")


@dataclass
class _Watch:
    """A copy of a term that reports its `doubts`, and their size at each time and at the last."""

    term: "ValueAtRisk"
    sizes: dict[float, float] = field(default_factory=dict)
    last: float = 0

    def note(self, times: Array, space: Space) -> None:
        """After an evaluation. One that summed nothing has repeated the last."""
        blocks, sizes = self.term.doubts, np.full(len(times), self.last)
        if blocks:
            sizes = _sizes(blocks, len(times), space)
            blocks.clear()
        for time, size in zip(times.tolist(), sizes.tolist()):
            self.sizes[time] = max(self.sizes.get(time, 0), size)
            self.last = size

    def mean(self, T: float) -> float:
        """Over [0, T], with the size of the nearest evaluation at each time."""
        if not self.sizes:
            return 0
        times, sizes = np.array(sorted(self.sizes.items())).T
        return float(sizes @ np.diff([0, *(times[1:] + times[:-1]) / 2, T]) / T)


def _sizes(blocks: list[tuple[Nodes, Array]], count: int, space: Space) -> Array:
    """For each time, the largest doubt that a point shares with all its neighbours.

    A thinner set only marks where the quantile jumps with x. That place moves with the error, as passes show.
    """
    if not any(doubts.any() for _, doubts in blocks):
        return np.zeros(count)
    whole = np.zeros((count, *space.shape))
    for nodes, doubts in blocks:
        index = nodes.index(space.grid.d)
        whole[index] = np.maximum(whole[index], doubts)
    return np.array([(each * ~_widened(each == 0, 1)).max() for each in whole])


class Undecided:
    """Watches the quantiles of a context for levels too near the edge of an atom, or of a gap in the law.

    Every pass may then pick the same wrong side, so that their difference shows nothing.
    """

    def __init__(self, context: Context) -> None:
        self.T = context.space.T
        self.watches: dict[int, _Watch] = context.notes.setdefault(Undecided, {})

    @property
    def error(self) -> float:
        """About the most that the other sides would change the solution by."""
        return sum(watch.mean(self.T) for watch in self.watches.values())


@dataclass(frozen=True)
class ValueAtRisk(RiskTerm):
    """The lower `level`-quantile of the integrand, or of a `view` of it.

    A quantile does not smooth its loss. If that rises with a switch, the quantile is that of one piece or
    the other as the switch's own quantile is positive or not. So it has the same kink or jump in x, which
    is weighted on the grid like any other if the generator is linear in the term.
    """

    view: View | None = None

    @property
    def measure(self) -> Measure:
        return Measure(self.share, True, level=self.probability)

    def batches(self, kernel: Kernel) -> bool:
        return not (kernel.rough and self.enters_linearly)

    def _watch(self, context: Context) -> _Watch | None:
        """Its own, if the context is watched."""
        if (watches := context.notes.get(Undecided)) is None:
            return None
        # Each term has its own integrand, which its copy shares.
        if (key := id(self.integrand)) not in watches:
            watches[key] = _Watch(replace(self, doubts=[]))
        return watches[key]

    def block(self, context: Context, clocks: Clocks) -> Bound:
        if (watch := self._watch(context)) is None:
            return super().block(context, clocks)
        bound = Joint.block(watch.term, context, clocks)

        def rows(now: Array, means: Sequence[Array], floor: bool) -> Array:
            values = bound(now, means, floor)
            # Rows that were summed one by one have been noted.
            if watch.term.doubts:
                watch.note(clocks[0], context.space)
            return values

        return rows

    def over_paths(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
    ) -> Array:
        if (watch := self._watch(context)) is None:
            return super().over_paths(context, clocks, times, present, fields)
        values = Joint.over_paths(watch.term, context, clocks, times, present, fields)
        watch.note(np.ravel(clocks[0]), context.space)
        return values

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space) -> Array:
        return super().reduce(self.view(integrand, nodes.axes) if self.view else integrand, nodes, space)

    def summed(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
    ) -> Array:
        values, tally = self.tallied(context, clocks, times, present, fields)
        leanings = np.sum(tally.leanings, axis=0) if tally.leanings else ()
        if not (self.enters_linearly and 0 < len(leanings) <= _MOST_SWITCHES):
            return values

        def quantile(view: View) -> Array:
            viewed = replace(self, view=view, doubts=None)
            return viewed.tallied(context, clocks, times, present, fields, keep=False)[0]

        signs = np.where(np.less(leanings, 0), -1, 1).tolist()
        switches = [sign * quantile(partial(switch_of, i, sign)) for i, sign in enumerate(signs)]
        of_piece = cache(lambda code: quantile(partial(on_sides, code)))
        return values + _corrections(values, switches, of_piece, context.space)


def _corrections(
    values: Array, switches: list[Array], of_piece: Callable[[int], Array], space: Space
) -> Array:
    """Those of the joins across which `values` passes from the quantile of one piece to that of another."""
    codes = np.sum([(switch > 0) << i for i, switch in enumerate(switches)], axis=0)
    total = np.zeros(space.shape)
    for i, switch in enumerate(switches):
        if (fix := space.step_rule(switch)) is None:
            continue
        near = fix != 0
        below, above = np.zeros((2, *space.shape))
        for code in np.unique(codes[near] & ~(1 << i)).tolist():
            own = near & (codes & ~(1 << i) == code)
            below[own], above[own] = of_piece(code)[own], of_piece(code | 1 << i)[own]
        mismatch = np.abs(values - np.where(switch > 0, above, below)) * near
        differs = mismatch > _MISMATCH * _widened(np.abs(above - below), 1)
        # Only the points beside the join can show that the quantile has it.
        beside = _widened(switch > 0, 1) & _widened(switch <= 0, 1)
        total += np.where(_widened(differs & beside, space.precision.order // 2), 0, fix * (above - below))
    return total
