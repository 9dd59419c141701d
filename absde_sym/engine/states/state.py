"""The state in grid coordinates: dξ = drift dt + volatility dW, with a volatility near one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import roots
from ..grids.chart import Chart
from ..model import Model

DEGENERATE = (
    "The diffusion is zero or singular at x0, so the state does not spread and there is no grid to build. "
    "Give each dimension its own noise, or remove that dimension."
)


def widened(low: Array, high: Array, box: Array, margin: Array) -> Array:
    """The boxes from `low` to `high`, grown to hold `box` and a margin around it."""
    return np.stack([np.minimum(low, box[0] - margin), np.maximum(high, box[1] + margin)], axis=-2)


class Frame(ABC):
    chart: Chart
    walls: tuple[float, float] = (-np.inf, np.inf)
    """Where a one-dimensional state ends, in ξ, if a grid can reach that end."""

    def __init__(self, model: Model) -> None:
        self.model, self.state, self.d = model, model.state, model.d
        self.homogeneous = model.state.homogeneous
        samples = np.linspace(0, model.horizon, 513)
        self.kinks = np.empty(0) if self.homogeneous else roots(model.generator_data.moments.at, samples)

    def pieces(self, start: float, end: float) -> list[tuple[float, float]]:
        """[start, end], cut where the coefficients may jump."""
        return list(pairwise([start, *self.kinks[(start < self.kinks) & (self.kinks < end)], end]))

    @abstractmethod
    def coefficients(self, time: Any, xi: Sequence[Array]) -> tuple[list[Any], Any]:
        """The drift on each axis, and the volatility."""

    @abstractmethod
    def region(self, deviations: float) -> Array:
        """The box in x that the state stays in on [0, T], to that many standard deviations."""

    @abstractmethod
    def reach(self, box: Array, deviations: Array) -> Array:
        """For each number of standard deviations, the box in ξ reached from `box` by T + S."""

    def tabulate(self, box: Array) -> Array:
        """The drifts and the volatility on an even mesh over [0, T] and `box`, for sample paths."""
        count = 65 if self.d == 1 else 2
        times = np.linspace(0, self.model.T, 2 if self.homogeneous else 129).clip(1e-9, self.model.T - 1e-9)
        inset = np.isin(box, self.walls) * (box[::-1] - box) / 200
        low, high = box + inset
        times, *xi = np.meshgrid(times, *np.linspace(low, high, count).T, indexing="ij")
        drift, volatility = self.coefficients(times, xi)
        return np.array([each + 0 * times for each in (*drift, volatility)])
