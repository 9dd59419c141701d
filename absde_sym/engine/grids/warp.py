"""A stretching of one axis that crowds a uniform grid around a few places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array


@dataclass(frozen=True)
class Warp:
    """η = ξ + Σ strength·asinh((ξ - centre)/width), over `knots` of the form (centre, width, strength).

    Where η is uniform, the spacing in ξ grows in proportion to the distance from a centre.
    """

    knots: tuple[tuple[float, float, float], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.knots)

    def mirrored(self) -> "Warp":
        """With each knot's image in zero too, since the mirror at a wall needs an odd warp."""
        return Warp((*self.knots, *((-centre, width, a) for centre, width, a in self.knots)))

    def __call__(self, xi: Array) -> Array:
        return sum((a * np.arcsinh((xi - c) / w) for c, w, a in self.knots), xi)

    def slope(self, xi: Array) -> Array:
        return sum((a / np.hypot(xi - c, w) for c, w, a in self.knots), np.ones_like(xi))

    def bend(self, xi: Array) -> Array:
        return sum((a * (c - xi) / np.hypot(xi - c, w) ** 3 for c, w, a in self.knots), np.zeros_like(xi))

    @cached_property
    def steepest(self) -> float:
        """The factor by which the spacing shrinks at the most crowded centre."""
        if not self.knots:
            return 1.0
        return float(self.slope(np.array([centre for centre, _, _ in self.knots])).max(initial=1))

    def inverse(self, eta: Array) -> Array:
        if not self.knots:
            return eta
        offsets = np.sinh(np.linspace(-40, 40, 641))
        table = np.sort(np.concatenate([c + w * offsets for c, w, _ in self.knots]))
        xi = np.interp(eta, self(table), table)
        for _ in range(4):
            xi = xi - (self(xi) - eta) / self.slope(xi)
        return xi
