"""An approximate inverse of shift - L - J on several axes, by solves along one axis at a time.

It is (S - L₁)⁻¹·S·(S - L₂)⁻¹··· with S = shift - J, as in Douglas's scheme. Its cost is linear in the
points, so each new step length needs no sparse factorization.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.threads import lapack
from .resolvent import Bands, Solve

_INVERTED_SIZE = 4
"""Distinct lines are inverted outright while their matrices hold at most so many numbers for each point of
the grid. A product with them is several times as quick as a band's solve."""
_ALIKE = 1e-12


@dataclass(frozen=True)
class LineOperator:
    """The part of L along `axis`. `bands` has the other axes of the grid, or a length of one for those that
    it does not depend on, and then a matrix as in `Bands`."""

    axis: int
    shape: tuple[int, ...]
    bands: Array

    @cached_property
    def _matrices(self) -> Array:
        height, count = self.bands.shape[-2:]
        offsets = np.subtract.outer(np.arange(count), np.arange(count)) + height // 2
        inside = (offsets >= 0) & (offsets < height)
        return np.where(inside, self.bands[..., offsets * inside, np.arange(count)], 0)

    def inverse(self, shift: Any) -> Solve:
        """Of shift - L on arrays with the grid's axes last. The shift is a number or is given on the grid."""
        distinct, count = prod(self.bands.shape[:-2]), self.shape[self.axis]
        if np.ndim(shift) or distinct * count**2 > _INVERTED_SIZE * prod(self.shape):
            return self._by_factors(shift)
        inverses, d = np.linalg.inv(shift * np.eye(count) - self._matrices), len(self.shape)
        others = [j - d for j in range(d) if j != self.axis]
        order = [*(j for j, n in zip(others, self.bands.shape) if n > 1), self.axis - d]

        def solve(values: Array) -> Array:
            moved = np.moveaxis(values, order, range(len(order)))
            solved = inverses.reshape(distinct, count, count) @ moved.reshape(distinct, count, -1)
            return np.moveaxis(solved.reshape(moved.shape), range(len(order)), order)

        return solve

    def _by_factors(self, shift: Any) -> Solve:
        """The lines form one block-diagonal band matrix."""
        axis, width = self.axis - len(self.shape), self.bands.shape[-2] // 2
        diagonal = np.moveaxis(np.broadcast_to(shift, self.shape), axis, -1)
        stacked = np.zeros((*diagonal.shape, 3 * width + 1), diagonal.dtype)
        stacked[..., width:] = -self.bands.swapaxes(-1, -2)
        stacked[..., 2 * width] += diagonal
        prefix = "z" if np.iscomplexobj(shift) else "d"
        factor, substitute = getattr(lapack(), f"{prefix}gbtrf"), getattr(lapack(), f"{prefix}gbtrs")
        factors, pivots, _ = factor(stacked.reshape(diagonal.size, -1).T, width, width, overwrite_ab=True)

        def solve(values: Array) -> Array:
            moved = np.moveaxis(values, axis, -1)
            solved = substitute(factors, width, width, moved.reshape(-1, diagonal.size).T, pivots)[0]
            return np.moveaxis(solved.T.reshape(moved.shape), -1, axis)

        return solve


def line_operator(axis: int, shape: tuple[int, ...], bands: Bands, *parts: Any) -> LineOperator:
    """`parts` are the drift, half the variance and the upwinding along that axis, or None."""
    stacked = np.array([np.broadcast_to(0.0 if each is None else each, shape) for each in parts])
    lines = np.moveaxis(stacked, 1 + axis, -1)
    for other in range(1, len(shape)):
        if np.ptp(lines, axis=other).max() <= _ALIKE * np.abs(lines).max():
            lines = lines.take([0], other)
    drift, spreading, upwinding = lines
    return LineOperator(axis, shape, bands.diffusion(drift, np.sqrt(2 * spreading), upwinding))


def alternating_resolvent(lines: list[LineOperator], shifts: Array, jacobian: Array | None) -> Solve:
    """Each Y's own slope joins the solves. Those between the Y's are inverted at each point."""

    def factorized(shift: Any) -> Solve:
        first, *rest = (line.inverse(shift) for line in lines)

        def solve(values: Array) -> Array:
            values = first(values)
            for inverse in rest:
                values = inverse(shift * values)
            return values

        return solve

    if jacobian is None:
        solves = list(map(factorized, shifts))
        return lambda values: np.stack([solve(values[:, k]) for k, solve in enumerate(solves)], axis=1)
    m = len(jacobian)
    own = np.array([np.subtract.outer(shifts, jacobian[i, i]) for i in range(m)])
    by_y = [list(map(factorized, each)) for each in own]
    others = np.moveaxis(jacobian[:, :m], (0, 1), (-2, -1)) * (1 - np.eye(m))
    coupling = np.linalg.inv(np.eye(m) - others / np.moveaxis(own, 0, -1)[..., None]) if m > 1 else None

    def solve(values: Array) -> Array:
        solved = np.array([[each(part) for each, part in zip(*pair)] for pair in zip(by_y, values)])
        return solved if coupling is None else np.einsum("...ik,k...->i...", coupling, solved)

    return solve
