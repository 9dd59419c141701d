"""How to take an expectation over the state's transition, on a grid."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ...numerics.arrays import Array
from .state import Frame

Mean = Callable[[Array], Array]


def in_turn(stages: Sequence[Mean]) -> Mean:
    def apply(values: Array) -> Array:
        for stage in stages:
            values = stage(values)
        return values

    return stages[0] if len(stages) == 1 else apply


@dataclass(frozen=True)
class Precision:
    """The fineness of everything in an expectation but the grid. Lengths are in standard deviations."""

    order: int
    """Of interpolation and differences."""
    tail: float
    """Where a Gaussian is cut off."""
    spacing: float
    """Between quadrature nodes."""
    feature: float
    """The largest distance in ξ between quadrature nodes that still resolves the data."""
    substeps: int
    """For a transition that is found by solving its PDE."""
    accuracy: float


@dataclass(frozen=True)
class Fan:
    """Quadrature nodes that spread from some `rows` of the grid to each of several later times.

    Arrays have the grid's axes and then `axes` axes of nodes. `sample(i, values)` carries grid values
    to the nodes at the i-th time, and `xi(i)` gives those nodes.
    """

    rows: slice
    axes: int
    shape: tuple[int, ...]
    weights: Array
    sample: Callable[[int, Array], Array]
    xi: Callable[[int], list[Array]]


class Law(Protocol):
    def mean(self, start: float, end: float) -> Mean:
        """From values at time `end` to their conditional expectation at time `start`."""

    def fans(self, start: float, times: Sequence[float], kinked: bool, label: str) -> Iterable[Fan]:
        """Fans that cover the grid. They follow one path through the increasing `times`."""


class Recent:
    """Keeps the last few things built for transitions. Spans that differ only by rounding share one."""

    def __init__(self, frame: Frame, capacity: int) -> None:
        self.capacity, self.homogeneous, self.scale = capacity, frame.homogeneous, 1e14 / frame.model.horizon
        self.items: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, build: Callable[..., Any], start: float, end: float, *rest: Hashable) -> Any:
        """`build(start, end, *rest)`, unless it is already here."""
        key = (round((end - start) * self.scale), rest) if self.homogeneous else (start, end, rest)
        if (item := self.items.get(key)) is not None:
            self.items.move_to_end(key)
            return item
        item = self.items[key] = build(start, end, *rest)
        if len(self.items) > self.capacity:
            self.items.popitem(last=False)
        return item
