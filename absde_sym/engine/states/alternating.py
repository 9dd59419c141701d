"""An approximate inverse of shift - L - J on several axes, by solves along one axis at a time.

It is (S - L₁)⁻¹·S·(S - L₂)⁻¹··· with S = shift - J, as in Douglas's scheme. Measured on Heston's model, it and
the iteration that it preconditions are several times as quick as a sparse factorization.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.interpolation import along
from ...numerics.threads import lapack
from .resolvent import Bands, Solve

_LONGEST_INVERTED = 250
"""Points on a line. Up to here a product with the inverse matrix is quicker than a band's solve."""
_ALIKE = 1e-12


@dataclass(frozen=True)
class LineOperator:
    """The part of L along `axis`. `bands` has one as in `Bands` for each line, or one that all share."""

    axis: int
    shape: tuple[int, ...]
    bands: Array

    @cached_property
    def _matrix(self) -> Array:
        (band,), count = self.bands, self.shape[self.axis]
        offsets = np.subtract.outer(np.arange(count), np.arange(count)) + len(band) // 2
        inside = (offsets >= 0) & (offsets < len(band))
        return np.where(inside, band[offsets * inside, np.arange(count)], 0)

    def inverse(self, shift: Any) -> Solve:
        """Of shift - L on arrays with the grid's axes last. The shift is a number or is given on the grid."""
        axis, count = self.axis - len(self.shape), self.shape[self.axis]
        if len(self.bands) == 1 and not np.ndim(shift) and count <= _LONGEST_INVERTED:
            inverse = np.linalg.inv(shift * np.eye(count) - self._matrix)
            return lambda values: along(inverse, values, axis)
        diagonal = np.moveaxis(shift, axis, -1).reshape(-1, count) if np.ndim(shift) else shift
        width, lines = self.bands.shape[1] // 2, len(diagonal) if np.ndim(shift) else len(self.bands)
        # The lines form one block-diagonal band matrix.
        stacked = np.zeros((lines, count, 3 * width + 1), np.result_type(shift))
        stacked[:, :, width:] = -self.bands.swapaxes(1, 2)
        stacked[:, :, 2 * width] += diagonal
        factor, substitute = (getattr(lapack(), "dz"[np.iscomplexobj(shift)] + n) for n in ("gbtrf", "gbtrs"))
        factors, pivots, _ = factor(stacked.reshape(lines * count, -1).T, width, width, overwrite_ab=True)

        def solve(values: Array) -> Array:
            moved = np.moveaxis(values, axis, -1)
            solved = substitute(factors, width, width, moved.reshape(-1, lines * count).T, pivots)[0]
            return np.moveaxis(solved.T.reshape(moved.shape), -1, axis)

        return solve


def line_operator(axis: int, shape: tuple[int, ...], bands: Bands, *parts: Any) -> LineOperator:
    """`parts` are the drift, half the variance and the upwinding along that axis, or None."""
    stacked = np.array([np.broadcast_to(0.0 if each is None else each, shape) for each in parts])
    lines = np.moveaxis(stacked, 1 + axis, -1).reshape(len(parts), -1, shape[axis])
    if np.ptp(lines, axis=1).max() <= _ALIKE * np.abs(lines).max():
        lines = lines[:, :1]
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
