"""A few grid points near x0, at which the generator's sudden changes are watched in time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..expectations.history import Switches
from ..states.space import Space

_PLACES = np.array([[-0.83, 0.21, 0.97], [0.43, -0.91, 0.69], [0.77, 0.37, -0.59]])
"""For each axis, in standard deviations from x0."""

Solved = Callable[[Array], Array]
"""From times before T to the field, with axes for the components, the times and the probes."""


class Probes:
    def __init__(self, analysis: Analysis, space: Space) -> None:
        grid, self.model = space.grid, analysis.model
        xi = analysis.start[:, None] + analysis.deviation[:, None] * _PLACES[: grid.d]
        index = [
            np.rint(grid.index(j, at)).astype(np.intp).clip(0, grid.shape[j] - 1) for j, at in enumerate(xi)
        ]
        self._where: Any = (..., *index)
        self._x = [self.of(np.broadcast_to(x, grid.shape)) for x in space.x]

    def of(self, values: Array) -> Array:
        """With one axis for the probes in place of the grid's."""
        return values[self._where]

    def _field(self, solved: Solved | None, times: Array) -> Array:
        model, x = self.model, self._x
        out = np.zeros((model.components, len(times), len(x[0])))
        after = (times >= model.T) | (solved is None)
        if after.any():
            laters = times[after, None].clip(model.T, model.horizon)
            out[: model.m, after] = model.terminal.at(laters, *x)
            if model.reads_z_after_T:
                out[model.m : model.layout.all_z.stop, after] = model.terminal_z.at(laters, *x)
        if solved is not None and not after.all():
            out[:, ~after] = solved(times[~after])
        return out

    def along_path(
        self, solved: Solved | None, switches: Switches, clocks: Sequence[Any], at: Array, error: float = 0
    ) -> Array:
        """The switches where the last clock is `at`, with axes for them and for the probes.

        An `error` is put into each value that they read, in unequal shares so that two do not cancel.
        """
        arrivals = switches.arrivals.at(*clocks, at.ravel())
        fields = self._field(solved, arrivals.ravel()).reshape(self.model.components, *arrivals.shape, -1)
        if switches.pathwise:
            # The state moves between two times, so a switch must flip wherever it has gone.
            later = arrivals > (clocks[0] if clocks else at.ravel())
            fields = np.where(later[..., None], np.roll(fields, 1, axis=-1), fields)
        by_time = fields.swapaxes(0, 1).reshape(-1, *fields.shape[2:])
        if error:
            shares = np.cos(np.arange(len(by_time)))[:, None, None]
            by_time = by_time + error * shares * np.maximum(np.abs(by_time), 1)
        found = switches.values.at(*clocks, at.reshape(-1, 1), *self._x, *by_time)
        return found.swapaxes(1, 2).reshape(len(found), -1, *at.shape)
