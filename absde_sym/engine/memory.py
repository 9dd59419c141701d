"""The limit on memory, which every stage checks before it allocates."""

from dataclasses import dataclass

from ..errors import SolverError

_NUMBERS_PER_GIB = 2**30 / 8


class MemoryLimitError(SolverError):
    """A stage would need more memory than is allowed."""


@dataclass(frozen=True)
class MemoryLimit:
    gib: float

    @property
    def numbers(self) -> float:
        """The limit, counted in float64 values."""
        return self.gib * _NUMBERS_PER_GIB

    def check(self, numbers: float, what: str, remedy: str) -> None:
        if numbers > self.numbers:
            raise MemoryLimitError(
                f"{what} would need about {numbers / _NUMBERS_PER_GIB:.3g} GiB of memory, and the limit is "
                f"{self.gib:g} GiB. {remedy}, or raise max_memory."
            )
