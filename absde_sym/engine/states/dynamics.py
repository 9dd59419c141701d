"""The forward equation, as the compiler hands it over."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ...numerics.arrays import Array
from ..kernel import Kernel
from ..landmarks import Landmarks

_SAMPLES = 513


@dataclass(frozen=True)
class Dynamics:
    """dX = drift dt + diffusion dW from `x0`, on [0, `horizon`], where the horizon is T + S.

    `coefficients` maps (t, x) to the drift and then the diffusion. If the state is Gaussian once
    logarithms are taken on the axes in `logs`, then `affine` maps t to the slope, the offset and the
    noise of its equation. `marks` vanish where the diffusion may, and `moments` are the times at which
    a coefficient may change suddenly.
    """

    x0: Array
    T: float
    horizon: float
    coefficients: Kernel
    marks: Kernel
    moments: Landmarks
    homogeneous: bool
    affine: Kernel | None
    logs: tuple[bool, ...]

    @property
    def d(self) -> int:
        return len(self.x0)

    @cached_property
    def _kinks(self) -> Array:
        return self.moments.between(0, self.horizon, _SAMPLES)

    def pieces(self, start: float, end: float) -> list[tuple[float, float]]:
        """[start, end], cut where the coefficients may jump."""
        return list(pairwise([start, *self._kinks[(start < self._kinks) & (self._kinks < end)], end]))
