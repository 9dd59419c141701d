"""What a time scheme must offer of the solution at later times."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...numerics.arrays import Array


class History(Protocol):
    cuts: Array
    """The times at which the solution is not smooth."""
    tolerance: float
    """The relative error allowed in the weight of a distributed delay."""

    def reads(self, time: float, arrival: float) -> Sequence[tuple[float, float]]:
        """The (weight, time) pairs that stand for the value at `arrival`, seen from `time`."""

    def value(self, time: float) -> Array: ...

    def is_settled(self, time: float) -> bool:
        """Whether the value at `time` can no longer change."""

    def quadrature(
        self, low: float, high: float, arrivals: Array, singular: bool, steep: bool
    ) -> tuple[Array, Array]:
        """Nodes and weights on [low, high], of high order if `steep`.

        Each row of `arrivals` is a time read at the two ends.
        """


class Frozen:
    """A history in which every later value is the present one."""

    cuts: Array = np.empty(0)
    tolerance = np.inf

    def reads(self, time: float, arrival: float) -> Sequence[tuple[float, float]]:
        return [(1.0, time)]

    def value(self, time: float) -> Array:
        raise AssertionError("A frozen history has no later values.")

    def is_settled(self, time: float) -> bool:
        return False

    def quadrature(
        self, low: float, high: float, arrivals: Array, singular: bool, steep: bool
    ) -> tuple[Array, Array]:
        return np.array([(low + high) / 2]), np.array([high - low])
