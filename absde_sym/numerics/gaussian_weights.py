"""The weights of a normal law on a uniform grid. Lengths are in grid units."""

from functools import cache, lru_cache
from math import floor

import numpy as np

from .arrays import Array
from .polynomials import cell_weights, differences, gauss_hermite

SAMPLED = 1.8
"""From this deviation on, the sampled density is exact to rounding on data that the grid resolves."""
_RADIUS = 63
"""Holds the weights of any narrower law."""
_FILTER_RADIUS = 27
"""Beyond it, the filter that turns values into a cubic spline's coefficients is below rounding."""
_LEAST_WEIGHT = 1e-14
"""Of a spline's rule. The smaller ones alternate in sign, so that together they are below rounding."""


def gaussian_weights(shift: float, deviation: float, order: int, tail: float) -> tuple[Array, int]:
    """Weights and first offset for the mean of the values at shift + deviation·N(0, 1), in grid units."""
    if deviation >= SAMPLED:
        first = floor(shift - tail * deviation)
        weights = np.exp(-0.5 * ((np.arange(first, shift + tail * deviation + 1) - shift) / deviation) ** 2)
        return weights / weights.sum(), first
    # Too narrow to sample: use the heat flow of the difference operator, then interpolate the shift.
    radius = min(int(order + tail * deviation), _RADIUS)
    symbol, inverse_transform = _sampled_symbol(order)
    near = inverse_transform[_RADIUS - radius : _RADIUS + radius + 1]
    weights = near.dot(np.expm1(deviation**2 / 2 * symbol))
    weights[radius] += 1
    if not shift:
        return weights, -radius
    start, moved = cell_weights(np.array(shift), order)
    return np.convolve(weights, moved), int(start) - radius


def gaussian_rows(shifts: Array, deviations: Array, order: int, tail: float) -> tuple[Array, int]:
    """`gaussian_weights` for each shift and deviation, as rows with a common first offset.

    The deviations are positive, and either all of the shifts are zero or none is.
    """
    narrow, widest = deviations < SAMPLED, float(deviations.max())
    radius = min(int(order + tail * min(widest, SAMPLED)), _RADIUS)
    reach = max(int(tail * widest) + 1, radius + order * bool(shifts[0]) if narrow.any() else 0)
    first = floor(shifts.min()) - reach
    offsets = np.arange(first, int(shifts.max()) + reach + 2)
    distances, spread = offsets - shifts[:, None], deviations[:, None]
    inside = np.abs(distances) < tail * spread + 1
    weights = np.exp(-0.5 * (distances / spread) ** 2, out=np.zeros(inside.shape), where=inside)
    if narrow.any():
        weights[narrow] = 0
        if shifts[0]:
            for i in narrow.nonzero()[0]:
                own, start = gaussian_weights(shifts[i], deviations[i], order, tail)
                weights[i, start - first :][: len(own)] = own
        else:
            symbol, inverse_transform = _sampled_symbol(order)
            near = inverse_transform[_RADIUS - radius : _RADIUS + radius + 1]
            flow = np.expm1(deviations[narrow, None] ** 2 / 2 * symbol) @ near.T
            flow[:, radius] += 1
            weights[narrow, -radius - first : radius + 1 - first] = flow
    return weights / weights.sum(axis=1, keepdims=True), first


@cache
def _sampled_symbol(order: int) -> tuple[Array, Array]:
    """The symbol at even angles, and the matrix from such samples to the weights within the radius."""
    transform = np.fft.irfft(np.eye(_RADIUS + 2), axis=0)[np.arange(-_RADIUS, _RADIUS + 1)]
    return second_difference_symbol(order, np.linspace(0, np.pi, _RADIUS + 2)), transform


def first_difference_symbol(order: int, angles: Array) -> Array:
    """The first difference multiplies a wave with these angles per cell by i times this."""
    return np.sin(angles[..., None] * np.arange(-order // 2, order // 2 + 1)) @ differences(order)[0]


def second_difference_symbol(order: int, angles: Array) -> Array:
    """The factor by which the second difference multiplies a wave with these angles per cell."""
    k = np.arange(1, order // 2 + 1)
    return -4 * np.sin(angles[..., None] * k / 2) ** 2 @ differences(order)[1][order // 2 + 1 :]


@lru_cache(maxsize=16)
def spline_weights(shift: float, deviation: float, count: int) -> tuple[Array, Array, int]:
    """The paper's Gauss-Hermite rule on a cubic spline for E[g] and E[g·N(0, 1)], and its first offset."""
    nodes, weights = gauss_hermite(count)
    at = shift + deviation * nodes
    first = int(np.floor(at[0])) - 1
    distance = np.abs(np.arange(first, int(at[-1]) + 4) - at[:, None])
    b_splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    prefilter = np.sqrt(3) * (np.sqrt(3) - 2) ** np.abs(np.arange(-_FILTER_RADIUS, _FILTER_RADIUS + 1))
    mean, moment = (np.convolve(w @ b_splines, prefilter) for w in (weights, weights * nodes))
    spare = int(np.argmax(np.abs(mean) + np.abs(mean[::-1]) > _LEAST_WEIGHT))
    return mean[spare : len(mean) - spare], moment[spare : len(mean) - spare], first - _FILTER_RADIUS + spare
