"""A costly linear map, remembered on the span of what it has been given."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

MOST_VECTORS = 48
"""Then it starts afresh. A solution's values at all times span about half as many."""
_HEADROOM = 10
"""A direction is mapped at this many times the size that is needed, since later vectors may have more."""


class ReducedBasis:
    """`apply` maps a vector, with an error of the size that `allowed` gives for each entry of one.

    Only the part of a vector outside the basis is mapped, and only if it exceeds that error.
    """

    def __init__(self, apply: Callable[[Array], Array], allowed: Callable[[Array], Array]) -> None:
        self.apply, self.allowed = apply, allowed
        self._unit = np.ones(())
        self._basis: list[Array] = []
        self._images: dict[int, tuple[Array, float]] = {}

    def _image(self, i: int, share: float, whole: float) -> Array:
        """Of one direction. An image must not be scaled up, since its error would be too."""
        if i not in self._images or abs(share) > self._images[i][1]:
            size = min(_HEADROOM * abs(share), 2 * whole)
            self._images[i] = self.apply(self._basis[i] * self._unit * size) / size, size
        return share * self._images[i][0]

    def __call__(self, vector: Array) -> Array:
        if not np.isfinite(vector).all():
            return self.apply(vector)
        if len(self._basis) in (0, MOST_VECTORS):
            self._unit, self._basis, self._images = self.allowed(vector), [], {}
        rest, shares = vector / self._unit, [0.0] * len(self._basis)
        whole = float(np.linalg.norm(rest))
        # Gram and Schmidt's method keeps the basis orthogonal only if it is done twice.
        for i in [*range(len(shares))] * 2:
            share = float(np.vdot(self._basis[i], rest))
            shares[i] += share
            rest -= share * self._basis[i]
        if np.any(np.abs(rest) * self._unit > self.allowed(vector)):
            shares.append(float(np.linalg.norm(rest)))
            self._basis.append(rest / shares[-1])
        return sum((self._image(i, c, whole) for i, c in enumerate(shares) if c), np.zeros(vector.shape))
