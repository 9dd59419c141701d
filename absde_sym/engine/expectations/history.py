"""What a scheme must offer of the solution at later times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..kernel import Kernel

Rule = tuple[Array, Array]
"""Nodes and their weights."""


@dataclass(frozen=True)
class Switches:
    """Switches that depend on the solution, as functions along one path.

    `arrivals` maps the clocks to the times read, and `values` maps the clocks, x and the field at each
    of those times to the switches.
    """

    arrivals: Kernel
    values: Kernel
    pathwise: bool
    """Whether they use the later values themselves, and not means of them."""
    jumps: bool = False
    """Whether the generator may jump at one, and not only have a kink."""


class History(ABC):
    cuts: Array = np.empty(0)
    """The times at which the solution is not smooth."""
    tolerance: float = np.inf
    """The relative error allowed in the weight of a distributed delay."""

    @abstractmethod
    def reads(self, times: Array, arrivals: Array) -> tuple[Array, Array]:
        """The weights and the times, on a new last axis, that stand for the value at each arrival.

        The first read is the paper's δ⁻. A later one whose weight is zero must not be made.
        """

    @abstractmethod
    def value(self, time: float) -> Array:
        """The field at one of the times that `reads` gave."""

    def reader(self, times: Array) -> Callable[[], Array]:
        """Gives the fields as they then stand, on the second axis, at times all before T or all from T on."""
        return lambda: np.array([self.value(time) for time in times.tolist()]).swapaxes(0, 1)

    @property
    @abstractmethod
    def settled(self) -> float:
        """The time from which the values are known and can no longer change."""

    @abstractmethod
    def quadrature(self, low: float, high: float, arrivals: Array, singular: bool, steep: bool) -> Rule:
        """A rule on [low, high], of high order if `steep`.

        Each row of `arrivals` is a time read at the two ends.
        """

    def events(self, switches: Switches, clocks: Sequence[Any], samples: Array) -> Array:
        """The values of the last clock, within `samples`, at which a switch flips for every x at once.

        A scheme with fixed steps does not look for them.
        """
        return np.empty(0)


class Frozen(History):
    """A history in which every later value is the present one."""

    def reads(self, times: Array, arrivals: Array) -> tuple[Array, Array]:
        laters = (times + 0 * arrivals)[..., None]
        return np.ones(laters.shape), laters

    def value(self, time: float) -> Array:
        raise AssertionError("A frozen history has no later values.")

    @property
    def settled(self) -> float:
        return np.inf

    def quadrature(self, low: float, high: float, arrivals: Array, singular: bool, steep: bool) -> Rule:
        return np.array([(low + high) / 2]), np.array([high - low])
