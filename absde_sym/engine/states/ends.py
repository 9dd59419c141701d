"""Where a coordinate of the state ends, and the shape of chart that suits that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...numerics.roots import roots

Profile = Callable[[Array], Array]
"""A function of one coordinate."""

_VANISHING = 1e-6
"""The noise vanishes at a point where it is this small beside its size nearby."""
_ROOT_EXPONENT = 0.9
"""Noise that vanishes like a lower power of the distance lets the state reach the end."""
QUADRATIC_RANGE = 8
"""The "square" chart is quadratic out to this many times the state's size, and then exponential."""
LINEAR_RANGE = 4
"""The "sinh" chart is linear out to this many standard deviations, and then exponential."""
FARTHEST = {True: 14, False: 30}
"""With and without a wall, the argument at which a chart has grown by about 1e12."""


class End(NamedTuple):
    """`side` is 1 if the state lies above it. It is `rooted` if the state can reach it."""

    site: float
    side: int
    rooted: bool


def zeros(noise: Profile, marks: Profile, x0: float) -> Array:
    """Where the noise vanishes or ceases to be real. `marks` change sign wherever it may."""
    offsets = max(abs(x0), 1.0) * np.geomspace(1e-9, 1e6, 200)
    sites = roots(marks, np.concatenate([x0 - offsets[::-1], [x0], x0 + offsets]))
    sites = np.unique([0.0, *np.where(np.abs(sites) < 1e-15, 0, sites)])
    aside = 1e-2 * np.maximum(abs(sites), abs(x0) or 1)
    return sites[~(noise(sites) > _VANISHING * np.fmax(noise(sites + aside), noise(sites - aside)))]


def around(sites: Array, x0: float, rising: bool) -> tuple[float, float]:
    """The nearest on each side. One at x0 lies behind the state."""
    below = (sites < x0) | ((sites == x0) & rising)
    return sites[below].max(initial=-np.inf), sites[~below].min(initial=np.inf)


def beside(end: float, side: int, inner: float) -> Array:
    """Two points just inside an end, the second ten times as far from it."""
    return end + side * abs(inner - end) * np.array([1e-7, 1e-6])


def is_rooted(noise: Array) -> bool:
    """From the noise at those two points."""
    return bool(np.log10(noise[1] / noise[0]) < _ROOT_EXPONENT)


def shape_between(ends: list[End], size: float) -> tuple[str, float, float]:
    """With one end or two: the shape, its anchor and its scale. `size` is the state's distance from one."""
    first = ends[0]
    if len(ends) == 2:
        return "arc" if first.rooted or ends[1].rooted else "logistic", first.site, ends[1].site - first.site
    if first.rooted:
        return "square", first.site, first.side * size * QUADRATIC_RANGE
    return "exp", first.site, first.side * size


def walls_of(shape: str, unit: float) -> tuple[float, float]:
    return {"square": (0.0, np.inf), "arc": (0.0, np.pi / 2 / unit)}.get(shape, (-np.inf, np.inf))
