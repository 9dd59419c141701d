"""Interpolation at very many scattered points, through a cubic spline on a finer lattice.

A stencil of order 12 reads 144 values for each point in the plane, and 1,728 in space. Here it is applied
only along the axes, and each point reads 16 or 64.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .interpolation import Resampler

ACCURACY = 1e-7
"""Roughly its relative error, on values that a stencil of high order resolves."""
_FACTORS = {2: 8, 3: 4}
"""For each dimension. A wave of six points in its period is then right to 1e-6 or 1e-5 of its amplitude."""


class Oversampler:
    """Beyond an end the values are a mirror image. It keeps the splines of the arrays that it has seen."""

    def __init__(self, shape: tuple[int, ...], order: int) -> None:
        self.factor = _FACTORS[len(shape)]
        self.size = int(np.prod(shape)) * self.factor ** len(shape)
        self._shape, self._order = shape, order
        self._splines: dict[tuple[int, tuple[int, ...]], tuple[Array, Array]] = {}

    def _spline(self, values: Array) -> Array:
        from scipy.ndimage import spline_filter

        for axis, count in enumerate(self._shape):
            positions = (np.arange(count * self.factor) + 0.5) / self.factor - 0.5
            values = Resampler(positions, count, self._order)(values, axis)
        return spline_filter(values, mode="reflect")

    def __call__(self, values: Array, positions: Sequence[Array]) -> Array:
        """`positions` are in grid units."""
        from scipy.ndimage import map_coordinates

        key = values.ctypes.data, values.strides
        # Holding the array keeps its address from being used again.
        if key not in self._splines:
            self._splines[key] = values, self._spline(values)
        fine = np.array(np.broadcast_arrays(*((each + 0.5) * self.factor - 0.5 for each in positions)))
        return map_coordinates(self._splines[key][1], fine, mode="reflect", prefilter=False)
