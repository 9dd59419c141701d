"""A diffusion's coefficients in a given chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..grids.chart import SHAPES, Chart, combine
from .dynamics import Dynamics
from .operator import Coefficients

_SINGULAR = 1e8
"""The condition number beyond which a diffusion matrix counts as singular."""
_ROUNDING = 1e-14
"""What a change of basis leaves of a zero, beside the largest entry."""


def is_regular(noise: Array) -> bool:
    sizes = np.abs(noise).max(axis=1, keepdims=True)
    return bool(np.all(sizes > 0) and np.linalg.cond(noise / sizes) <= _SINGULAR)


def affine_parts(dynamics: Dynamics, time: Any) -> tuple[Array, Array, Array]:
    """The slope, the offset and the noise of a state that is Gaussian, perhaps after taking logarithms."""
    assert dynamics.affine is not None
    values, d, shape = dynamics.affine.at(time), dynamics.d, np.shape(time)
    return (
        values[: d * d].reshape(d, d, *shape),
        values[d * d : -d * d],
        values[-d * d :].reshape(d, d, *shape),
    )


def typical_noise(dynamics: Dynamics) -> Array:
    """That noise, or its root mean square over [0, T]."""
    if dynamics.homogeneous:
        return affine_parts(dynamics, 0.0)[2]
    return np.sqrt(
        np.mean(affine_parts(dynamics, (np.arange(512) + 0.5) * dynamics.T / 512)[2] ** 2, axis=-1)
    )


def affine_chart(dynamics: Dynamics, unit: Array) -> Chart:
    """The one with x0 at its origin, in which the noise `unit` becomes the identity."""
    start = np.where(dynamics.logs, np.log(dynamics.x0), dynamics.x0)
    shapes = tuple("exp" if log else "linear" for log in dynamics.logs)
    return Chart(shapes, np.zeros(dynamics.d), np.ones(dynamics.d), start, unit)


def _cleaned(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < _ROUNDING * np.abs(matrix).max(), 0, matrix)


class AffineCoefficients:
    """In such a chart. Unless they change with time, the drift is `slope`·ξ + `offset`."""

    def __init__(self, dynamics: Dynamics, chart: Chart) -> None:
        self.dynamics, self.chart, unit = dynamics, chart, chart.matrix
        slope, offset, noise = affine_parts(dynamics, 0.0)
        self.slope = _cleaned(np.linalg.solve(unit, slope @ unit))
        self.offset = np.linalg.solve(unit, slope @ chart.offset + offset)
        self.volatility: Any = 1.0
        if not np.array_equal(noise, unit):
            self.volatility = (
                _cleaned(np.linalg.solve(unit, noise)) if len(unit) > 1 else (noise / unit).item()
            )
        self.is_constant = dynamics.homogeneous and not self.slope.any()

    def varying(self, time: Any) -> tuple[Array, Array, Array]:
        """The slope, the offset and the volatility of a one-dimensional state."""
        (slope, offset, noise), unit = affine_parts(self.dynamics, time), self.chart.matrix[0, 0]
        return slope[0, 0], (slope[0, 0] * self.chart.offset[0] + offset[0]) / unit, noise[0, 0] / unit

    def __call__(self, time: Any, xi: Sequence[Array]) -> Coefficients:
        if self.dynamics.homogeneous:
            drift = [c + combine(row, xi) for c, row in zip(self.offset, self.slope)]
            return Coefficients(drift, self.volatility)
        slope, offset, volatility = self.varying(time)
        return Coefficients([slope * xi[0] + offset], volatility)


def by_ito(
    dynamics: Dynamics, chart: Chart, time: Any, xi: Sequence[Array], plain: bool = False
) -> Coefficients:
    """Of any one-dimensional diffusion. A `plain` drift lacks Itô's term, which is singular at a wall."""
    unit = chart.matrix[0, 0]
    first, second = (chart.scale[0] * curve(unit * xi[0]) for curve in SHAPES[chart.shapes[0]][2:])
    drift, noise = dynamics.coefficients.at(time, *chart.to_x(xi))
    volatility = noise / (first * unit)
    ito = 0 if plain else (volatility * unit) ** 2 * second / 2
    return Coefficients([(drift - ito) / (first * unit)], volatility)
