"""The generator, with its expectations, on a grid. Every scheme on a grid evaluates it through this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ...numerics.arrays import Array, components
from ..kernel import Kernel
from ..states.transition import CALL_OVERHEAD
from .term import Bound, Clocks, Context, Term

_KINK_OVERHEAD = 4000
"""The fixed cost of locating kinks, in grid points."""


class Generator:
    """The generator at fixed clocks, as a function of the field now. Any axis of rows comes second."""

    def __init__(
        self,
        context: Context,
        program: "Program",
        clocks: Clocks,
        shape: tuple[int, ...],
        terms: Sequence[Bound],
    ) -> None:
        self.context, self.program, self.terms = context, program, terms
        kernel = program.kernel
        self.cost = prod(shape) + CALL_OVERHEAD + _KINK_OVERHEAD * kernel.rough
        self.combine = kernel.bind(clocks, context.space.x, shape, context.space.step_rule)
        context.work += kernel.setup * self.cost

    def means(self, now: Array, floor: bool = False) -> list[Array]:
        means: list[Array] = []
        space = self.context.space
        if space.regimes == 1:
            for term in self.terms:
                means.append(term(now, means, floor))
            return means
        for term, kind in zip(self.terms, self.program.terms):
            values = term(now, means, floor)
            means += list(np.moveaxis(values, -1 - space.grid.d, 0)) if kind.in_each_regime else [values]
        return means

    def __call__(self, now: Array, floor: bool = False) -> Array:
        """With `floor`, the paper's f⁻."""
        self.context.work += self.cost
        return self.combine(*components(now), *self.means(now, floor))


@dataclass(frozen=True)
class Program:
    """Terms, in order, and the kernel that combines them with x and the present field."""

    terms: tuple[Term, ...]
    kernel: Kernel

    def all_terms(self) -> list[Term]:
        """Also those inside a distributed delay."""
        return [part for term in self.terms for part in term.parts()]

    def bind(self, context: Context, clocks: Clocks) -> Generator:
        """The generator with one row for each entry of the clocks."""
        space = context.space
        terms = [term.block(context, clocks) for term in self.terms]
        columns = tuple(map(space.column, clocks))
        return Generator(context, self, columns, (len(clocks[0]), *space.shape), terms)

    def one_by_one(self, context: Context, times: Array) -> Iterator[Generator]:
        """The generator at each of `times`, without an axis of rows."""
        for time, *rows in zip(times, *(term.rows(context, (times,)) for term in self.terms)):
            yield Generator(context, self, (time,), context.space.shape, rows)
