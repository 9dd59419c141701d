"""Step functions whose sums over a uniform grid are accurate to high order.

The sum of g·[s > 0] over grid points is only a first-order integral. Here the root of s is located
between the points, and the nearby weights are corrected so that the sum is the integral of g's local
interpolating polynomial up to that root. The result does not depend on where the root falls.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import Array
from .polynomials import cell_basis, powers

StepRule = Callable[[Array], Array | None]
"""From the values of a switch to the corrections of its step function's weights, if any."""

_INSIDE = 1e-15


def pointwise(switch: Array) -> None:
    """The rule for values at points: no correction."""


@cache
def _correction_basis(order: int) -> Array:
    """Maps the powers of a rising root's place in its cell to the corrections around that cell."""
    antiderivative = np.hstack([np.zeros((order, 1)), cell_basis(order) / np.arange(1, order + 1)])
    left, right = (antiderivative @ powers(np.array(end), order + 1) for end in (-0.5, 0.5))
    whole_cell = right - left
    basis = -antiderivative
    basis[:, 0] += right + np.cumsum(whole_cell) - whole_cell - (np.arange(order) >= order // 2)
    return basis.T


def _derivative(coefficients: Array) -> Array:
    return coefficients[:, 1:] * np.arange(1, coefficients.shape[1])


def _value(coefficients: Array, at: Array) -> Array:
    return np.einsum("rk,rk->r", coefficients, powers(at, coefficients.shape[1]))


def _newton(coefficients: Array, at: Array, low: Array, high: Array, rising: Array) -> Array:
    """A root of each polynomial, kept inside its bracket."""
    slopes, found, rows = _derivative(coefficients), at.copy(), np.arange(len(at))
    for _ in range(12):
        basis = powers(at, coefficients.shape[1])
        value = np.einsum("rk,rk->r", coefficients, basis)
        beyond = (value > 0) == rising
        low, high = np.where(beyond, low, at), np.where(beyond, at, high)
        guess = at - value / np.einsum("rk,rk->r", slopes, basis[:, :-1])
        last, at = at, np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        found[rows] = at
        moving = np.flatnonzero(np.abs(at - last) > 1e-6)
        if not len(moving):
            break
        if 2 * len(moving) < len(at):
            state = (rows, coefficients, slopes, at, low, high, rising)
            rows, coefficients, slopes, at, low, high, rising = (each[moving] for each in state)
    return found


def _around(cell: Array, count: int, order: int) -> Array:
    return np.clip(cell[:, None] + np.arange(1 - order // 2, 1 + order // 2), 0, count - 1)


def _polynomials(switch: Array, row: Array, cell: Array, order: int) -> Array:
    count = switch.shape[1]
    return switch.take(row[:, None] * count + _around(cell, count, order)) @ cell_basis(order)


def _pairs(switch: Array, order: int) -> list[tuple[Array, ...]]:
    """Two roots inside one cell, which no change of sign reveals."""
    rises = switch[:, 1:] > switch[:, :-1]
    row, node = np.divmod(np.flatnonzero(rises[:, 1:] != rises[:, :-1]), switch.shape[1] - 2)
    before, here, after = (switch[row, node + k] for k in range(3))
    bend = before - 2 * here + after
    close = (np.abs(here) < np.abs(bend) / 4) & ((here > 0) == (bend > 0))
    if not close.any():
        return []
    row, node, bend = row[close], node[close], bend[close]
    here = _polynomials(switch, row, node + 1, order)
    to_the_left = (_derivative(here) @ powers(np.array(-0.5), order - 1) > 0) == (bend > 0)
    cell = node + 1 - to_the_left
    coefficients = _polynomials(switch, row, cell, order)
    half = np.full(len(row), 0.5)
    turn = _newton(_derivative(coefficients), 0 * half, -half, half, bend > 0)
    extreme = _value(coefficients, turn)
    keep = ((extreme > 0) != (bend > 0)) & ((switch[row, cell] > 0) == (switch[row, cell + 1] > 0))
    gap = np.sqrt(np.abs(2 * extreme / bend))
    sides = (
        (row, cell, coefficients, np.maximum(turn - gap, -0.5), -half, turn, bend < 0),
        (row, cell, coefficients, np.minimum(turn + gap, 0.5), turn, half, bend > 0),
    )
    return [tuple(part[keep] for part in side) for side in sides]


def crossings(switch: Array, order: int) -> tuple[Array, Array, Array]:
    """For each root in the rows of a matrix: its row, its position in columns, and the sign of its slope."""
    mask = switch > 0
    row, cell = np.divmod(np.flatnonzero(mask[:, 1:] != mask[:, :-1]), switch.shape[1] - 1)
    left, right, half = switch[row, cell], switch[row, cell + 1], np.full(len(row), 0.5)
    single = (
        row,
        cell,
        _polynomials(switch, row, cell, order),
        left / (left - right) - 0.5,
        -half,
        half,
        right > 0,
    )
    row, cell, coefficients, guess, low, high, rising = map(
        np.concatenate, zip(single, *_pairs(switch, order))
    )
    # A root on a grid point must stay in its own cell, on the side that the mask gives it.
    at = _newton(coefficients, guess, low, high, rising).clip(-0.5, 0.5 - _INSIDE * (1 + cell))
    return row, cell + 0.5 + at, np.where(rising, 1.0, -1.0)


def corrections(positions: Array, count: int, order: int) -> tuple[Array, Array, Array]:
    """For a step up at each position: its cell, the `order` columns around it and their corrections."""
    cell = np.floor(positions).astype(np.intp)
    fix = powers(positions - cell - 0.5, order + 1) @ _correction_basis(order)
    return cell, _around(cell, count, order), fix


def _along(switch: Array, axis: int, order: int) -> Array | None:
    lines = np.ascontiguousarray(np.moveaxis(switch, axis, -1))
    count = lines.shape[-1]
    row, positions, signs = crossings(lines.reshape(-1, count), order)
    if not len(row):
        return None
    _, columns, fix = corrections(positions, count, order)
    flat = np.bincount((row[:, None] * count + columns).ravel(), (signs[:, None] * fix).ravel(), lines.size)
    return np.moveaxis(flat.reshape(lines.shape), -1, axis)


def corrected_weights(switch: Array, axes: int, order: int) -> Array | None:
    """The rule for sums over the last `axes` axes. It corrects the one that crosses the join most."""
    shape = np.shape(switch)
    summed = tuple(range(-min(axes, len(shape)), 0))
    live = [axis for axis in summed if shape[axis] > 2]
    if len(live) < 2:
        return _along(switch, live[0], order) if live else None
    sums = switch.reshape(-1, *shape[summed[0] :])
    positive, total = sums > 0, np.zeros(sums.shape)
    best = np.argmax([np.count_nonzero(np.diff(positive, axis=axis), summed) for axis in live], axis=0)
    for i in np.unique(best):
        part = _along(sums[best == i], live[i], order)
        total[best == i] = 0 if part is None else part
    return total.reshape(shape)
