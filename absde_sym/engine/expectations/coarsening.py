"""Costly quadrature on coarser grids.

The θ-scheme's grid is as fine as a cubic spline needs, which is far finer than a smooth expectation
needs at high order. A fan with several axes is therefore summed on ever finer grids until two agree.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler
from ..grids.grid import Grid
from ..states.space import Space
from ..states.transition import Mean, in_turn
from .joint import Quadrature

_RATIO = 1.45


def _transfer(source: Grid, target: Grid, order: int) -> Mean:
    positions = (source.index(j, target.axis(j)) for j in range(source.d))
    return in_turn(
        [partial(Resampler(at, source.shape[j], order, False), axis=j) for j, at in enumerate(positions)]
    )


class Ladder:
    """Grids over the box of `space`, with spacings from `coarsest` down."""

    def __init__(self, space: Space, coarsest: Array, tolerance: float) -> None:
        self.space, self.coarsest, self.tolerance = space, coarsest, tolerance
        self._first: dict[str, int] = {}

    @cached_property
    def rungs(self) -> list[tuple[Space, Mean, Mean]]:
        """Each coarser space, with the maps down to it and up from it."""
        space, grid, order = self.space, self.space.grid, self.space.precision.order
        rungs, wanted, lengths = [], self.coarsest, np.multiply(grid.spacing, grid.shape)
        while (counts := np.ceil(lengths / wanted).clip(order, grid.shape)).prod() < grid.size / 2:
            spacing = lengths / counts
            origin = grid.origin + (spacing - grid.spacing) / 2
            coarse = Grid(tuple(origin.tolist()), tuple(spacing.tolist()), tuple(map(int, counts)))
            down, up = _transfer(grid, coarse, order), _transfer(coarse, grid, order)
            rungs.append((Space(space.frame, coarse, space.precision, down(space.relevance)), down, up))
            wanted = spacing / _RATIO
        return rungs

    def climb(self, quadrature: Quadrature, *fields: Sequence[Any]) -> tuple[Array, float]:
        """What `Quadrature.on` gives on the whole grid, to within the tolerance."""
        label, last, spent = quadrature.term.label, None, 0.0
        for rung in range(self._first.get(label, 0), len(self.rungs)):
            coarse, down, up = self.rungs[rung]
            lowered = ([down(each) if np.ndim(each) else each for each in field] for field in fields)
            values, work = quadrature.on(coarse, *lowered)
            values, spent = up(values), spent + work
            if last is not None:
                # The scheme integrates these values, so their mean error is what counts.
                gap = np.average(np.abs(values - last) / (1 + np.abs(values)), weights=self.space.relevance)
                if gap <= self.tolerance:
                    self._first[label] = max(0, rung - (2 if gap < self.tolerance / 20 else 1))
                    return values, spent
            last = values
        self._first[label] = max(0, len(self.rungs) - 2)
        values, work = quadrature.on(self.space, *fields)
        return values, spent + work
