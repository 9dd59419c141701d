"""What a solver is asked for beyond the model, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..errors import SolverError
from ..numerics.arrays import Array
from .grids.dense import Dense

Progress = Callable[[str, float], None]
"""Called with the name of the current task and the fraction of it that is done."""

GIB = 2**30


class MemoryLimitError(SolverError):
    """A grid would need more memory than is allowed."""


@dataclass(frozen=True)
class Request:
    region: Array | None
    memory: float
    progress: Progress

    def check_memory(self, numbers: float, what: str, remedy: str) -> None:
        """Refuse before allocating that many float64 values."""
        if 8 * numbers > self.memory * GIB:
            raise MemoryLimitError(
                f"{what} would need about {8 * numbers / GIB:.3g} GiB of memory, and the limit is "
                f"{self.memory:g} GiB. {remedy}, or raise max_memory."
            )


@dataclass(frozen=True)
class Outcome:
    """`errors` has the estimated errors of Y and Z across the region: one row for each slab, then t = 0."""

    dense: Dense
    region: Array
    dynamics: Array
    stats: dict[str, Any]
    estimate: float | None = None
    errors: Array | None = None
    doubts: list[str] = field(default_factory=list)
