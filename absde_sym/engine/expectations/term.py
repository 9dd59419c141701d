"""The interface of a kind of term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any, ClassVar

import numpy as np

from ...numerics.arrays import Array
from ..kernel import Kernel
from ..states.space import Space
from .coarsening import Coarsening
from .history import History

Clocks = tuple[Any, ...]
"""t, and then the variable of each enclosing distributed delay."""
Bound = Callable[[Array, Sequence[Array], bool], Array]
"""A term at fixed clocks: (the field now, the earlier terms, floor) -> its values on the grid.

With `floor`, each delay takes only the first of its reads: this is the paper's f⁻.
"""
Expect = Callable[[Sequence[float], Array, Sequence[Array]], Array]
"""(one time for each arrival, the field now, the earlier terms) -> the values on the grid."""


@dataclass
class Context:
    """Where terms are evaluated. `work` counts evaluations at points, quadrature nodes included.

    Terms keep in `notes` what may serve their next evaluation.
    """

    space: Space
    history: History
    coarsening: Coarsening | None = None
    work: float = 0
    notes: dict[Hashable, Any] = field(default_factory=dict)

    def field(self, needs: Sequence[bool], time: float, later: float, now: Array) -> Any:
        """The field at `later`, seen from `time`, unless no component of it is needed."""
        if not any(needs):
            return [0.0] * len(now)
        return now if later <= time else self.history.value(later)


class Term(ABC):
    """One conditional expectation, or the like, in a generator. A subclass must define `rows`."""

    uses_nodes: ClassVar[bool] = False
    """Whether it sums over quadrature nodes at each point, which is cheapest on a uniform grid."""
    reads_interval: ClassVar[bool] = False
    """Whether it reads every time between its arrivals."""
    extra_tail: ClassVar[float] = 0
    """How many standard deviations further than a mean it must look."""
    in_each_regime: ClassVar[bool] = False
    """Whether it serves all regimes. If there are several, its values have their axis before the grid's."""

    @abstractmethod
    def rows(self, context: Context, clocks: Clocks) -> Iterator[Bound]:
        """The term at each entry of the clocks. A row is not asked for until the rows before it are used."""

    def block(self, context: Context, clocks: Clocks) -> Bound:
        """All rows at once: on the second axis of the field, and on the first of the terms."""
        rows = list(self.rows(context, clocks))

        def stacked(now: Array, means: Sequence[Array], floor: bool) -> Array:
            count = now.shape[1]
            return np.array(
                [row(now[:, i % count], [mean[i] for mean in means], floor) for i, row in enumerate(rows)]
            )

        return stacked

    def parts(self) -> Iterator["Term"]:
        """This term and those inside it."""
        yield self


def by_row(clocks: Clocks, weights: Array, laters: Array) -> Iterator[tuple[Clocks, Any, Any]]:
    """From what `PointDelay.reads` gives, the arguments of `PointDelay.row` for each row."""
    return zip(zip(*clocks), weights.swapaxes(0, 1).tolist(), laters.swapaxes(0, 1).tolist())


@dataclass(frozen=True)
class PointDelay(Term):
    """A term that reads a few later times, its `arrivals`. A subclass must define `expectation`."""

    arrivals: Kernel

    @property
    @abstractmethod
    def uses_present(self) -> bool:
        """Whether it changes with the field now, even when every arrival is later."""

    @abstractmethod
    def expectation(self, context: Context, clocks: Clocks) -> Expect:
        """The term at one value of the clocks, as a function of the times at which it reads."""

    def reads(self, context: Context, clocks: Clocks) -> tuple[Array, Array]:
        """The history's weights and times, with axes for the arrivals, the rows and the reads."""
        return context.history.reads(clocks[0], self.arrivals.bind(clocks, (), clocks[0].shape)())

    def rows(self, context: Context, clocks: Clocks) -> Iterator[Bound]:
        for arguments in by_row(clocks, *self.reads(context, clocks)):
            yield self.row(context, *arguments)

    def row(
        self, context: Context, clocks: Clocks, weights: list[list[float]], laters: list[list[float]]
    ) -> Bound:
        """The weighted sum over the history's reads. What cannot change is computed only once."""
        combinations = zip(map(prod, product(*weights)), product(*laters))
        reads = [read for i, read in enumerate(combinations) if read[0] or not i]
        time, expect = float(clocks[0]), self.expectation(context, clocks)
        fixed_from = np.inf if self.uses_present else context.history.settled
        values: list[Any] = [None] * len(reads)
        pending = list(enumerate(reads))
        total: Any = None
        seen = None

        def row(now: Array, means: Sequence[Array], floor: bool) -> Array:
            nonlocal pending, total, seen
            # The paper's f⁻ follows f for the same field, and needs no evaluation of its own.
            if pending and not (floor and seen is now and not means):
                seen = now
                due, pending = pending, []
                for i, (weight, times) in due:
                    values[i] = expect(times, now, means)
                    first = min(times)
                    if first <= time or first < fixed_from:
                        pending.append((i, (weight, times)))
                total = values[0] if len(reads) == 1 else reads[0][0] * values[0]
                for i in range(1, len(reads)):
                    total += reads[i][0] * values[i]
            return values[0] if floor else total

        return row
