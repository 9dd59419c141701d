"""Expectations that average over the marks of jumps, where those do not enter linearly through U."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import compress, count
from math import prod
from typing import Any

import numpy as np

from ...errors import NotFiniteError, ProblemError
from ...numerics.arrays import Array
from ...numerics.dips import narrow_dips
from ...numerics.heaviside import StepRule, corrected_weights, pointwise
from ..kernel import Kernel
from ..layout import Layout
from ..states.space import Space
from ..states.transition import CALL_OVERHEAD, Nodes
from .joint import KINK_ORDER, Joint
from .term import Clocks, Context, Expect, PointDelay

_NODE_COST = 0.15
"""Measured, in evaluations of a generator at a point."""
_ARRAYS_PER_NODE = 10
_NEGLIGIBLE = 1e-13
"""Of a mean: what its outermost nodes may hold, however fine the precision."""
_UNLIKELY = 1e-5
"""A node with less chance than this lies where U is steep for other reasons, far out in x or in a tail."""


class _Draws:
    """One draw of the marks of some sources, at one time. Arrays have a last axis of nodes for each mark."""

    def __init__(self, space: Space, layout: Layout, sources: Sequence[int], time: float) -> None:
        self.space, self.layout, self.sources, self.time = space, layout, sources, time
        marks = [space.state.dynamics.regimes[0].jumps[source].marks for source in sources]
        self.continuous = [not mark.is_finite for own in marks for mark in own]
        self._firsts = np.cumsum([0, *map(len, marks)]).tolist()

    def _placed(self, i: int, values: Array) -> Array:
        """From the axes of the marks of source i to those of all."""
        own, axes = range(self._firsts[i], self._firsts[i + 1]), len(self.continuous)
        return np.expand_dims(values, tuple(axis - axes for axis in range(axes) if axis not in own))

    def source_of(self, mark: int) -> int:
        return self.sources[bisect_right(self._firsts, mark) - 1]

    def spread(self, values: Any) -> Array:
        return np.reshape(values, (*np.shape(values), *[1] * len(self.continuous)))

    def weights(self, regime: int) -> Array:
        landings = (self.space.landings.at(source, regime, self.time) for source in self.sources)
        return reduce(np.multiply, (self._placed(i, each.draw.weights) for i, each in enumerate(landings)))

    def values(self, field: Any, needs: Sequence[bool]) -> list[Array]:
        """For each source and each regime: the marks, and then each equation's U. One not needed is zero."""
        found, layout, unused = list[Array](), self.layout, np.zeros(())
        for i, regime in np.ndindex(len(self.sources), layout.regimes):
            landing = self.space.landings.at(self.sources[i], regime, self.time)
            found += [self._placed(i, mark) for mark in landing.draw.marks]
            for y, u in zip(layout.y(regime), layout.u(regime, self.sources[i])):
                if not needs[len(found)]:
                    found.append(unused)
                    continue
                # The field's mean of U is from finer nodes, so these only add the spread around it.
                landed = landing.samples(field[y])
                change = landed + landing.draw.spread(field[u] - landing.draw.mean(landed))
                # Rounding would otherwise choose the side of a step at U = 0.
                found.append(self._placed(i, change * landing.moves))
        return found

    def step_rule(self, switch: Array) -> Array | None:
        """Correct a join along the continuous marks, or along the grid if it does not move with them."""
        d, marks = self.space.grid.d, len(self.continuous)
        switch = np.reshape(switch, (1,) * (d + marks - np.ndim(switch)) + np.shape(switch))
        axes = [
            d + i for i, continuous in enumerate(self.continuous) if continuous and switch.shape[d + i] > 1
        ]
        # A space that is only examined takes slopes, which a correction would spoil where a switch is flat.
        rule: StepRule = self.space.step_rule
        if axes and self.space.precision.spacing:
            rule = partial(corrected_weights, axes=len(axes), order=KINK_ORDER)
        axes = axes or list(range(d))
        fix = rule(np.moveaxis(switch, axes, range(-len(axes), 0)))
        return None if fix is None else np.moveaxis(fix, range(-len(axes), 0), axes)


