"""Slopes by forward differences."""

from collections.abc import Callable

import numpy as np

from .arrays import Array

_STEP = 1e-6
"""Relative to 1 + |value|. It leaves six digits, and a Newton iteration needs two."""


def slope(moved: Callable[[Array], Array], value: Array, base: Array | None) -> Array:
    """Of a function at `value`, where `moved(step)` evaluates it that much higher and `base` is its value.

    Without `base` the function may jump at or near `value`. Of two neighbouring differences at most one
    then spans the jump, so the smaller is taken.
    """
    step = _STEP * (1 + np.abs(value))
    if base is not None:
        return (moved(step) - base) / step
    first, second, third = (moved(k * step) for k in (1, 2, 3))
    return np.where(np.abs(second - first) < np.abs(third - second), second - first, third - second) / step
