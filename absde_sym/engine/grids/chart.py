"""The map between the state x and the coordinates ξ in which the grid is uniform."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array

Curve = Callable[[Array], Array]


def combine(weights: Iterable[float], axes: Iterable[Array]) -> Any:
    """Σ weights·axes. Skipping zeros keeps an axis of a diagonal map one-dimensional."""
    return sum(weight * axis for weight, axis in zip(weights, axes) if weight)


class Shape(NamedTuple):
    function: Curve
    inverse: Curve
    first_derivative: Curve
    second_derivative: Curve


SHAPES: dict[str, Shape] = {
    "linear": Shape(lambda v: v, lambda y: y, np.ones_like, np.zeros_like),
    "exp": Shape(np.exp, np.log, np.exp, np.exp),
    "sinh": Shape(np.sinh, np.arcsinh, np.cosh, np.sinh),
    "square": Shape(
        lambda v: np.sinh(v) ** 2,
        lambda y: np.arcsinh(np.sqrt(y)),
        lambda v: np.sinh(2 * v),
        lambda v: 2 * np.cosh(2 * v),
    ),
    "arc": Shape(
        lambda v: np.sin(v) ** 2,
        lambda y: np.arcsin(np.sqrt(y)),
        lambda v: np.sin(2 * v),
        lambda v: 2 * np.cos(2 * v),
    ),
    "logistic": Shape(
        lambda v: 1 / (1 + np.exp(-v)),
        lambda y: np.log(y / (1 - y)),
        lambda v: 0.25 / np.cosh(v / 2) ** 2,
        lambda v: -0.25 * np.tanh(v / 2) / np.cosh(v / 2) ** 2,
    ),
}
WALLED = ("square", "arc")
"""The shapes that are even around an end, which a grid can therefore reach."""
_STRAIGHT = 300
"""Beyond this argument a stretch is a straight line to rounding, and sinh would soon overflow."""


def stretched(u: Array, ratio: Any) -> Array:
    """asinh(ratio·sinh u): its slope is `ratio` at zero and one far out. 1/ratio gives its inverse."""
    near = np.clip(u, -_STRAIGHT, _STRAIGHT)
    return np.arcsinh(ratio * np.sinh(near)) + (u - near)


@dataclass(frozen=True)
class Chart:
    """x[j] = anchor[j] + scale[j]·shape_j(v[j]), where v = offset + matrix·g(ξ).

    g is the identity unless `stretch` has a row (length, ratio) for each axis. Its slope then grows from one
    at ξ = 0, like cosh(ξ/length), up to that ratio. So few points cover a heavy tail.
    """

    shapes: tuple[str, ...]
    anchor: Array
    scale: Array
    offset: Array
    matrix: Array
    stretch: Array | None = None

    def to_v(self, xi: Sequence[Array]) -> list[Array]:
        if self.stretch is not None:
            xi = [n * r * stretched(at / n, 1 / r) if r > 1 else at for at, (n, r) in zip(xi, self.stretch)]
        return [o + combine(row, xi) for o, row in zip(self.offset, self.matrix)]

    def from_v(self, v: Sequence[Array]) -> list[Array]:
        return [a + s * SHAPES[n].function(c) for a, s, n, c in zip(self.anchor, self.scale, self.shapes, v)]

    def to_x(self, xi: Sequence[Array]) -> list[Array]:
        return self.from_v(self.to_v(xi))

    def to_xi(self, x: Sequence[Array]) -> list[Array]:
        parts = zip(self.anchor, self.scale, self.shapes, self.offset, x)
        v = [SHAPES[n].inverse((c - a) / s) - o for a, s, n, o, c in parts]
        xi = [combine(row, v) for row in np.linalg.inv(self.matrix)]
        if self.stretch is None:
            return xi
        return [n * stretched(at / (n * r), r) if r > 1 else at for at, (n, r) in zip(xi, self.stretch)]

    def slopes(self, xi: Sequence[Array]) -> list[tuple[Array, Array]]:
        """If the matrix is diagonal: on each axis, the first two derivatives of x in ξ."""
        found = []
        for j, v in enumerate(self.to_v(xi)):
            shape, scale = SHAPES[self.shapes[j]], self.scale[j]
            first, second = scale * shape.first_derivative(v), scale * shape.second_derivative(v)
            slope, bend = self.matrix[j, j], 0.0
            if self.stretch is not None:
                length, ratio = self.stretch[j]
                tanh = np.tanh(xi[j] / length)
                squared = 1 / (1 - tanh**2 + (tanh / ratio) ** 2)
                slope = slope * np.sqrt(squared)
                bend = slope * squared * (1 - ratio**-2) * tanh * (1 - tanh**2) / length
            found.append((first * slope, second * slope**2 + first * bend))
        return found

    def uncrowded(self) -> "Chart":
        """Without the stretch of the axes that have a wall, where it crowds the points."""
        if self.stretch is None:
            return self
        crowding = np.where(np.isin(self.shapes, WALLED), self.stretch[:, 1], 1)
        stretch = np.column_stack([self.stretch[:, 0], self.stretch[:, 1] / crowding])
        return replace(self, matrix=self.matrix * crowding, stretch=stretch)

    def box(self, region: Array) -> Array:
        """The smallest box in ξ around a box in x. A box has the rows low and high."""
        corners = np.array(self.to_xi(list(np.array(list(product(*region.T))).T)))
        return np.array([corners.min(axis=1), corners.max(axis=1)])
