"""Gaps in a loss's law. A quantile jumps across one, so the least error in a probability may decide it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..heaviside import corrections, crossings
from ..polynomials import cell_weights
from .pieces import Pieces, flat
from .search import TIE, Measure, Start, Tail, search

_SAFETY = 3
"""A probability's error over its largest change on the coarser lattices, which may err alike by chance."""
_EXACT = 1e-12
"""Of the share. A mass that meets it so closely does so by symmetry, and not by the quadrature's error."""
_WIDEST = 1 / 4
"""Of the share: the largest doubt for which the outermost quantiles still exist."""
_NOISE = 4
"""In accuracies: what the searches' own errors can add to a difference of quantiles."""
_SIDES = np.array([[-1], [1]])


def _jumps(loss: Pieces, bit: int, axis: int, order: int) -> Iterator[tuple[Array, Array]]:
    """Where the lines along an axis cross one switch, for each piece: the rows, and the loss's jumps."""
    lines = np.moveaxis(loss.switches[bit], axis, -1)
    line, positions, _ = crossings(lines.reshape(-1, lines.shape[-1]), order)
    place = np.unravel_index(line, lines.shape[:-1])
    cell, columns, _ = corrections(positions, lines.shape[-1], order)
    stencils = cell_weights(positions, order)[1]
    codes = np.moveaxis(loss.codes, axis, -1)[*place, cell] & ~(1 << bit)
    for code in np.unique(codes).tolist():
        own = codes == code
        nodes = (*(each[own, None] for each in place), columns[own])
        below, above = (np.moveaxis(loss.piece(c), axis, -1)[nodes] for c in (code, code | 1 << bit))
        yield place[0][own], np.vecdot(above - below, stencils[own])


def may_have_gaps(loss: Pieces, laws: int, accuracy: Array, order: int) -> tuple[Array, Array]:
    """For each mixture of `laws` rows: whether the loss jumps at a join, or its rows' ranges lie apart.

    Then whether a join may lie wholly between the lines, so that only a finer lattice can tell.
    """
    found, hidden = np.zeros((2, len(accuracy)), dtype=bool)
    if laws > 1:
        values = flat(loss.values).reshape(len(found), laws, -1)
        found |= values.min(axis=2).max(axis=1) > values.max(axis=2).min(axis=1) + accuracy
    for bit, switch in enumerate(loss.switches):
        least, most = flat(switch).min(axis=1), flat(switch).max(axis=1)
        clearance = np.maximum(least, -most) * min(switch.shape[1:]) ** 2
        hidden |= ((clearance >= 0) & (clearance <= most - least)).reshape(-1, laws).any(axis=1)
        for axis in range(1, switch.ndim):
            for rows, jumps in _jumps(loss, bit, axis, order):
                mixture = rows // laws
                found[mixture[np.abs(jumps) > accuracy[mixture]]] = True
    return found, hidden & ~found


def undecided(
    tails: Sequence[Tail], measure: Measure, start: Start, accuracy: Array, least_doubt: float
) -> Array:
    """The width of the gaps that each quantile may lie on the wrong side of.

    `start` has the quantiles by the first of `tails`. The others are on coarser lattices, and show how far
    its probabilities can be trusted.
    """
    tail, *rivals = tails
    share, rows = measure.share, np.arange(len(accuracy))
    noise, widths = _NOISE * accuracy, np.zeros(len(rows))
    sides = start.guess + _SIDES * noise
    masses = np.array([tail(rows, side)[0] for side in sides])
    others = np.array([[rival(rows, side)[0] for side in sides] for rival in rivals])
    # Each edge of an atom has its own error.
    errors = _SAFETY * np.abs(others - masses).max(axis=0) + least_doubt + 2 * TIE * share
    distances = np.abs(masses - share)
    near = ~(distances > errors) & ~(distances < _EXACT * share).any(axis=0)
    doubt = np.minimum((errors * near).max(axis=0), _WIDEST * share)
    left = near.any(axis=0)
    on_atom = (np.abs(start.atoms - start.guess[:, None]) <= noise[:, None]).any(axis=1)
    density = (masses[0] - masses[1]) / (2 * noise)
    if len(rows := np.flatnonzero(left & ~on_atom & (density * start.spread > doubt))):
        # A tail that falls in a straight line past the doubtful masses has no gap among them.
        steps = _SIDES * 2 * doubt[rows] / density[rows]
        falls = masses[:, rows].mean(axis=0) - [tail(rows, start.guess[rows] + step)[0] for step in steps]
        allowed = np.minimum(noise[rows] * density[rows], doubt[rows] / 2)
        left[rows] = ~(np.abs(falls - steps * density[rows]) <= allowed).all(axis=0)

    def quantiles(rows: Array, shift: int) -> Array:
        """At levels so many doubts to each side."""
        own = Start(start.guess[rows], start.rate[rows], start.spread[rows], start.atoms[rows])
        shifted = (_of_rows(tail, rows, side * shift * doubt[rows]) for side in _SIDES)
        return np.array([search(each, measure, own, accuracy[rows])[0] for each in shifted])

    inner = np.zeros((2, len(widths)))
    if len(rows := np.flatnonzero(left)):
        inner[:, rows] = quantiles(rows, 1)
        widths = np.abs(inner[1] - inner[0]) - noise
    if len(rows := np.flatnonzero((widths > 0) & ~on_atom)):
        # Without a gap, the quantile rises over the doubtful levels much as it does to each side of them.
        beside = np.abs(quantiles(rows, 3) - inner[:, rows])
        widths[rows] -= np.minimum(beside.max(axis=0), 2 * beside.min(axis=0))
    return np.maximum(widths, 0)


def _of_rows(tail: Tail, rows: Array, added: Array) -> Tail:
    """The tail of some laws, with a mass added to each."""

    def shifted(chosen: Array, levels: Array) -> tuple[Array, Array, None]:
        mass, excess, _ = tail(rows[chosen], levels)
        return mass + added[chosen], excess, None

    return shifted
