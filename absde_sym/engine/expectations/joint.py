"""Expectations that do not split, by quadrature over fans."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.heaviside import StepRule, corrected_weights
from ...numerics.segments import cut
from ...numerics.shortfall import shortfall
from ...numerics.threads import on_all_cores
from ..model import Joint, Kernel
from ..states.space import Space
from ..states.transition import Fan


@dataclass(frozen=True)
class Quadrature:
    """One evaluation of `term`, as seen from `start`. `needs` says what `kernel` uses at each of `times`."""

    term: Joint
    kernel: Kernel
    clocks: tuple[Any, ...]
    start: float
    times: Sequence[float]
    needs: Sequence[Sequence[bool]]

    def on(self, space: Space, present: Sequence[Array], *fields: Sequence[Any]) -> tuple[Array, float]:
        """The values and their cost, from the present values and the field at each of `times`."""
        legs, d, out = sorted(set(self.times)), space.grid.d, np.empty(space.grid.shape)

        def rooted(values: Array, fan: Fan) -> Array:
            rows = values[fan.rows] if values.ndim == d and len(values) > 1 else values
            return rows.reshape(*rows.shape, *[1] * fan.axes)

        def fill(fan: Fan) -> float:
            x, values = ([rooted(each, fan) for each in part] for part in (space.x, present))
            ahead: list[Any] = []
            for need, field, later in zip(self.needs, fields, self.times):
                leg = legs.index(later)
                ahead += space.frame.chart.to_x(fan.xi(leg)) if any(need[:d]) else [0.0] * d
                ahead += [fan.sample(leg, each) if used else 0.0 for used, each in zip(need[d:], field)]
            out[fan.rows] = self._over(fan, space, x, [*values, *ahead])
            return prod(fan.shape) * (0.1 if self.term.level is None else 0.4) + 2000

        kinked = self.kernel.rough or self.term.level is not None
        fans = space.law.fans(self.start, legs, kinked, self.term.label)
        return out, sum(map(fill, fans) if d * len(legs) == 1 else on_all_cores(fill, fans))

    def _over(self, fan: Fan, space: Space, x: list[Array], fields: list[Any]) -> Array:
        order = max(space.precision.order, 12)

        def values(step_rule: StepRule) -> Array:
            return self.kernel.bind(self.clocks, x, fan.shape, step_rule)(*fields)[0]

        if self.term.level is None:
            summed = values(partial(corrected_weights, axes=fan.axes, order=order)) * fan.weights
            return summed.sum(axis=tuple(range(-fan.axes, 0)))
        level = float(self.term.level.at(*self.clocks)[0])
        accuracy = space.precision.accuracy / np.maximum(space.relevance[fan.rows], 1e-30)
        return shortfall(*cut(values, order), fan.weights, level, order, accuracy)
