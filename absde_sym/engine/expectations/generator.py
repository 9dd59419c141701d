"""Evaluate the generator, with its expectations, on a grid. Both time schemes use this."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..model import Body, Chain, Joint, Kernel, Program, Spread
from ..states.space import Space
from .coarsening import Ladder
from .distributed import delay_rule
from .history import History
from .joint import Quadrature

Clocks = tuple[Any, ...]
Evaluate = Callable[[Array, bool], Array]
"""(field now, floor) -> the generator. Any axis of rows comes second in both.

With `floor`, each delay takes only the first of its reads: this is the paper's f⁻.
"""
Row = Callable[[Array, Sequence[Array], bool], Array]
"""(field now, earlier terms, floor) -> one term, for one row."""


def _stacked(rows: Sequence[Row], now: Array, means: Sequence[Array], floor: bool) -> Array:
    count = now.shape[1]
    return np.array(
        [row(now[:, i % count], [mean[i] for mean in means], floor) for i, row in enumerate(rows)]
    )


@dataclass
class Generator:
    """The generator on one grid. `work` counts evaluations at points, quadrature nodes included."""

    space: Space
    history: History
    ladder: Ladder | None = None
    work: float = 0

    def bind(self, times: Array) -> Evaluate:
        """The generator with one row for each of `times`. What cannot change is computed only once."""
        return self._program(self.space.model.program, (times,))

    def one_by_one(self, times: Array) -> Iterator[Evaluate]:
        """The generator at each of `times`, without an axis of rows."""
        program = self.space.model.program
        for time, *rows in zip(times, *(self._rows(term, (times,)) for term in program.terms)):
            yield self._combined(program.kernel, (time,), self.space.grid.shape, rows)

    def _rows(self, term: Chain | Joint | Spread, clocks: Clocks) -> Iterator[Row]:
        if isinstance(term, Spread):
            return (self._spread(term, row) for row in zip(*clocks))
        arrivals = term.arrivals.bind(clocks, (), clocks[0].shape)().T.tolist()
        return (self._mixture(term, row, each) for row, each in zip(zip(*clocks), arrivals))

    def _program(self, program: Program, clocks: Clocks) -> Evaluate:
        grid = self.space.grid
        columns = tuple(clock.reshape(-1, *[1] * grid.d) for clock in clocks)
        terms = [partial(_stacked, list(self._rows(term, clocks))) for term in program.terms]
        return self._combined(program.kernel, columns, (len(clocks[0]), *grid.shape), terms)

    def _combined(
        self, kernel: Kernel, clocks: Clocks, shape: tuple[int, ...], terms: Sequence[Row]
    ) -> Evaluate:
        body, cost = kernel.bind(clocks, self.space.x, shape, self.space.step_rule), prod(shape) + 300
        self.work += kernel.setup * cost

        def evaluate(now: Array, floor: bool) -> Array:
            self.work += cost
            means: list[Array] = []
            for term in terms:
                means.append(term(now, means, floor))
            return body(*now, *means)

        return evaluate

    def _mixture(self, term: Chain | Joint, clocks: Clocks, arrivals: list[float]) -> Row:
        """The weighted sum, over the history's reads, of one expectation."""
        time, history = float(clocks[0]), self.history
        visits: list[tuple[float, tuple[float, ...]]] = [(1.0, ())]
        for arrival in arrivals:
            reads = history.reads(time, arrival)
            visits = [(a * b, (*times, later)) for a, times in visits for b, later in reads]
        expect = self._chain(term, clocks) if isinstance(term, Chain) else partial(self._joint, term, clocks)
        can_settle = isinstance(term, Chain) or not term.uses_present
        values: list[Any] = [None] * len(visits)
        pending, total, seen = list(enumerate(visits)), values[0], None

        def row(now: Array, means: Sequence[Array], floor: bool) -> Array:
            nonlocal pending, total, seen
            # The paper's f⁻ follows f for the same field, and needs no visit of its own.
            if pending and not (floor and seen is now and not means):
                seen, visiting, pending = now, pending, []
                for i, (weight, times) in visiting:
                    values[i], first = expect(times, now, means), min(times)
                    if not (can_settle and first > time and history.is_settled(first)):
                        pending.append((i, (weight, times)))
                total = values[0] if len(visits) == 1 else visits[0][0] * values[0]
                for i in range(1, len(visits)):
                    total += visits[i][0] * values[i]
            return values[0] if floor else total

        return row

    def _read(self, needs: Sequence[bool], time: float, later: float, now: Array) -> Any:
        if not any(needs):
            return [0.0] * len(now)
        return now if later <= time else self.history.value(later)

    def _chain(self, term: Chain, clocks: Clocks) -> Callable[[Sequence[float], Array, object], Array]:
        """By the tower property, from the latest time back to the present."""
        space, time, bodies = self.space, float(clocks[0]), dict[Kernel, Body]()

        def expect(times: Sequence[float], now: Array, _: object) -> Array:
            order = sorted(range(len(times)), key=times.__getitem__) if len(times) > 1 else [0]
            value: Any = None
            while order:
                later = times[i := order.pop()]
                earlier = times[order[-1]] if order else time
                kernel = term.factors[i]((later >= space.model.T and later > time,))
                if kernel not in bodies:
                    bodies[kernel] = kernel.bind(clocks, space.x, space.grid.shape, space.step_rule)
                factor = bodies[kernel](*self._read(kernel.needs, time, later, now))[0]
                value = factor if value is None else value * factor
                if later > earlier:
                    value = space.law.mean(earlier, later)(value)
                self.work += space.mean_cost
            return value

        return expect

    def _joint(
        self, term: Joint, clocks: Clocks, times: Sequence[float], now: Array, means: Sequence[Array]
    ) -> Array:
        space, time, d = self.space, float(clocks[0]), self.space.grid.d
        kernel = term.integrand(tuple(later >= space.model.T and later > time for later in times))
        present, width = [*now, *means], d + len(now)
        needs = [kernel.needs[len(present) + i * width :][:width] for i in range(len(times))]
        fields = [self._read(need[d:], time, later, now) for need, later in zip(needs, times)]
        if max(times) <= time:
            ahead = [each for field in fields for each in (*space.x, *field)]
            return kernel.bind(clocks, space.x, space.grid.shape, space.step_rule)(*present, *ahead)[0]
        # Without present values, the quadrature can start at the first arrival and a convolution do the rest.
        start = time if term.uses_present or term.level is not None or len(set(times)) == 1 else min(times)
        quadrature = Quadrature(term, kernel, clocks, start, times, needs)
        if self.ladder and d * len(set(times)) > 1 and space.grid.size > 1000:
            out, work = self.ladder.climb(quadrature, present, *fields)
        else:
            out, work = quadrature.on(space, present, *fields)
        self.work += work
        return space.law.mean(time, start)(out) if start > time else out

    def _spread(self, term: Spread, clocks: Clocks) -> Row:
        grid = self.space.grid
        nodes, weights = delay_rule(term, clocks, self.history, self.space.model.rough)
        size = max(1, 200_000 // grid.size)

        def part(first: int) -> Evaluate:
            chunk = nodes[first : first + size]
            return self._program(term.program, (*(np.full(len(chunk), clock) for clock in clocks), chunk))

        # Bound parts remember their expectations, which on a large grid would take too much memory.
        firsts = range(0, len(nodes), size)
        kept = {first: part(first) for first in firsts} if len(nodes) * grid.size < 2_000_000 else {}

        def row(now: Array, means: Sequence[Array], floor: bool) -> Array:
            total = np.zeros(grid.shape)
            for first in firsts:
                values = (kept.get(first) or part(first))(now[:, None], floor)[0]
                total += np.tensordot(weights[first : first + size], values, 1)
            return total

        return row
