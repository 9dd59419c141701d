"""Integrals inside an expression, each by its own converged quadrature.

The rule does not depend on any solver setting, so a manufactured source term shares none of the
solver's discretization error.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.heaviside import StepRule, corrected_weights, pointwise
from ..numerics.polynomials import crowded_gauss
from ..numerics.roots import bisect

Integrand = Callable[[Array, list[Array], StepRule], Array]
"""(nodes of shape (points or 1, n), arguments of shape (points, 1), step_rule) -> values (points, n)."""

_BLOCK = 512
"""Points integrated together: enough to hide the cost of a call, few enough to stay in the cache."""
_NEGLIGIBLE = 1e-30
"""An integral below this counts as zero."""
_FIRST_REACH, _LAST_REACH, _WIDENING = 9.0, 40.0, 1.4
"""A standard normal weight is below rounding at the first reach, and underflows at the last."""
_SCOUTS, _TAIL = 19, 1e-15
"""So many values are tried, and the outermost must be this far below the largest."""
_SPACINGS = 0.6 * 0.6 ** np.arange(12)
"""The first already integrates a Gaussian to rounding. Their ratio is not 1/2, so they share no nodes."""
_ROUGH_START, _ROUGH_ORDER = 2, 12
"""At a kink the correction spans this many nodes, which the two coarsest rules spread too widely."""
_OFFSET = 0.37
"""Keeps a kink at zero from looking the same on every level."""
_KINK_SAMPLES = np.linspace(1e-12, 1 - 1e-12, 65)
"""The fractions of an interval at which a switch is read. Its ends may be singular."""
_GAUSS_COUNTS = (12, 20, 32, 64, 128, 256, 512)
"""Small steps at first, because most integrands are done by the second rule."""
_TAIL_SHARE = 1e-5
"""An integral this far below the largest of its block lives in a far tail, and needs no digits of its own."""
_CANCELLATION = 1e-14
"""A small integrand may be the difference of terms of size one, and then has their rounding error."""
_TARGET, _ACCEPTABLE = 1e-10, 1e-9
"""Changes between two rules. They converge so fast that the finer one is several digits better."""


def _whole_line(integrand: Integrand, arguments: list[Array], rough: bool) -> Iterator[tuple[Array, Array]]:
    """Ever finer trapezoid sums, which converge geometrically on a Gaussian weight."""
    reach = _FIRST_REACH
    while reach < _LAST_REACH:
        scout = np.abs(integrand(np.linspace(-reach, reach, _SCOUTS)[None], arguments, pointwise))
        if not np.any(scout[:, [0, -1]].max(axis=1) > _TAIL * (scout.max(axis=1) + _NEGLIGIBLE)):
            step_rule = partial(corrected_weights, axes=1, order=_ROUGH_ORDER) if rough else pointwise
            for spacing in _SPACINGS[_ROUGH_START if rough else 0 :]:
                nodes = (np.arange(-int(reach / spacing) - 1, int(reach / spacing) + 1) + _OFFSET) * spacing
                values = integrand(nodes[None], arguments, step_rule)
                yield spacing * values.sum(axis=1), spacing * np.abs(values).sum(axis=1)
            return
        reach *= _WIDENING


def _kinks(
    switches: list[Integrand], arguments: list[Array], place: Callable[[Array], Array], count: int
) -> Array:
    """For each point, the fractions of the interval at which a switch changes sign, padded with 1."""
    found = [np.zeros((count, 1)), np.ones((count, 1))]
    for switch in switches:

        def positive(at: Array, switch: Integrand = switch) -> Array:
            return switch(place(at), arguments, pointwise) > 0

        changes = np.diff(positive(_KINK_SAMPLES[None]), axis=1)
        cells = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        if cells.size:
            at = bisect(positive, _KINK_SAMPLES[cells], _KINK_SAMPLES[cells + 1])
            found.append(np.where(np.take_along_axis(changes, cells, axis=1), at, 1.0))
    return np.sort(np.hstack(found), axis=1)


def _between(
    integrand: Integrand, switches: list[Integrand], low: Array, high: Array, arguments: list[Array]
) -> Iterator[tuple[Array, Array]]:
    """Ever finer Gauss sums between the kinks."""
    infinite = np.isinf(low).any() or np.isinf(high).any()
    low, high = (np.arctan(low), np.arctan(high)) if infinite else (low, high)

    def place(fraction: Array) -> Array:
        position = low + (high - low) * fraction
        return np.tan(position) if infinite else position

    edges = _kinks(switches, arguments, place, len(low))[:, :, None]
    widths = np.diff(edges, axis=1)
    for count in _GAUSS_COUNTS:
        nodes, weights = crowded_gauss(count)
        at = place((edges[:, :-1] + widths * nodes).reshape(len(edges), -1))
        measure = (widths * weights).reshape(len(edges), -1) * (high - low) * (1 + at**2 if infinite else 1)
        values = np.where(measure == 0, 0, integrand(at, arguments, pointwise) * measure)
        yield values.sum(axis=1), np.abs(values).sum(axis=1)


def _converged(sums: Iterator[tuple[Array, Array]], count: int) -> Array:
    last = change = difference = np.full(count, np.nan)
    for total, size in sums:
        floor = _TAIL_SHARE * min(size.max(), 1) + _NEGLIGIBLE
        difference, last = np.abs(total - last), total
        change = difference / (size + floor)
        if np.all(change <= _TARGET) or not np.isfinite(total).all():
            return total
    return np.where((change <= _ACCEPTABLE) | (difference <= _CANCELLATION), last, np.nan)


def integrate(integrand: Integrand, switches: list[Integrand], low: Any, high: Any, *arguments: Any) -> Array:
    """The integral at every point of the broadcast arguments, and NaN where it does not converge."""
    arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in (low, high, *arguments)))
    flat = [array.reshape(-1, 1) for array in arrays]
    result = np.empty(arrays[0].size)
    for start in range(0, len(result), _BLOCK):
        a, b, *block = (column[start : start + _BLOCK] for column in flat)
        if np.all(a == -np.inf) and np.all(b == np.inf):
            sums = _whole_line(integrand, block, bool(switches))
        else:
            sums = _between(integrand, switches, a, b, block)
        result[start : start + _BLOCK] = _converged(sums, len(a))
    return result.reshape(arrays[0].shape)
