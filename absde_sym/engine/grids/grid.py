"""Grids."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, prod

import numpy as np

from ...numerics.arrays import Array
from .warp import Warp


@dataclass(frozen=True)
class Grid:
    """Points origin[j] + i·spacing[j]. Values continue as mirror images half a cell beyond each end.

    In one dimension a `warp` may stand between ξ and these uniform positions.
    """

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]
    warp: Warp = Warp()

    @property
    def d(self) -> int:
        return len(self.shape)

    @cached_property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def finest(self) -> float:
        """The least distance in ξ between neighbours."""
        return min(self.spacing) / self.warp.steepest

    def axis(self, j: int) -> Array:
        return self._axes[j]

    @cached_property
    def _axes(self) -> list[Array]:
        parts = zip(self.origin, self.spacing, self.shape)
        return [self.warp.inverse(origin + spacing * np.arange(count)) for origin, spacing, count in parts]

    def points(self) -> list[Array]:
        """The axes, shaped to broadcast against each other."""
        return [self.axis(j).reshape(-1, *[1] * (self.d - 1 - j)) for j in range(self.d)]

    def index(self, j: int, coordinate: Array) -> Array:
        """A coordinate on axis j in grid units."""
        return (self.warp(coordinate) - self.origin[j]) / self.spacing[j]

    def window(self, box: Array, margin: int) -> tuple["Grid", tuple[slice, ...]]:
        """The part that covers `box` (rows: low, high) with `margin` more points, and its slices."""
        starts = [max(0, floor(self.index(j, box[0, j])) - margin) for j in range(self.d)]
        stops = [min(n, ceil(self.index(j, box[1, j])) + margin + 1) for j, n in enumerate(self.shape)]
        origin = tuple(o + h * i for o, h, i in zip(self.origin, self.spacing, starts))
        shape = tuple(stop - start for start, stop in zip(starts, stops))
        return Grid(origin, self.spacing, shape, self.warp), tuple(map(slice, starts, stops))
