"""How to take an expectation over the state's transition, on a grid."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..grids.grid import Grid
from ..memory import MemoryLimit
from .dynamics import Dynamics

Mean = Callable[[Array], Array]

CALL_OVERHEAD = 300
"""The fixed cost of an operation on a grid, in grid points."""
SAME_SPAN = 1e-14
"""Of the horizon: what rounding can do to a span of time."""
_CACHE_SHARE = 1 / 16
"""Of the memory limit, for each cache."""
_CACHE_NUMBERS = 2**23
"""A cache larger than this, 64 MiB, gained no more hits on the benchmarks."""
_SPARE_TAIL = 3.25
"""Standard deviations of the tail that a lattice of nodes does without."""


def in_turn(stages: Sequence[Mean]) -> Mean:
    def apply(values: Array) -> Array:
        for stage in stages:
            values = stage(values)
        return values

    return stages[0] if len(stages) == 1 else apply


def check_one_later_time(start: float, times: Sequence[float], label: str) -> None:
    if len({time for time in times if time > start}) > 1:
        raise ProblemError(
            f"{label} joins the present and several later times without splitting, which needs a Gaussian or "
            "geometric state without jumps or regimes. Write it as a sum of products, or use such a state."
        )


def wave_angles(sizes: Sequence[int]) -> Sequence[Array]:
    """The radians per cell of a real Fourier transform's waves, shaped to broadcast against each other."""
    frequencies = [*map(np.fft.fftfreq, sizes[:-1]), np.fft.rfftfreq(sizes[-1])]
    return np.meshgrid(*(2 * np.pi * f for f in frequencies), indexing="ij", sparse=True)


@dataclass(frozen=True)
class Precision:
    """The fineness of everything in an expectation but the grid. Lengths are in standard deviations."""

    order: int
    """Of interpolation and differences."""
    differences: int = 0
    """Another order for the differences, if it is not zero."""
    tail: float = 0
    """Where a Gaussian is cut off."""
    spacing: float = 0
    """Between quadrature nodes."""
    feature: float = 0
    """The largest distance in ξ between quadrature nodes that still resolves the data."""
    substeps: int = 0
    """For a transition that is found by solving its PDE."""
    accuracy: float = 0
    """Of the iterations inside an expectation."""
    memory: MemoryLimit = MemoryLimit(np.inf)
    upwind: Array | None = None
    """If differences are to lean upwind: on each axis, the speed that the generator adds to the drift."""
    relevance: Array | float = 1.0
    """For a transition: the weight of an error at each point."""

    def lattice_radius(self, rarity: float) -> float:
        """How far the nodes reach, for a term that looks at a tail of mass `rarity`."""
        return max(self.tail - _SPARE_TAIL, np.sqrt(-2 * np.log(4 * self.accuracy * rarity)))


@dataclass(frozen=True)
class Nodes:
    """The quadrature nodes for some `rows` of the grid, at each of several later times.

    Arrays have the grid's axes and then `axes` axes of nodes. `sample(i, values)` carries grid values
    to the nodes at the i-th time, with any leading axes if the grid is a line, and `xi(i)` gives those
    nodes. With several regimes, `weights` has a first axis for the later one. Terms keep what they derive
    from the weights in `derived`.

    `rows` may instead list scattered points, by an index for each axis. One axis of them then stands for
    the grid's. `cost` is that of finding the weights, if it has not been counted yet.
    """

    rows: slice | tuple[Array, ...]
    axes: int
    shape: tuple[int, ...]
    weights: Array
    sample: Callable[[int, Array], Array]
    xi: Callable[[int], list[Array]]
    derived: dict[Hashable, Any] = field(default_factory=dict)
    cost: float = 0

    def index(self, d: int) -> Any:
        """Of its points, in an array that ends with the axes of a grid."""
        if isinstance(self.rows, slice):
            return (..., self.rows, *[slice(None)] * (d - 1))
        return (..., *self.rows)

    def at_origins(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Values that broadcast against a grid of that shape, made to do so against the nodes."""
        d = len(shape)
        if not isinstance(self.rows, slice):
            values = np.broadcast_to(values, shape)[self.rows]
        elif values.ndim >= d and values.shape[-d] > 1:
            values = values[self.index(d)]
        return values.reshape(*values.shape, *[1] * self.axes)


class Transition(ABC):
    cost: float
    """Of one mean, or if that varies of the last, in evaluations of the generator at a point."""

    def __init__(self, dynamics: Dynamics, grid: Grid, precision: Precision) -> None:
        self.dynamics, self.grid, self.precision = dynamics, grid, precision

    @cached_property
    def laws(self) -> "SpanCache":
        """Keeps those on local lattices, which stand in where it has no `nodes`."""
        return SpanCache(self.dynamics, self.precision.memory)

    @abstractmethod
    def mean(self, start: float, end: float) -> Mean:
        """From values at time `end` to their conditional expectation at time `start`.

        With several regimes, the axes before the grid's hold whole sets of them, as a field's Y's do.
        """

    def means(self, starts: Array, ends: Array) -> Mean:
        """The same for values with a row for each pair of times."""
        pairs = list(zip(starts.tolist(), ends.tolist()))
        if self.share_one_span(starts, ends):
            return self.mean(*pairs[0])
        return lambda values: np.array([self.mean(*pair)(row) for pair, row in zip(pairs, values)])

    def share_one_span(self, starts: Array, ends: Array) -> bool:
        spans = (ends - starts).tolist()
        return self.dynamics.homogeneous and max(spans) - min(spans) <= SAME_SPAN * self.dynamics.horizon

    @abstractmethod
    def nodes(
        self, start: float, times: Sequence[float], kinked: bool, label: str, regime: int
    ) -> Iterable[Nodes] | None:
        """Blocks of nodes that cover the grid, on one path from `regime` through the rising `times`.

        None if it knows no rule of its own.
        """


class SpanCache:
    """Keeps what was last built for transitions. Spans that differ only by rounding share one entry."""

    def __init__(self, dynamics: Dynamics, memory: MemoryLimit) -> None:
        self.homogeneous, self.resolution = dynamics.homogeneous, SAME_SPAN * dynamics.horizon
        self.capacity, self.held = min(_CACHE_NUMBERS, _CACHE_SHARE * memory.numbers), 0.0
        self.items: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()

    def get(self, build: Callable[..., tuple[Any, float]], start: float, end: float, *rest: Hashable) -> Any:
        """`build(start, end, *rest)` gives the item and the count of numbers in it."""
        key = (round((end - start) / self.resolution), rest) if self.homogeneous else (start, end, rest)
        if key in self.items:
            self.items.move_to_end(key)
            return self.items[key][0]
        item, size = self.items[key] = build(start, end, *rest)
        self.held += size
        # A θ step needs three spans at once: its own, and the two that bracket a delay.
        while self.held > self.capacity and len(self.items) > 3:
            self.held -= self.items.popitem(last=False)[1][1]
        return item
