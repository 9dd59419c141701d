"""Minima that are too narrow for the samples of a function."""

import numpy as np

from .arrays import Array


def narrow_dips(values: Array, rise: float = 1, ends: bool = False) -> Array:
    """Whether each sample on the last axis is a local minimum, with a neighbour more than `rise` above it.

    The first and the last sample are left out of the result, unless `ends` is set.
    """
    if ends:
        values = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    rises = np.diff(values)
    before, after = -rises[..., :-1], rises[..., 1:]
    return (np.minimum(before, after) >= 0) & (np.maximum(before, after) > rise)
