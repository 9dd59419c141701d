"""Expectations of products whose factors each read one later time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array, components
from ..kernel import Body, Kernel, Reader
from .term import Bound, Clocks, Context, Expect, PointDelay, by_row

_BATCH = 100_000
"""Values in a batch of rows: enough to hide the cost of a NumPy call, and few enough to stay in the cache."""
_FEWEST_ROWS = 3
"""Fewer rows are quicker one by one."""
_PRESENT, _OPEN, _SETTLED, _TERMINAL = range(4)
"""What a read finds: the present, a time that is still being solved, a settled one, or T or later."""


@dataclass(frozen=True)
class Product(PointDelay):
    """E[g1(s1)·g2(s2)···], by the tower property. A factor maps (x, field) at its time."""

    factors: tuple[Reader, ...]
    uses_present = False
    in_each_regime = True

    def expectation(self, context: Context, clocks: Clocks) -> Expect:
        space, time, bodies = context.space, float(clocks[0]), dict[Kernel, Body]()

        def expect(times: Sequence[float], now: Array, _: object) -> Array:
            order = sorted(range(len(times)), key=times.__getitem__) if len(times) > 1 else [0]
            value: Any = None
            while order:
                i = order.pop()
                later = times[i]
                earlier = times[order[-1]] if order else time
                kernel = self.factors[i]((later >= space.T and later > time,))
                if kernel not in bodies:
                    bodies[kernel] = kernel.bind(clocks, space.x, space.shape, space.step_rule)
                field = context.field(kernel.needs, time, later, now)
                factor = space.of_regimes(bodies[kernel](*components(field)))
                value = factor if value is None else value * factor
                if later > earlier:
                    value = space.transition.mean(earlier, later)(value)
                    context.work += space.transition.cost
            return value

        return expect

    def _most_rows(self, context: Context, reads: int) -> int:
        """In one batch. Several factors are not batched, since their order in time may change."""
        return _BATCH // (reads * context.space.grid.size) if len(self.factors) == 1 else 0

    def block(self, context: Context, clocks: Clocks) -> Bound:
        weights, laters = self.reads(context, clocks)
        if len(clocks[0]) > self._most_rows(context, weights.shape[-1]):
            return super().block(context, clocks)
        return _Batch(self.factors[0], context, clocks, weights[0], laters[0])

    def rows(self, context: Context, clocks: Clocks) -> Iterator[Bound]:
        """As many rows at once as read only what is settled by the time the first of them is asked for."""
        weights, laters = self.reads(context, clocks)
        most, earliest = self._most_rows(context, weights.shape[-1]), laters.min(axis=(0, 2))
        earliest = np.where(earliest > clocks[0], earliest, -np.inf).tolist()
        rows = list(by_row(clocks, weights, laters))
        i = 0
        while i < len(earliest):
            stop, settled = i, context.history.settled
            while stop < min(i + most, len(earliest)) and earliest[stop] >= settled:
                stop += 1
            if stop - i < _FEWEST_ROWS:
                yield self.row(context, *rows[i])
                i += 1
                continue
            own = tuple(clock[i:stop] for clock in clocks)
            batch = _Batch(self.factors[0], context, own, weights[0, i:stop], laters[0, i:stop])
            yield from map(_constant, batch.totals(), batch.values[:, 0])
            i = stop


def _constant(total: Array, first: Array) -> Bound:
    return lambda now, means, floor: first if floor else total


class _Batch:
    """One factor at many rows. `weights` and `laters` have axes for the rows and the reads."""

    def __init__(
        self, factor: Reader, context: Context, clocks: Clocks, weights: Array, laters: Array
    ) -> None:
        self.factor, self.context, self.weights = factor, context, weights
        count, space = weights.shape[1], context.space
        if count > 1:
            laters = np.where(weights > 0, laters, laters[:, :1])
            clocks = tuple(clock.repeat(count) for clock in clocks)
        self.clocks, self.laters = clocks, laters.ravel()
        shape = space.shape if space.regimes == 1 else (space.regimes, *space.shape)
        self.values = np.empty((*weights.shape, *shape))
        self._flat = self.values.reshape(-1, *shape)
        if_later = _OPEN + (self.laters >= context.history.settled) + (self.laters >= space.T)
        kinds = (self.laters > clocks[0]) * if_later
        self._changing = []
        for kind in set(kinds.tolist()):
            fill = self._part((kinds == kind).nonzero()[0], kind)
            if kind < _SETTLED:
                self._changing.append(fill)
            else:
                fill(self._flat)

    def _part(self, chosen: Array, kind: int) -> Callable[[Array], None]:
        """Fills in the `chosen` reads, given the field now."""
        context, space, kernel = self.context, self.context.space, self.factor((kind == _TERMINAL,))
        clocks, laters = [clock[chosen] for clock in self.clocks], self.laters[chosen]
        columns = list(map(space.column, clocks))
        body = kernel.bind(columns, space.x, (len(chosen), *space.shape), space.step_rule)
        if kind == _PRESENT:
            rows = chosen // self.weights.shape[1]

            def fill_present(now: Array) -> None:
                self._flat[chosen] = space.of_regimes(body(*now[:, rows % now.shape[1]]))

            return fill_present
        read = context.history.reader(laters) if any(kernel.needs) else lambda: np.zeros(len(kernel.needs))
        mean = space.transition.means(clocks[0], laters)

        def fill(_: Array) -> None:
            self._flat[chosen] = mean(space.of_regimes(body(*read())))
            context.work += len(chosen) * space.transition.cost

        return fill

    def totals(self) -> Array:
        if self.weights.shape[1] == 1:
            return self.values[:, 0].copy()
        return np.einsum("rk,rk...->r...", self.weights, self.values)

    def __call__(self, now: Array, means: Sequence[Array], floor: bool) -> Array:
        for fill in self._changing:
            fill(now)
        return self.values[:, 0].copy() if floor else self.totals()
