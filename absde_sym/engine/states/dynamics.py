"""The forward equation, as the compiler hands it over."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..kernel import Kernel
from ..landmarks import Landmarks

_SAMPLES = 513
_ASIDE = 1e-2 * np.array([1.0, 0.83, 1.21])
"""Shares of x0. They are unequal to break any symmetry."""


@dataclass(frozen=True)
class Mark:
    """`parameters` maps (t, x) to those of the `family`: for a finite one its values, then their chances.

    `joins` maps (t, x, mark) to the switches of the jump's size in this mark. `varies` says whether
    either depends on x.
    """

    family: str
    parameters: Kernel
    joins: Kernel
    varies: bool

    @property
    def is_finite(self) -> bool:
        return self.family == "finite"

    def count(self, variates: Array) -> int:
        """Of its values, on a rule with these `variates`. A finite mark ignores them."""
        return len(self.parameters) // 2 if self.is_finite else len(variates)


@dataclass(frozen=True)
class Source:
    """Jumps at a `rate` in (t, x). `landing` maps (t, x, marks) to the state after one.

    `rigid` has, for each axis, the shapes of chart in which the law of the move is the same from every x.
    """

    rate: Kernel
    landing: Kernel
    marks: tuple[Mark, ...]
    rigid: tuple[tuple[str, ...], ...]
    steady: bool
    """Whether the law of the landing does not depend on t."""
    details: Kernel
    """The smooth parts of the size that may be narrow in a mark, with the arguments of `landing`."""

    @property
    def continuous_marks(self) -> int:
        return sum(not mark.is_finite for mark in self.marks)


@dataclass(frozen=True)
class Dynamics:
    """dX = drift dt + diffusion dW from `x0`, on [0, `horizon`], where the horizon is T + S.

    `coefficients` maps (t, x) to the drift and then the diffusion. If the state is Gaussian once
    logarithms are taken on the axes in `logs`, then `affine` maps t to the slope, the offset and the
    noise of its equation. `marks` has the diffusion again, and then functions that vanish where it may.
    `moments` are the times at which a coefficient may change suddenly.

    A state that jumps or switches has one record in `regimes` for each, with its `jumps`. The coefficients
    of the whole are then a mean of theirs, which serves to choose a chart. `rates` maps (t, x) to the rate
    matrix, and `constant_rates` says that neither it nor the rate of a jump depends on t or x.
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
    jumps: tuple[Source, ...] = ()
    regimes: tuple["Dynamics", ...] = ()
    rates: Kernel | None = None
    constant_rates: bool = True
    crowding: tuple[float, ...] = ()
    """On several axes: for each, how many times finer than usual the data needs the chart at its wall."""

    @property
    def d(self) -> int:
        return len(self.x0)

    @property
    def each_regime(self) -> tuple["Dynamics", ...]:
        """The `regimes`, or for a plain diffusion itself."""
        return self.regimes or (self,)

    @property
    def aside(self) -> Array:
        """A small step from x0 on each axis."""
        return _ASIDE[: self.d] * np.where(self.x0, np.abs(self.x0), 1)

    def noise_at(self, time: Any, *x: Any) -> Array:
        """The diffusion's entries, row by row. Outside its domain they are not finite, and nothing raises."""
        return self.marks.at(time, *x)[: self.d**2]

    @cached_property
    def _kinks(self) -> Array:
        return self.moments.between(0, self.horizon, _SAMPLES)

    def pieces(self, start: float, end: float) -> list[tuple[float, float]]:
        """[start, end], cut where the coefficients may jump."""
        return list(pairwise([start, *self._kinks[(start < self._kinks) & (self._kinks < end)], end]))
