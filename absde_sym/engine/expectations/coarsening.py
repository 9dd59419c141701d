"""Costly quadrature on coarser grids.

The θ-scheme's grid is as fine as a cubic spline needs, which is far finer than a smooth expectation
needs at high order. A sum over several axes of nodes is therefore taken on ever finer grids until two
agree.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import Resampler
from ..grids.grid import Grid
from ..states.space import Space
from ..states.transition import Mean, in_turn

_RATIO, _GAIN = 1.45, 20
"""Between the spacings of two grids, and so between their errors at order 8."""
_SMALL_GRID = 1000
"""On fewer points, the transfers cost more than they save."""


def _transfer(source: Grid, target: Grid, order: int) -> Mean:
    positions = (source.index(j, target.axis(j)) for j in range(source.d))
    return in_turn(
        [partial(Resampler(at, source.shape[j], order, False), axis=j) for j, at in enumerate(positions)]
    )


class Coarsening:
    """Grids over the box of `space`, with spacings from `coarsest` down."""

    def __init__(self, space: Space, coarsest: Array, tolerance: float) -> None:
        self.space, self.coarsest, self.tolerance = space, coarsest, tolerance
        self._first: dict[str, int] = {}

    @cached_property
    def levels(self) -> list[tuple[Space, Mean, Mean]]:
        """Each coarser space, with the restriction to it and the prolongation from it."""
        space, grid, order = self.space, self.space.grid, self.space.precision.order
        lengths = np.multiply(grid.spacing, grid.shape)
        levels, wanted = [], self.coarsest
        most = grid.size / 2 if grid.size > _SMALL_GRID else 0
        while (counts := np.ceil(lengths / wanted).clip(order, grid.shape)).prod() < most:
            spacing = lengths / counts
            origin = grid.origin + (spacing - grid.spacing) / 2
            coarse = Grid(tuple(origin.tolist()), tuple(spacing.tolist()), tuple(map(int, counts)))
            down, up = _transfer(grid, coarse, order), _transfer(coarse, grid, order)
            levels.append((Space(space.state, coarse, space.precision, down(space.relevance)), down, up))
            wanted = spacing / _RATIO
        return levels

    def evaluate(
        self, label: str, quadrature: Callable[..., tuple[Array, float]], *fields: Sequence[Any]
    ) -> tuple[Array, float]:
        """What `quadrature(space, *fields)` gives on the whole grid, within the tolerance, and its cost."""
        last, spent = None, 0.0
        for level in range(self._first.get(label, 0), len(self.levels)):
            coarse, down, up = self.levels[level]
            restricted = ([down(each) if np.ndim(each) else each for each in field] for field in fields)
            values, work = quadrature(coarse, *restricted)
            values, spent = up(values), spent + work
            if last is not None:
                # The scheme integrates these values, so their mean error is what counts.
                gap = np.average(np.abs(values - last) / (1 + np.abs(values)), weights=self.space.relevance)
                if gap <= self.tolerance:
                    self._first[label] = max(0, level - (2 if gap < self.tolerance / _GAIN else 1))
                    return values, spent
            last = values
        self._first[label] = max(0, len(self.levels) - 2)
        values, work = quadrature(self.space, *fields)
        return values, spent + work
