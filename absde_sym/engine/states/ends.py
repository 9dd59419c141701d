"""Where a coordinate of the state ends, and the shape of chart that suits that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ...numerics.roots import roots

Profile = Callable[[Array], Array]
"""A function of one coordinate."""

_VANISHING = 1e-6
"""The noise vanishes at a point where it is this small beside its size nearby."""
_SAME_ZERO = 1e-14
"""Of the state's size. Zeros that are closer differ only by the rounding of the search for them."""
_ROOT_EXPONENT = 0.9
"""Noise that vanishes like a lower power of the distance lets the state reach the end."""
_OUTWARDS = 1e-3
"""A drift out of an end counts from this share of the drift and the noise farther in."""
_STEADY = 0.9
"""A drift that keeps this share of its size at a tenth of the distance from a zero does not vanish there."""
_THINNEST_LAYER = 1e-9
"""Of the distance from a zero to the state. Rounding would blur the points of a chart that is finer there."""
QUADRATIC_RANGE = 8
"""The "square" chart is quadratic out to this many times the state's size, and then exponential."""
LINEAR_RANGE = 4
"""The "sinh" chart is linear out to this many standard deviations, and then exponential."""
TAIL = 5.0
"""Deviations at which an axis is compared with a Brownian motion, and within which it must not explode."""
FARTHEST = {True: 14, False: 30}
"""With and without a wall, the argument at which a chart has grown by about 1e12."""


class End(NamedTuple):
    """`side` is 1 if the state lies above it. It is `rooted` if the state can reach it."""

    site: float
    side: int
    rooted: bool


class Crossing(NamedTuple):
    """A zero of the noise that the drift carries the state across, at about this `speed`."""

    site: float
    speed: float


def zeros(noise: Profile, marks: Profile, x0: float) -> Array:
    """Where the noise vanishes or ceases to be real. `marks` change sign wherever it may."""
    offsets = max(abs(x0), 1.0) * np.geomspace(1e-9, 1e6, 200)
    sites = np.sort(roots(marks, np.concatenate([x0 - offsets[::-1], [x0], x0 + offsets])))
    rounding = _SAME_ZERO * np.maximum(np.abs(sites), max(abs(x0), 0.1))
    is_new = (np.abs(sites) > rounding) & (np.diff(sites, prepend=-np.inf) > rounding)
    sites = np.union1d(sites[is_new], 0.0)
    aside = 1e-2 * np.maximum(abs(sites), abs(x0) or 1)
    return sites[~(noise(sites) > _VANISHING * np.fmax(noise(sites + aside), noise(sites - aside)))]


def around(sites: Array, x0: float, rising: bool) -> list[tuple[Array, int]]:
    """Those below and above, nearest first, with the state's side of them. One at x0 lies behind it."""
    below = (sites < x0) | ((sites == x0) & rising)
    return [(sites[below][::-1], 1), (sites[~below], -1)]


def outwards(
    sides: list[tuple[Array, int]], inner: float, fate: Callable[[float, int, float], End | Crossing | None]
) -> tuple[list[End], list[Crossing]]:
    """On each side, the first zero that stops the state, and those that it crosses before.

    `fate` takes a zero, the state's side of it, and a point on that side with no other zero between.
    """
    ends, crossings = [], []
    for sites, side in sides:
        for n, site in enumerate(sites):
            found = fate(site, side, (sites[n - 1] + site) / 2 if n else inner)
            if isinstance(found, End):
                ends.append(found)
            if not isinstance(found, Crossing):
                break
            crossings.append(found)
    return ends, crossings


def beyond(end: float, side: int, inner: float) -> float:
    """A point just outside an end."""
    return end - side * 1e-3 * abs(inner - end)


def beside(end: float, side: int, inner: float) -> Array:
    """Two points just inside an end, the second ten times as far from it."""
    return end + side * abs(inner - end) * np.array([1e-7, 1e-6])


def is_rooted(noise: Array) -> bool:
    """From the noise at those two points."""
    return bool(np.log10(noise[1] / noise[0]) < _ROOT_EXPONENT)


def leaves(drift: Array, scale: Array | float, is_real_beyond: bool) -> bool:
    """From the drift inwards at those two points, on the last axis. `scale` is the state's usual speed.

    Where the state can go on, the weakest drift counts: it takes across all that the noise brings near.
    """
    nearest, near = drift[..., 0], drift[..., 1]
    is_steady = is_real_beyond & (nearest < 0) & (nearest <= _STEADY * near)
    return bool(np.any((nearest < -_OUTWARDS * scale) | is_steady))


def enters(drift: Array, scale: float) -> bool:
    """From the same."""
    return bool(drift[..., 0].max() > _OUTWARDS * scale)


def check_crossing(name: str, site: float, is_real_beyond: bool, rooted: bool) -> None:
    """A root leaves the solution so rough at the zero that passes agree long before they are right."""
    if not is_real_beyond:
        raise ProblemError(
            f"The drift pushes the state across {name} = {site:g}, beyond which its diffusion is not real. "
            "Use a drift that is zero there or points inwards."
        )
    if rooted:
        raise ProblemError(
            f"The drift pushes the state across {name} = {site:g}, where its diffusion vanishes like a root, "
            "which is not supported. Use a drift that is zero there or points inwards, or add a small "
            "constant under the root."
        )


def explodes(name: str) -> ProblemError:
    return ProblemError(
        f"The state explodes: {name} can grow without bound before T. Shorten T, or use a drift "
        "and a diffusion that grow at most linearly."
    )


def shape_across(crossing: Crossing, distance: float, noise: float, T: float) -> tuple[str, float, float]:
    """Logarithmic on both sides, and linear in the layer where the drift outruns the noise until T.

    The state has that `noise` at that `distance` from the zero.
    """
    return "sinh", crossing.site, distance * max(crossing.speed * np.sqrt(T) / noise, _THINNEST_LAYER)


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
