"""Pulses: the solution sweeps through a narrow feature of the generator between two stages.

No stage sees it, so no estimate of the local error does. A smooth feature has no switch to make an
event of. So the generator's nonlinear parts are followed along the slab's polynomial at the probes.
"""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import lagrange
from ..model import Pulses
from .slabs import Slabs

SAMPLES = np.linspace(1e-6, 1 - 1e-6, 33)
"""Shares of a slab. At its ends the generator may jump."""
ZOOMS, _MOST_DIPS = 6, 16
"""Each zoom narrows the search 16 times, around at most so many places."""
_UNSEEN = 0.25
"""The share of a part's range by which its interpolant must miss it. Less, and the stages see enough."""


def closer_look(distances: Array, at: Array) -> Array:
    """New samples wherever a distance has a minimum, and changes by more than one up to the next sample."""
    rises = np.diff(distances, prepend=distances[..., :1], append=distances[..., -1:])
    before, after = -rises[..., :-1], rises[..., 1:]
    dips = (np.minimum(before, after) >= 0) & (np.maximum(before, after) > 1)
    where = np.flatnonzero(dips.any(axis=(0, 1)))[:_MOST_DIPS, None]
    low, high = at[np.maximum(where - 1, 0)], at[np.minimum(where + 1, len(at) - 1)]
    return (low + (high - low) * SAMPLES).ravel()


def hides_pulse(pulses: Pulses, history: Slabs, tolerance: float) -> bool:
    """Whether the stages of the open slab miss a feature whose area may exceed the tolerance."""
    if not pulses.parts:
        return False
    time, step = history.starts[-1], history.spans[-1]
    nodes, at, more = np.minimum(history.nodes[1:], SAMPLES[-1]), SAMPLES, np.empty(0)
    for _ in range(ZOOMS):
        at = np.union1d(at, more) if len(more) else at
        values = history.along_path(pulses.path, (), time - step * np.concatenate([nodes, at]))
        if not len(more := closer_look(values[pulses.parts :, :, len(nodes) :], at)):
            break
    values = values[: pulses.parts]
    missed = np.abs(values[..., : len(nodes)] @ lagrange(nodes, at).T - values[..., len(nodes) :])
    unseen = missed.max(axis=-1) > _UNSEEN * (values.max(axis=-1) - values.min(axis=-1))
    return bool(unseen.any() and np.any(step * missed[unseen] @ np.gradient(at) > tolerance))
