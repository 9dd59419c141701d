"""Expectations that do not split, by quadrature at each grid point."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from math import prod
from typing import Any, ClassVar

import numpy as np

from ...numerics.arrays import Array
from ...numerics.heaviside import StepRule, corrected_weights
from ...numerics.threads import on_all_cores
from ..kernel import Kernel, Reader
from ..states.local.nodes import local_nodes
from ..states.space import Space
from ..states.transition import SAME_SPAN, Nodes
from .term import Bound, Clocks, Context, Expect, PointDelay

Integrand = Callable[[StepRule], Array]
"""The values at a block of nodes, with their joins weighted by a given rule."""

KINK_ORDER = 12
"""Of the corrections at a kink between nodes, which lie farther apart than the grid's points."""
_BATCH = 8000
"""Grid points times rows. Beyond this, each row alone hides the cost of a NumPy call."""
_BLOCK_OVERHEAD = 10_000
"""The fixed cost of a block of nodes, in evaluations of a generator at a point."""


@dataclass(frozen=True)
class Joint(PointDelay):
    """E[integrand]. A subclass gives another functional of its law by overriding `reduce`.

    The integrand maps x, the present field, the earlier terms, and then (x, field) at each arrival.
    `regime` is the present one. A `steady` integrand depends on the clocks only through those values.
    """

    label: str
    integrand: Reader
    reads_present: bool
    regime: int
    steady: bool

    uses_nodes = True
    linear: ClassVar[bool] = True
    """Whether it is a mean, so that the tower property holds and the nodes need not be uniform."""
    node_cost: ClassVar[float] = 0.1
    """Measured, in evaluations of a generator at a point."""

    @property
    def uses_present(self) -> bool:
        return self.reads_present

    @property
    def rarity(self) -> float:
        """The mass of the part of the law that it looks at."""
        return 1

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space) -> Array:
        """From the values at the nodes, in each later regime if there are several, to one at each point."""
        weighted = integrand(partial(corrected_weights, axes=nodes.axes, order=KINK_ORDER)) * nodes.weights
        return weighted.sum(axis=(*[0] * (space.regimes > 1), *range(-nodes.axes, 0)))

    def nodes(
        self, space: Space, start: float, times: Sequence[float], kinked: bool, regime: int
    ) -> Iterable[Nodes]:
        own = space.transition.nodes(start, times, kinked, self.label, regime)
        if own is not None:
            return own
        return local_nodes(space, start, times, kinked, self.label, regime, self.rarity)

    def batches(self, kernel: Kernel) -> bool:
        """Whether, on a line, it is one cheap sum, which several rows can share without `summed`."""
        return True

    def expectation(self, context: Context, clocks: Clocks) -> Expect:
        return partial(self._expect, context, clocks)

    def block(self, context: Context, clocks: Clocks) -> Bound:
        """On a line, rows that look equally far ahead share their nodes, and are summed in one go."""
        space, laters = context.space, self.reads(context, clocks)[1]
        times, later, count = clocks[0], laters[0, :, 0], len(clocks[0])
        alike = laters.size == count and (later > times).all() and len(set((later >= space.T).tolist())) == 1
        small = space.grid.d == space.regimes == 1 and count * space.grid.size <= _BATCH
        if not (alike and small and space.transition.share_one_span(times, later)):
            return super().block(context, clocks)
        kernel = self.integrand((bool(later[0] >= space.T),))
        if not self.batches(kernel):
            return super().block(context, clocks)
        read = context.history.reader(later)
        settled = not self.uses_present and later.min() >= context.history.settled
        values = None

        def rows(now: Array, means: Sequence[Array], floor: bool) -> Array:
            nonlocal values
            if values is None or not settled:
                needs = kernel.needs[len(now) + len(means) :]
                quadrature = _Quadrature(
                    self, kernel, clocks, times.item(0), 0, [later.item(0)], [needs], (count,)
                )
                values, work = quadrature.on(space, [*now, *means], read() if any(needs[1:]) else now)
                context.work += work
            return values

        return rows

    def _expect(
        self, context: Context, clocks: Clocks, times: Sequence[float], now: Array, means: Sequence[Array]
    ) -> Array:
        time, present, d = float(clocks[0]), [*now, *means], context.space.grid.d
        kernel = self.kernel(context.space, time, times, time, self.regime)
        needs = _needs(kernel, len(present), len(times))
        fields = [context.field(need[d:], time, later, now) for need, later in zip(needs, times)]
        return self.over_paths(context, clocks, times, present, fields)

    def kernel(self, space: Space, time: float, times: Sequence[float], start: float, regime: int) -> Kernel:
        """The integrand at `time`, on paths that are in `regime` up to `start`."""
        after = tuple(later >= space.T and later > time for later in times)
        return self.integrand(after, tuple(regime if later <= start else None for later in times))

    def over_paths(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
    ) -> Array:
        """The term, from the present values and the field at each of `times`."""
        space, time = context.space, float(clocks[0])
        kernel = self.kernel(space, time, times, time, self.regime)
        if max(times) <= time:
            body = kernel.bind(clocks, space.x, space.shape, space.step_rule)
            return body(*_on_grid(space, present, fields))[0]
        dynamics = space.state.dynamics
        is_cheap = space.grid.d == 1 and self.batches(kernel)
        if is_cheap or not (self.steady and dynamics.homogeneous):
            return self.summed(context, clocks, times, present, fields)
        # The sum repeats itself for as long as it reads steady terminal data.
        spans = np.subtract(times, time)
        inputs = list(compress(_on_grid(space, present, fields), kernel.needs))
        key = Joint, id(self)
        last = context.notes.get(key)
        if last is None or not last.serves(kernel, spans, inputs, SAME_SPAN * dynamics.horizon):
            values = self.summed(context, clocks, times, present, fields)
            last = context.notes[key] = _Last(kernel, spans, list(map(np.array, inputs)), values)
        return last.values.copy()

    def summed(
        self,
        context: Context,
        clocks: Clocks,
        times: Sequence[float],
        present: Sequence[Array],
        fields: Sequence[Any],
    ) -> Array:
        """The same by quadrature, if any of `times` is later."""
        space, time = context.space, float(clocks[0])
        # Without present values, the quadrature can start at the first arrival and a convolution do the rest.
        towers = self.linear and not self.uses_present and len(set(times)) > 1
        start = max(min(times), time) if towers else time

        def from_regime(regime: int) -> Array:
            kernel = self.kernel(space, time, times, start, regime)
            needs = _needs(kernel, len(present), len(times))
            quadrature = _Quadrature(self, kernel, clocks, start, regime, times, needs)
            if context.coarsening and space.grid.d * len(set(times)) > 1:
                out, work = context.coarsening.evaluate(self.label, quadrature.on, present, *fields)
            else:
                out, work = quadrature.on(space, present, *fields)
            context.work += work
            return out

        return self.carried(space, time, start, from_regime)

    def carried(self, space: Space, time: float, start: float, from_regime: Callable[[int], Array]) -> Array:
        """The mean at `time` of values that are known at `start` in each regime."""
        if start <= time:
            return from_regime(self.regime)
        values = np.array([from_regime(regime) for regime in range(space.regimes)])
        return space.transition.mean(time, start)(values)[self.regime]


