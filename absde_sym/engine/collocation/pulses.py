"""Pulses: the solution sweeps through a narrow feature of the generator between two stages.

No stage sees it, so no estimate of the local error does. A smooth feature has no switch to make an
event of. So the generator's nonlinear parts are followed along the slab's polynomial at the probes.
"""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.dips import narrow_dips
from ...numerics.polynomials import lagrange
from ..model import Pulses
from .slabs import Slabs

SAMPLES = np.linspace(1e-6, 1 - 1e-6, 33)
"""Shares of a slab. At its ends the generator may jump."""
ZOOMS, _MOST_DIPS = 6, 16
"""Each zoom narrows the search 16 times, around at most so many places."""
_INSIDE = np.linspace(0, 1, 17)[1:-1]
"""Shares of a cell. A new sample within rounding of an old one would hide on which side the minimum lies."""
_UNSEEN = 0.25
"""The share of a part's range by which its interpolant must miss it. Less, and the stages see enough."""
_NEAR = 2
"""A distance below this is inside its feature."""
_BRAKING = 0.5
"""Of the speed of Y. A lower peak delays it by at most twice what its area would."""
_THINNEST_BARRIER = 1e-9
"""Of T. Steps shrink no further for a peak of no area, since one at a singularity is never resolved."""


def closer_look(distances: Array, at: Array) -> Array:
    """New samples wherever a distance has a minimum, and changes by more than one up to the next sample."""
    dips = np.flatnonzero(narrow_dips(distances, ends=True).any(axis=(0, 1)))[:_MOST_DIPS]
    cells = np.unique(np.clip([dips - 1, dips], 0, len(at) - 2))[:, None]
    return (at[cells] + (at[cells + 1] - at[cells]) * _INSIDE).ravel()


def unresolved_range(parts: Array, distances: Array) -> Array:
    """Of each part over a step's samples, at the probes where that step is longer than a feature."""
    near = distances.min(axis=-1) < _NEAR
    return np.ptp(parts, axis=-1) * (near & (np.ptp(distances, axis=-1) > 1)).any(axis=0)


def barrier(heights: Array, speeds: Array, negligible: float) -> float:
    """The speed of Y that a peak may stop, however narrow, if Y meets it at every probe at once. Or zero.

    Both arrays have the probes on their second axis.
    """
    stopped = (np.abs(speeds) > negligible) & (heights.max(axis=0, initial=0) > _BRAKING * np.abs(speeds))
    return float((np.abs(speeds) * stopped).max(axis=0).min())


def _speeds_at(history: Slabs, shares: Array) -> Array:
    """Of each Y, between the two stages around one share of the open slab for each probe."""
    y = history.probes.of(history.fields[-1])[: history.model.m]
    speeds = np.diff(y, axis=1) / (history.spans[-1] * np.diff(history.nodes)[:, None])
    return speeds[:, history.nodes.searchsorted(shares) - 1, np.arange(len(shares))]


def hides_pulse(pulses: Pulses, history: Slabs, tolerance: float) -> bool:
    """Whether the stages of the open slab miss a feature whose effect may exceed the tolerance."""
    if not pulses.parts:
        return False
    model, time, step = history.model, history.starts[-1], history.spans[-1]
    nodes = np.minimum(history.nodes[1:], SAMPLES[-1])
    at, more = SAMPLES, np.empty(0)
    for _ in range(ZOOMS):
        at = np.union1d(at, more) if len(more) else at
        values = history.along_path(pulses.path, (), time - step * np.concatenate([nodes, at]))
        more = closer_look(values[pulses.parts :, :, len(nodes) :], at)
        if not len(more):
            break
    heights = unresolved_range(values[: pulses.outer], values[pulses.parts :])
    if heights.any() and step > _THINNEST_BARRIER * model.T:
        nearest = at[values[pulses.parts :, :, len(nodes) :].min(axis=0).argmin(axis=-1)]
        if barrier(heights, _speeds_at(history, nearest), tolerance / model.T):
            return True
    values = values[: pulses.parts]
    missed = np.abs(values[..., : len(nodes)] @ lagrange(nodes, at).T - values[..., len(nodes) :])
    unseen = missed.max(axis=-1) > _UNSEEN * (values.max(axis=-1) - values.min(axis=-1))
    return bool(unseen.any() and np.any(step * missed[unseen] @ np.gradient(at) > tolerance))
