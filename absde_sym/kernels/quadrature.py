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
_NEGLIGIBLE = 1e-30
_TARGET, _ACCEPTABLE = 1e-10, 1e-9
"""Changes between two rules. They converge so fast that the finer one is several digits better."""


def _whole_line(integrand: Integrand, arguments: list[Array], rough: bool) -> Iterator[tuple[Array, Array]]:
    """Ever finer trapezoid sums, which converge geometrically on a Gaussian weight."""
    reach = 9.0
    while reach < 40:
        scout = np.abs(integrand(np.linspace(-reach, reach, 19)[None], arguments, pointwise))
        if not np.any(scout[:, [0, -1]].max(axis=1) > 1e-15 * (scout.max(axis=1) + _NEGLIGIBLE)):
            step_rule = partial(corrected_weights, axes=1, order=12) if rough else pointwise
            for spacing in 0.6 * 0.6 ** np.arange(2 if rough else 0, 12):
                # The offset keeps a kink at zero from looking the same on every level.
                nodes = (np.arange(-int(reach / spacing) - 1, int(reach / spacing) + 1) + 0.37) * spacing
                values = integrand(nodes[None], arguments, step_rule)
                yield spacing * values.sum(axis=1), spacing * np.abs(values).sum(axis=1)
            return
        reach *= 1.4


def _kinks(
    switches: list[Integrand], arguments: list[Array], place: Callable[[Array], Array], count: int
) -> Array:
    """For each point, the fractions of the interval at which a switch changes sign, padded with 1."""
    samples = np.linspace(1e-12, 1 - 1e-12, 65)
    found = [np.zeros((count, 1)), np.ones((count, 1))]
    for switch in switches:

        def positive(at: Array, switch: Integrand = switch) -> Array:
            return switch(place(at), arguments, pointwise) > 0

        changes = np.diff(positive(samples[None]), axis=1)
        cells = np.argsort(~changes, axis=1, kind="stable")[:, : changes.sum(axis=1).max()]
        if cells.size:
            at = bisect(positive, samples[cells], samples[cells + 1])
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
    for count in 12, 20, 32, 64, 128, 256, 512:
        nodes, weights = crowded_gauss(count)
        widths = np.diff(edges, axis=1)
        at = place((edges[:, :-1] + widths * nodes).reshape(len(edges), -1))
        measure = (widths * weights).reshape(len(edges), -1) * (high - low) * (1 + at**2 if infinite else 1)
        values = np.where(measure == 0, 0, integrand(at, arguments, pointwise) * measure)
        yield values.sum(axis=1), np.abs(values).sum(axis=1)


def _converged(sums: Iterator[tuple[Array, Array]], count: int) -> Array:
    last = change = np.full(count, np.nan)
    for total, size in sums:
        # An integrand that lives only in a far tail needs no digits of its own.
        floor = 1e-5 * min(size.max(), 1) + _NEGLIGIBLE
        change, last = np.abs(total - last) / (size + floor), total
        if np.all(change <= _TARGET) or not np.isfinite(total).all():
            return total
    return np.where(change <= _ACCEPTABLE, last, np.nan)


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
