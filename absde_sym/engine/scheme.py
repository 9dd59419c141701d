"""The interface of a scheme: what it is asked for beyond the model, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..numerics.arrays import Array
from .grids.dense import Dense
from .memory import MemoryLimit
from .model import Model

Progress = Callable[[str, float], None]
"""Called with the name of the current task and the fraction of it that is done."""


def silent(task: str, done: float) -> None:
    """The `Progress` of work that nobody watches."""


@dataclass(frozen=True)
class Request:
    """`region` is the box in x where the solution is wanted, or None for the usual one."""

    region: Array | None
    memory: MemoryLimit
    progress: Progress


@dataclass(frozen=True)
class Outcome:
    """`errors` has the estimated errors of Y and Z across the region: one row for each slab, then t = 0.
    Where they differ widely, further axes run over equal blocks of the grid.

    Where obstacles act at all times, `dense` has one more component for each Y: -1 where the lower one
    pushes it, 1 where the upper one does, and 0 elsewhere. At a date it has the value after the choice.
    """

    at_start: Array
    dense: Dense
    region: Array
    dynamics: Array
    stats: dict[str, Any]
    estimate: float | None = None
    errors: Array | None = None
    doubts: list[str] = field(default_factory=list)
    refine: Callable[[], tuple[Dense, Array]] | None = None
    """Gives a better `dense` and its `errors`, at a cost that only a reader of them should pay."""


class Scheme(Protocol):
    @property
    def accuracy(self) -> float:
        """Roughly the relative error of its results. An approximation made before it must do better."""

    def solve(self, model: Model, request: Request) -> Outcome: ...
