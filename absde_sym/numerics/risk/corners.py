"""Joins that cross a loss's level sets at an angle, turned into mixtures.

Corrections that are made one surface at a time miss the corner where two meet. The product of two corrected
step functions does not, unless the surfaces are nearly parallel. So the two sides of such a join become two
laws, each with the corrected step in its weights.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..heaviside import along_axis
from .level_sets import partition
from .pieces import Pieces

_LEAST_SINE = 0.35
"""Of the angle at a corner. Below it, the product's error is no smaller than the one that it removes."""


def _direction(values: Array, weights: Array) -> Array:
    """Of the mean gradient, or zero."""
    axes = range(1, values.ndim)
    slopes = np.array(
        [(np.gradient(values, axis=j) * weights).reshape(len(values), -1).sum(axis=1) for j in axes]
    )
    return slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)


def crossing_joins(loss: Pieces, weights: Array, laws: int) -> Array:
    """For each mixture of `laws` rows, the switch that is most nearly upright on every piece, or else -1."""
    count = len(weights) // laws
    if weights.ndim == 2 or not loss.switches:
        return np.full(count, -1)
    sizes, sines = np.abs(weights), []
    pieces = np.array([_direction(loss.piece(code), sizes) for code in loss.present])
    for switch in loss.switches:
        normal, sides = _direction(switch, sizes), (switch > 0).reshape(count, -1)
        cosines = np.abs((pieces * normal).sum(axis=1)).max(axis=0).reshape(count, laws).max(axis=1)
        sines.append(np.sqrt(np.maximum(1 - cosines**2, 0)) * (sides.any(axis=1) & ~sides.all(axis=1)))
    return np.where(np.max(sines, axis=0) > _LEAST_SINE, np.argmax(sines, axis=0), -1)


def unfolded(loss: Pieces, weights: Array, switch: int, order: int) -> tuple[Pieces, Array]:
    """With two rows for each, one on either side of the switch, which is then gone."""
    values, step = loss.switches[switch], (loss.switches[switch] > 0).astype(float)
    for axis, share in enumerate(partition(values) or (), 1):
        if (fix := along_axis(values, axis, order)) is not None:
            step += share * fix

    def paired(below: Array, above: Array) -> Array:
        return np.stack([below, above], axis=1).reshape(-1, *below.shape[1:])

    @cache
    def piece(code: int) -> Array:
        below = (code >> switch << switch + 1) | (code & (1 << switch) - 1)
        return paired(loss.piece(below), loss.piece(below | 1 << switch))

    others = [each.repeat(2, axis=0) for i, each in enumerate(loss.switches) if i != switch]
    return Pieces(others, piece), paired(weights * (1 - step), weights * step)
