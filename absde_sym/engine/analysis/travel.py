"""How much farther the state goes once the generator's slope in Z is a drift of its Brownian motion.

By Girsanov's theorem the data that far away counts, and no pass would see that its domain had left it out.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from ..model import Model
from ..states.operator import as_matrix
from ..states.state import TAILS, State
from .frozen import FAR_POINTS, TimeCells, frozen
from .lipschitz import drift_through_z, typical_top

_FARTHEST = 10_000
"""In standard deviations. A larger speed comes from a singular generator, and is no drift."""
_SLACK = 1.0
"""In standard deviations. The domain's own margin covers so much travel that was not foreseen."""
_LOOKAHEAD = 1.25
"""The slope is sampled this many times as far as the front has gone."""
_EULER_SHORTFALL = 1.0
"""Of what a state adds to a push. Its pushed paths take few explicit steps, which lag behind a growth."""
_SIDES = np.array([-1.0, 1.0])


class Travel(NamedTuple):
    """For each axis: the `distance` in ξ, and the greatest `speed` on the way."""

    distance: Array
    speed: Array


class _Push(NamedTuple):
    """For each axis of the Brownian motion, the drift in each cell of time. It moves ξ by `distance`."""

    speeds: Array
    distance: Array


class _Front:
    """The edge of what the paths from `box` reach, as the drift carries it outwards."""

    def __init__(self, model: Model, state: State, box: Array, cells: TimeCells) -> None:
        self.model, self.state, self.box, self.cells = model, state, box, cells

    def inside(self) -> _Push:
        """With the slope that the box itself has."""
        generator, now = frozen(self.model, self.state, self.box, self.cells.times)
        sizes = np.abs(drift_through_z(self.model, generator, now)).sum(axis=0)
        speeds = self.cells.tops(sizes, typical_top(self.model))
        return _Push(speeds, speeds @ self.cells.widths * self.state.greatest_volatility)

    def _beyond(self, far: Array) -> tuple[Array, Array]:
        """In each cell of time, between the box and `far`, where the drift beats the state's own: the net
        speed outwards on each side and axis, and its size on each axis of the Brownian motion."""
        model, m, d = self.model, self.model.m, self.model.d
        generator, now = frozen(model, self.state, far.clip(*self.state.walls), self.cells.times, FAR_POINTS)
        slopes, xi = drift_through_z(model, generator, now), generator.context.space.grid.points()
        if not model.linear_in_z:
            # What comes from the size of distant terminal data may be gone before it arrives.
            most = np.abs(drift_through_z(model, generator, np.ones(now.shape)))
            slopes = slopes.clip(-most, most)
        own = np.eye(m, dtype=bool).reshape(m, m, *[1] * (d + 1))
        size, count = np.abs(slopes).sum(axis=0).max(axis=1), len(self.cells.times)
        greatest = partial(np.max, axis=tuple(range(-d, 0)), initial=0)
        outwards, sizes = np.zeros((2, d, count)), np.zeros((d, count))
        for diffusion in self.state.diffusions:
            drift, volatility, _ = diffusion(self.cells.times.reshape(-1, *[1] * d), xi)
            for j, row in enumerate([[volatility]] if d == 1 else as_matrix(volatility, d)):
                along = sum(entry * slopes[:, k] for k, entry in enumerate(row))
                for i, side in enumerate(_SIDES):
                    speed = np.where(own, side * along, np.abs(along)).sum(axis=0).max(axis=0)
                    speed = speed + np.minimum(side * drift[j], 0)
                    gains = (side * (xi[j] - self.box[i, j]) > 0) & (speed > 0)
                    outwards[i, j] = np.maximum(outwards[i, j], greatest(speed, where=gains))
                    sizes = np.maximum(sizes, greatest(size, where=gains))
        return self.cells.upper(np.nan_to_num(outwards)), self.cells.upper(sizes)

    def outside(self, inside: _Push, limit: Array) -> _Push | None:
        """With the slope that the front meets on its way. None if that takes it beyond `limit`."""
        (start,), sides = self.state.reach(self.box, TAILS[-1:]), _SIDES[:, None]
        room = sides * (np.reshape(self.state.walls, (2, -1)) - start)
        ahead, speeds, spread = np.zeros(start.shape), inside.speeds.copy(), np.sqrt(self.model.T)
        sampled = ahead + np.minimum(inside.distance, limit) + spread
        outwards, sizes = self._beyond(start + sides * sampled)
        for n, remaining in enumerate(self.cells.widths):
            while True:
                speed = outwards[..., n] * (ahead < room)
                step = min(remaining, ((sampled - ahead) / (speed + 1e-200)).min())
                ahead, remaining = np.minimum(ahead + step * speed, room), remaining - step
                if remaining <= 0:
                    break
                if np.any(ahead > limit):
                    return None
                sampled = np.maximum(sampled, _LOOKAHEAD * ahead + spread)
                outwards, sizes = map(np.maximum, (outwards, sizes), self._beyond(start + sides * sampled))
            speeds[:, n] = np.maximum(speeds[:, n], sizes[:, n])
        return _Push(speeds, np.maximum(ahead.max(axis=0), inside.distance))


def travel_of(model: Model, state: State, box: Array, speed: Array, deviation: Array) -> Travel:
    """`speed` is that of a few samples in the box. It may be far greater at other times and places."""
    limit = _FARTHEST * deviation
    distance = np.minimum(speed * state.greatest_volatility * model.T, limit)
    if not model.reads_derived:
        return Travel(distance, speed)
    cells = TimeCells.of(model)
    front, speeds = _Front(model, state, box, cells), np.outer(speed, np.ones(len(cells.times)))
    push = _Push(speeds, distance)
    with suppress(NotFiniteError):
        push = front.inside()
        push = front.outside(push, limit) or push
    utmost = np.maximum(speeds, push.speeds)
    if np.any(np.minimum(push.distance, limit) > distance + _SLACK * deviation):
        speeds, distance = utmost, push.distance.clip(distance, limit)
    mean = np.linalg.norm(speeds, axis=0) @ cells.widths / np.sqrt(model.T)
    greatest = np.sqrt(np.square(utmost).sum(axis=0) @ cells.widths)
    if state.constant_drift is None and _SLACK < mean <= _FARTHEST:
        # The state's own drift and noise add to a push, or take from it.
        with suppress(NotFiniteError):
            pushed = distance.clip(state.travel(box, mean), state.travel(box, greatest))
            distance = pushed + _EULER_SHORTFALL * np.maximum(pushed - distance, 0)
    return Travel(np.minimum(distance, limit), speeds.max(axis=1))
