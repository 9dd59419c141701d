"""The errors of one θ-scheme as its steps grow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Series:
    """The errors of one θ: the largest over the components. A rate is NaN if the errors are only rounding."""

    theta: tuple[float, float, float]
    order: int
    y_errors: tuple[float, ...]
    z_errors: tuple[float, ...]
    y_rate: float
    z_rate: float

    @property
    def label(self) -> str:
        return f"({', '.join(f'{each:g}' for each in self.theta)})"