@dataclass(frozen=True)
class OverMarks(PointDelay):
    """`inner`, with one draw of the marks of `sources` too.

    Its integrand takes the values of `_Draws` after the earlier terms, and again after each later field.
    """

    inner: Joint
    layout: Layout
    sources: tuple[int, ...]
    details: tuple[Kernel, ...]
    """For each source, the integrand's smooth parts in t, x and its marks alone. The nodes resolve them."""
    distances: tuple[Joint, ...]
    """The same term for each distance from a feature of the integrand in U, in units of its width."""

    uses_nodes = True

    @property
    def uses_present(self) -> bool:
        return self.inner.uses_present

    def expectation(self, context: Context, clocks: Clocks) -> Expect:
        for source, details in zip(self.sources, self.details):
            context.space.landings.resolve(source, details, self.inner.label)
        return partial(self._expect, context, clocks)

    def _expect(
        self, context: Context, clocks: Clocks, times: Sequence[float], now: Array, means: Sequence[Array]
    ) -> Array:
        time, present = float(clocks[0]), [*now, *means]
        start = max(time, *times)
        fields = [context.field([True], time, later, now) for later in times]
        if start > time and (self.uses_present or len(set(times)) > 1):
            return self._node_by_node(context, clocks, times, present, fields)
        in_regime = partial(self._at_one_time, context, clocks, times, present, fields)
        return self.inner.carried(context.space, time, start, in_regime)

    def _drawn(
        self, space: Space, needs: Sequence[bool], times: Sequence[float], fields: Sequence[Any]
    ) -> list[list[Array]]:
        """The values of the draw at each of `times`, of which the first is now."""
        jumps, layout = space.state.dynamics.regimes[0].jumps, self.layout
        width = layout.regimes * sum(len(jumps[source].marks) + layout.equations for source in self.sources)
        per_arrival = space.grid.d + layout.components + width
        stops = count(len(fields[0]) + width, per_arrival)
        return [
            _Draws(space, layout, self.sources, time).values(field, needs[stop - width : stop])
            for time, field, stop in zip(times, fields, stops)
        ]

    def _at_one_time(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: list[Array],
        fields: list[Any],
        regime: int,
    ) -> Array:
        """Where all that is random is the draw."""
        space, time = context.space, float(clocks[0])
        start = max(time, *times)
        draws = _Draws(space, self.layout, self.sources, start)

        def integrand(shape: tuple[int, ...], rule: StepRule, term: Joint = self.inner) -> Array:
            kernel = term.kernel(space, time, times, start, regime)
            own, *later = self._drawn(space, kernel.needs, [start] * (1 + len(times)), [present, *fields])
            x, arguments = list(map(draws.spread, space.x)), [*map(draws.spread, present), *own]
            for field, drawn in zip(fields, later):
                arguments += [*x, *map(draws.spread, field), *drawn]
            context.work += _NODE_COST * prod(shape) + 10 * CALL_OVERHEAD
            return kernel.bind(clocks, x, shape, rule)(*arguments)[0]

        for distance in self.distances:
            self._resolve(space, draws, regime, partial(integrand, rule=pointwise, term=distance))
        if self.inner.linear:
            return self._mean(space, draws, regime, partial(integrand, rule=draws.step_rule))
        weights = draws.weights(regime)
        nodes = Nodes(
            slice(None), 1, (*space.shape, weights.shape[-1]), weights, lambda _, values: values, lambda _: []
        )
        return self.inner.reduce(partial(integrand, nodes.shape), nodes, space).reshape(space.shape)

    def _node_by_node(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: list[Array],
        fields: list[Any],
    ) -> Array:
        """Where the path is random too. The compiler has made sure that the weights do not depend on it."""
        space, time, regime = context.space, float(clocks[0]), self.inner.regime
        needs = self.inner.kernel(space, time, times, time, regime).needs

        def integrand(shape: tuple[int, ...]) -> Array:
            drawn = self._drawn(space, needs, [time, *times], [present, *fields])
            values = np.empty(shape)
            for node in np.ndindex(shape[space.grid.d :]):
                own, *later = ([np.broadcast_to(each, shape)[..., *node] for each in part] for part in drawn)
                extended = [[*field, *part] for field, part in zip(fields, later)]
                values[..., *node] = self.inner.over_paths(context, clocks, times, [*present, *own], extended)
            return values

        return self._mean(space, _Draws(space, self.layout, self.sources, time), regime, integrand)

    def _resolve(
        self, space: Space, draws: _Draws, regime: int, distance: Callable[[tuple[int, ...]], Array]
    ) -> None:
        """Refine the nodes at each feature. If its `distance` rises by r from one to the next, the error of
        the trapezoid rule is about exp(-π²/r)."""
        d, landings = space.grid.d, space.landings
        while space.precision.spacing:
            widest = np.pi**2 / -np.log(max(space.precision.accuracy, _NEGLIGIBLE))
            chances = draws.spread(space.relevance) * draws.weights(regime)
            values, coarse = distance(chances.shape), set[int]()
            for axis in compress(count(), draws.continuous):
                dips = narrow_dips(np.moveaxis(values, d + axis, -1), widest)
                if np.any(np.moveaxis(chances, d + axis, -1)[..., 1:-1][dips] > _UNLIKELY):
                    coarse.add(draws.source_of(axis))
            if not coarse:
                return
            for source in coarse:
                landings.refine(source, self.inner.label)

    def _mean(
        self, space: Space, draws: _Draws, regime: int, integrand: Callable[[tuple[int, ...]], Array]
    ) -> Array:
        """On nodes that reach ever farther, until the outermost hold a negligible part."""
        d, what = space.grid.d, f"The mean of {self.inner.label} over the marks"
        allowed = max(space.precision.accuracy or np.inf, _NEGLIGIBLE)
        diverges = ProblemError(
            f"{what} does not converge: it grows as fast as their distribution decays. Use a mark with a "
            "lighter tail."
        )
        for attempt in count():
            weights = draws.weights(regime)
            shape = np.broadcast_shapes(draws.spread(space.relevance).shape, weights.shape)
            space.precision.memory.check(
                _ARRAYS_PER_NODE * prod(shape), what, "Use a coarser grid or tolerance"
            )
            try:
                terms, axes = integrand(shape) * weights, tuple(range(d, len(shape)))
            except NotFiniteError as fault:
                raise (diverges if attempt else fault) from None
            total = terms.sum(axis=axes)
            outermost = sum(
                np.abs(terms.take([0, -1], axis)).sum(axis=axes) for axis in compress(axes, draws.continuous)
            )
            if np.max(outermost * space.relevance / (1 + np.abs(total))) <= allowed:
                return total
            lengthened = [space.landings.lengthen(source) for source in self.sources]
            if not any(lengthened):
                break
        raise diverges
