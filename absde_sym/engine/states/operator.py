"""The interface of the state's generator L on a grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ..grids.grid import Grid
from .resolvent import Block, Solve


class Coefficients(NamedTuple):
    """The drift on each axis, and the volatility. Each is a number or broadcasts against the points.

    On several axes the volatility may instead be a matrix, with any axes of the points after its own two.
    """

    drift: list[Any]
    volatility: Any
    upwinding: tuple[Any, ...] = ()
    """On a grid that needs any: for each axis, the part of the speed that is differenced upwind."""


def as_matrix(volatility: Any, d: int) -> Array:
    return volatility * np.eye(d) if np.ndim(volatility) == 0 else volatility


InChart = Callable[[Any, Sequence[Array]], Coefficients]
"""From the time and ξ to a diffusion's coefficients."""


class Operator(ABC):
    """It acts on arrays with the Y's first, then any axis of times, then the grid's axes."""

    grid: Grid
    derived: int
    """The number of a field's components that follow from each Y."""
    inverts_exactly: bool
    """Whether `resolvent` leaves out no part of L."""
    inverts_roughly: bool = False
    """Whether it is so far from exact that it serves only to precondition an iteration."""
    longest_step: float = np.inf
    """On longer steps, an iteration converges slowly on what `resolvent` leaves out."""
    overshoot: float = 1
    """The most by which `resolvent` overstates a correction, since it leaves out mixed terms."""
    explicit_rate: float = 0
    """The part of 1/`longest_step` that comes from jumps and switches."""
    cost: float = 0
    """Of one Y at one time, beyond that of differences, in evaluations of a generator at a point."""

    @abstractmethod
    def coefficients(self, times: Any) -> Any:
        """What the other methods need to know of one time, or of an array of them."""

    @abstractmethod
    def apply(self, y: Array, coefficients: Any, derived: Array | None = None) -> Array:
        """Ly. If there is an array `derived`, it is filled as by `derive`."""

    @abstractmethod
    def derive(self, y: Array, coefficients: Any, derived: Array) -> None:
        """Fill in the rest of the field: Z = volatility·∇Y and any U."""

    def field(self, y: Array, coefficients: Any) -> Array:
        out = np.empty((len(y) * (1 + self.derived), *y.shape[1:]))
        out[: len(y)] = y
        self.derive(y, coefficients, out[len(y) :])
        return out

    @abstractmethod
    def resolvent(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """The inverse of shift - L - J on arrays (m, shifts, *grid). J is ∂f/∂field, (m, fields, *grid).

        It may leave out parts of L and J. Newton's iteration then treats those explicitly.
        """

    @abstractmethod
    def blocks(self, time: float, m: int) -> list[Block]:
        """On a line: L for m Y's as band matrices, without the parts that `resolvent` leaves out."""

    @abstractmethod
    def range(self, start: float, end: float, deviations: float) -> float:
        """On a line: how far the state moves along the grid, to that many standard deviations."""
