"""Distant data that a generator nonlinear in Z draws into the region."""

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from ..model import Model
from ..states.state import State
from .frozen import FAR_POINTS, TimeCells, frozen, slopes_of

_FAR_DEVIATIONS = np.array([0, 12, 40, 120])
"""The boxes in which distant data is examined."""
_STEEPEST = 3
"""The slope across a jump depends on the grid, so a speed counts up to this many times the one needed."""


def _arrivals(model: Model, state: State, near: Array, far: Array) -> tuple[Array, Array, Array]:
    """On each axis and at points in `far`: the distance beyond `near`, how far towards it the data is carried
    by T, and its greatest speed."""
    cells = TimeCells.of(model)
    generator, now = frozen(model, state, far, cells.times, FAR_POINTS)
    m, d, space = model.m, model.d, generator.context.space
    # A source makes slopes of its own.
    y = now[:m, 0] + np.tensordot(cells.widths, generator(np.zeros(now.shape)), (0, 1))
    now = space.with_gradient(y, model.T)[:, None]
    means = generator.means(now)
    slopes = slopes_of(lambda field: generator.combine(*field, *means), now, model.layout.all_z, None)
    beyond = np.array([xi - xi.clip(*ends) + 0 * y[0] for xi, ends in zip(space.grid.points(), near.T)])
    speeds = np.moveaxis(slopes.reshape(m, d, m, -1, *space.shape), 1, 3) * np.sign(beyond)
    by_time = np.moveaxis(speeds.max(axis=(0, 1)), 0, -1).reshape(d, -1, len(cells.times))
    return np.abs(beyond).reshape(d, -1), cells.upper(by_time).clip(0) @ cells.widths, by_time.max(axis=-1)


def distant_speed(model: Model, state: State, box: Array) -> Array:
    """On each axis, the greatest speed at which distant data brings itself into `box`, as through Z**2.

    Data that does so from any distance has no such speed, and is left to the widening of the passes.
    """
    near, *boxes = state.reach(box, _FAR_DEVIATIONS)
    found, endless = np.zeros(model.d), np.zeros(model.d, bool)
    for far in boxes:
        try:
            distance, carried, speed = _arrivals(model, state, near, far.clip(*state.walls))
        except NotFiniteError:
            break
        arrives = carried > distance
        counted = arrives * speed * np.minimum(_STEEPEST * distance / (carried + 1e-200), 1)
        found = np.maximum(found, counted.max(axis=1))
        endless = (arrives & (distance > distance.max(axis=1, keepdims=True) * 3 / 4)).any(axis=1)
    return np.where(endless, 0, found)
