"""Discrete laws on a uniform grid: their weights, and convolutions with them. Lengths are in grid units."""

from collections.abc import Callable, Sequence

import numpy as np

from .arrays import Array
from .polynomials import cell_weights
from .stencil import Stencil

Convolution = Callable[[Array], Array]

_SAME_PLACE = 1e-9
_WIDEST_RANGE = 1e5
"""A transform's rounding error follows the largest value, so beyond this it would drown those near one."""


def lattice_weights(shifts: Sequence[Array], chances: Array, order: int) -> tuple[Array, list[int]]:
    """For the mean of values interpolated at `shifts`: the weights, and their first offset on each axis."""
    chances = np.broadcast_to(chances, shifts[0].shape).ravel()
    cells = [cell_weights(shift.ravel(), order) for shift in shifts]
    firsts = [int(first.min()) for first, _ in cells]
    places = [(first - least)[:, None] + np.arange(order) for (first, _), least in zip(cells, firsts)]
    if len(shifts) == 1:
        return np.bincount(places[0].ravel(), (chances[:, None] * cells[0][1]).ravel()), firsts
    rows = [np.zeros((len(chances), place.max() + 1)) for place in places]
    for row, place, (_, weights) in zip(rows, places, cells):
        np.put_along_axis(row, place, weights, axis=1)
    first = chances[:, None] * rows[0]
    if len(rows) == 2:
        return first.T @ rows[1], firsts
    return np.array([(column[:, None] * rows[1]).T @ rows[2] for column in first.T]), firsts


def is_separable(shifts: Sequence[Array]) -> bool:
    """Whether the shifts along different axes vary with different, and so independent, axes of nodes."""
    varies = [[np.ptp(shift, axis=i).max() > _SAME_PLACE for i in range(shift.ndim)] for shift in shifts]
    return bool(np.all(np.sum(varies, axis=0) <= 1))


def symbol(weights: Array, firsts: Sequence[int], sizes: Sequence[int]) -> Array:
    """The factor by which these weights multiply each wave of a real transform with the periods `sizes`."""
    places = [(first + np.arange(count)) % size for first, count, size in zip(firsts, weights.shape, sizes)]
    periodic = np.zeros(sizes)
    np.add.at(periodic, np.ix_(*places), weights)
    return np.fft.rfftn(periodic).conj()


def _by_transform(
    shifts: Sequence[Array], chances: Array, shape: tuple[int, ...], order: int, direct: Convolution
) -> Convolution:
    from scipy import fft

    weights, firsts = lattice_weights(shifts, chances, order)
    sizes = [fft.next_fast_len(n + count - 1, real=True) for n, count in zip(shape, weights.shape)]
    index = np.ix_(
        *((first + np.arange(size)).clip(0, n - 1) for first, size, n in zip(firsts, sizes, shape))
    )
    factor = symbol(weights, [0] * len(shape), sizes)

    def convolve(values: Array) -> Array:
        if np.abs(values).max() > _WIDEST_RANGE * (1 + np.abs(values).min()):
            return direct(values)
        lines = values.reshape(-1, *shape)
        out = [fft.irfftn(fft.rfftn(line[index]) * factor, sizes)[*map(slice, shape)] for line in lines]
        return np.reshape(out, values.shape)

    return convolve


def convolution(
    shifts: Sequence[Array], chances: Array, shape: tuple[int, ...], order: int, direct: Convolution
) -> Convolution:
    """The mean of the values at `shifts` from each point, where those beyond an end are the ones at it.

    `direct` is the same as a sum over the shifts, for values that a transform cannot take.
    """
    if len(shifts) > 1 and not is_separable(shifts):
        return _by_transform(shifts, chances, shape, order, direct)
    marginals = (lattice_weights([shift], chances, order) for shift in shifts)
    stencils = [
        Stencil(weights, first, shape, j, mirror=False)
        for j, (weights, (first,)) in enumerate(marginals)
        if np.abs(shifts[j]).max() > _SAME_PLACE or j == 0
    ]

    def convolve(values: Array) -> Array:
        for stencil in stencils:
            values = stencil(values)
        return values

    return convolve