@dataclass(frozen=True)
class _Last:
    """A term's last evaluation."""

    kernel: Kernel
    spans: Array
    inputs: list[Array]
    values: Array

    def serves(self, kernel: Kernel, spans: Array, inputs: list[Array], rounding: float) -> bool:
        alike = kernel is self.kernel and np.abs(spans - self.spans).max() <= rounding
        return bool(alike) and all(map(np.array_equal, inputs, self.inputs))


def _on_grid(space: Space, present: Sequence[Array], fields: Sequence[Any]) -> list[Array]:
    """The integrand's arguments, for paths that stay at their grid points."""
    return [*present, *(each for field in fields for each in (*space.x, *field))]


def _needs(kernel: Kernel, present: int, arrivals: int) -> list[Sequence[bool]]:
    """For each arrival: which coordinates and which components of the field `kernel` uses."""
    width = (len(kernel.needs) - present) // arrivals
    return [kernel.needs[present + i * width :][:width] for i in range(arrivals)]


@dataclass(frozen=True)
class _Quadrature:
    """One evaluation of `term`, from `regime` at `start`. `needs` is as from `_needs`."""

    term: Joint
    kernel: Kernel
    clocks: Clocks
    start: float
    regime: int
    times: Sequence[float]
    needs: Sequence[Sequence[bool]]
    lead: tuple[int, ...] = ()
    """The shape of any axis of rows, which the clocks and the fields then have."""

    def on(self, space: Space, present: Sequence[Array], *fields: Any) -> tuple[Array, float]:
        """The values and their cost, from the present values and the field at each of `times`."""
        legs, d, out = sorted(set(self.times)), space.grid.d, np.empty((*self.lead, *space.shape))

        def fill(nodes: Nodes) -> float:
            x = [nodes.at_origins(each, space.shape) for each in space.x]
            arguments = [nodes.at_origins(each, space.shape) for each in present]
            unused = np.zeros(())
            for need, field, later in zip(self.needs, fields, self.times):
                leg = legs.index(later)
                arguments += space.state.chart.to_x(nodes.xi(leg)) if any(need[:d]) else [unused] * d
                arguments += [
                    nodes.sample(leg, each) if used else unused for used, each in zip(need[d:], field)
                ]

            shape = (*self.lead, *nodes.shape)
            clocks = [np.reshape(clock, (*self.lead, *[1] * len(nodes.shape))) for clock in self.clocks]

            def integrand(rule: StepRule) -> Array:
                values = self.kernel.bind(clocks, x, shape, rule)(*arguments)
                return values if space.regimes > 1 else values[0]

            out[nodes.index(d)] = self.term.reduce(integrand, nodes, space)
            return space.regimes * prod(shape) * self.term.node_cost + _BLOCK_OVERHEAD + nodes.cost

        kinked = self.kernel.rough or not self.term.linear
        blocks = self.term.nodes(space, self.start, legs, kinked, self.regime)
        return out, sum(map(fill, blocks) if d * len(legs) == 1 else on_all_cores(fill, blocks))
