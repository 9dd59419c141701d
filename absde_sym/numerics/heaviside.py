"""Step functions whose sums over a uniform grid are accurate to high order.

The sum of g·[s > 0] over grid points is only a first-order integral. Here the root of s is located
between the points, and the nearby weights are corrected so that the sum is the integral of g's local
interpolating polynomial up to that root. The result does not depend on where the root falls.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from .arrays import Array
from .polynomials import cell_basis, powers

StepRule = Callable[[Array], Array | None]
"""From the values of a switch to the corrections of its step function's weights, if any."""

_INSIDE = 1e-15
"""Of its position: how far a root is kept from the end of its cell."""
_SECTIONS = 32
"""Of a cell, for a root's first bracket."""
_CONVERGED = 1e-6
"""In cells. The error after a Newton step this small is its square."""
_MOST_STEPS = 12
_FEW = 200
"""With fewer roots, it costs more to set the converged ones aside than to carry them along."""
_MANY = 1000
"""With more roots, Horner's many small operations beat a few large ones."""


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


@cache
def _value_and_slope(count: int) -> Array:
    """From a polynomial's coefficients to themselves and those of its derivative."""
    return np.array([np.eye(count), np.diag(np.arange(1.0, count), -1)])


def _horner(columns: Array, at: Array) -> tuple[Array, Array]:
    """The values and the slopes of polynomials whose coefficients are on the first axis."""
    value, slope = columns[-1].copy(), np.zeros(len(at))
    for column in columns[-2::-1]:
        slope *= at
        slope += value
        value *= at
        value += column
    return value, slope


def _newton(coefficients: Array, at: Array, low: Array, high: Array, rising: Array) -> Array:
    """A root of each polynomial, kept inside its bracket."""
    many = len(at) > _MANY
    both = coefficients.T.copy() if many else coefficients @ _value_and_slope(coefficients.shape[1])
    found, rows = at.copy(), np.arange(len(at))
    for _ in range(_MOST_STEPS):
        value, slope = _horner(both, at) if many else np.einsum("irk,rk->ir", both, powers(at, both.shape[2]))
        step = value / slope
        guess = at - step
        if not (np.abs(step) > _CONVERGED).any():
            found[rows] = np.fmax(np.fmin(guess, high), low)
            break
        beyond = (value > 0) == rising
        low, high = np.where(beyond, low, at), np.where(beyond, at, high)
        last, at = at, np.where((low <= guess) & (guess <= high), guess, (low + high) / 2)
        found[rows] = at
        moving = (np.abs(at - last) > _CONVERGED).nonzero()[0]
        if not len(moving):
            break
        if len(at) > max(2 * len(moving), _FEW):
            rows, at, low, high, rising = (each[moving] for each in (rows, at, low, high, rising))
            both = both[:, moving]
    return found


@cache
def _at_sections(count: int) -> Array:
    return powers(np.linspace(-0.5, 0.5, _SECTIONS + 1), count).T.copy()


def _root_in_cell(coefficients: Array, rising: Array) -> Array:
    """Tabulating each polynomial brackets its root so closely that two Newton steps are enough."""
    table, rows = coefficients @ _at_sections(coefficients.shape[1]), np.arange(len(rising))
    passed = (table[:, 1:] > 0) == rising[:, None]
    passed[:, -1] = True
    section = passed.argmax(axis=1)
    left, low = table[rows, section], section / _SECTIONS - 0.5
    fraction = np.fmin(np.fmax(left / (left - table[rows, section + 1]), 0), 1)
    return _newton(coefficients, low + fraction / _SECTIONS, low, low + 1 / _SECTIONS, rising)


@lru_cache(maxsize=16)
def _neighbours(count: int, order: int) -> Array:
    return (np.arange(count)[:, None] + np.arange(1 - order // 2, 1 + order // 2)).clip(0, count - 1)


def _around(cell: Array, count: int, order: int) -> Array:
    return _neighbours(count, order).take(cell, axis=0, mode="clip")


def _polynomials(switch: Array, row: Array, cell: Array, order: int) -> Array:
    count = switch.shape[1]
    return switch.take(row[:, None] * count + _around(cell, count, order)) @ cell_basis(order)


def _pairs(switch: Array, order: int) -> tuple[Array, ...] | None:
    """Two roots inside one cell, which no change of sign reveals: rows, cells, places and directions."""
    rises = switch[:, 1:] > switch[:, :-1]
    row, node = np.divmod((rises[:, 1:] != rises[:, :-1]).ravel().nonzero()[0], switch.shape[1] - 2)
    before, here, after = switch.take((row * switch.shape[1] + node) + np.arange(3)[:, None])
    bend = before - 2 * here + after
    # A parabola's extreme lies within an eighth of its bend from the value at the nearest node.
    close = (np.abs(here) < np.abs(bend) / 4) & ((here > 0) == (bend > 0))
    if not close.any():
        return None
    row, node, bend = row[close], node[close], bend[close]
    on_the_right = _polynomials(switch, row, node + 1, order)
    to_the_left = (_derivative(on_the_right) @ _at_sections(order - 1)[:, 0] > 0) == (bend > 0)
    cell = node + 1 - to_the_left
    coefficients = _polynomials(switch, row, cell, order)
    turn = _root_in_cell(_derivative(coefficients), bend > 0)
    extreme = _value(coefficients, turn)
    keep = ((extreme > 0) != (bend > 0)) & ((switch[row, cell] > 0) == (switch[row, cell + 1] > 0))
    if not keep.any():
        return None
    twice = np.tile(keep.nonzero()[0], 2)
    side, turn = np.repeat([-1.0, 1.0], keep.sum()), turn[twice]
    low, high = np.minimum(turn, side / 2), np.maximum(turn, side / 2)
    rising = side * bend[twice] > 0
    guess = (turn + side * np.sqrt(np.abs(2 * extreme / bend))[twice]).clip(low, high)
    return row[twice], cell[twice], _newton(coefficients[twice], guess, low, high, rising), rising


def crossings(switch: Array, order: int) -> tuple[Array, Array, Array]:
    """For each root in the rows of a matrix: its row, its position in columns, and the sign of its slope."""
    mask = switch > 0
    row, cell = np.divmod((mask[:, 1:] != mask[:, :-1]).ravel().nonzero()[0], switch.shape[1] - 1)
    rising = ~mask[row, cell]
    at = _root_in_cell(_polynomials(switch, row, cell, order), rising) if len(row) else np.empty(0)
    if (pairs := _pairs(switch, order)) is not None:
        single: tuple[Array, ...] = row, cell, at, rising
        row, cell, at, rising = map(np.concatenate, zip(single, pairs))
    # A root on a grid point must stay in its own cell, on the side that the mask gives it.
    return row, cell + 0.5 + np.minimum(at, 0.5 - _INSIDE * (1 + cell)), 2.0 * rising - 1


def corrections(positions: Array, count: int, order: int) -> tuple[Array, Array, Array]:
    """For a step up at each position: its cell, the `order` columns around it and their corrections."""
    cell = np.floor(positions).astype(np.intp)
    fix = powers(positions - cell - 0.5, order + 1) @ _correction_basis(order)
    return cell, _around(cell, count, order), fix


def along_axis(switch: Array, axis: int, order: int) -> Array | None:
    """The corrections for sums along one axis."""
    lines = np.ascontiguousarray(switch.swapaxes(axis, -1))
    count = lines.shape[-1]
    row, positions, signs = crossings(lines.reshape(-1, count), order)
    if not len(row):
        return None
    _, columns, fix = corrections(positions, count, order)
    flat = np.bincount((row[:, None] * count + columns).ravel(), (signs[:, None] * fix).ravel(), lines.size)
    return flat.reshape(lines.shape).swapaxes(-1, axis)


def corrected_weights(switch: Array, axes: int, order: int) -> Array | None:
    """The rule for sums over the last `axes` axes. It corrects the one that crosses the join most."""
    shape = np.shape(switch)
    summed = tuple(range(-min(axes, len(shape)), 0))
    live = [axis for axis in summed if shape[axis] > 2]
    if len(live) < 2:
        return along_axis(switch, live[0], order) if live else None
    sums = switch.reshape(-1, *shape[summed[0] :])
    positive = sums > 0
    best = np.argmax([np.count_nonzero(np.diff(positive, axis=axis), summed) for axis in live], axis=0)
    if best.min() == best.max():
        return along_axis(switch, live[best[0]], order)
    total = np.zeros(sums.shape)
    for i in np.unique(best):
        part = along_axis(sums[best == i], live[i], order)
        total[best == i] = 0 if part is None else part
    return total.reshape(shape)
