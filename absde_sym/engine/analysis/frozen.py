"""The generator on a coarse grid, with every later value the present one: a cheap way to examine it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import NotFiniteError
from ...numerics.arrays import Array
from ...numerics.differentiation import slope
from ...numerics.heaviside import pointwise
from ..expectations.generator import Generator
from ..expectations.history import Frozen
from ..expectations.term import Context
from ..grids.grid import Grid
from ..model import Model
from ..states.space import Space
from ..states.state import State
from ..states.transition import Precision
from .breakpoints import switch_times

_POINTS, FAR_POINTS = (24, 10, 6), (96, 16, 8)
"""On each axis of the region and of a far wider box, in one, two and three dimensions."""
TIMES = np.array([0.13, 0.55, 0.97])
"""Shares of T. Like `_OFFSET`, a share of a cell, they avoid the round numbers where data has kinks."""
_OFFSET = 0.43
_PULSE = 0.4
"""A peak that stands out by this share of the generator's size is a pulse."""
_CELLS = 16
_FROM_SWITCH = 2.0 ** np.arange(-24, -4)
"""Shares of T. Cells that halve towards a peak measure it, whatever its width."""
_FEW_SWITCHES = 16
"""With more, the cells shrink faster, so that they stay few."""


class TimeCells(NamedTuple):
    """A partition of [0, T] that follows the switches and peaks of the generator's data."""

    times: Array
    widths: Array

    @classmethod
    def of(cls, model: Model) -> "TimeCells":
        sites = switch_times(model)
        offsets = model.T * _FROM_SWITCH[:: 1 + len(sites) // _FEW_SWITCHES]
        near = np.add.outer(sites, [0, *offsets, *-offsets])
        edges = np.union1d(np.linspace(0, model.T, _CELLS + 1), near.clip(0, model.T))
        return cls(edges[:-1] + _OFFSET * np.diff(edges), np.diff(edges))

    @staticmethod
    def upper(values: Array) -> Array:
        """Along the last axis, a bound in each cell, from the values at its time and at those beside it."""
        padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
        return np.maximum(values, np.maximum(padded[..., :-2], padded[..., 2:]))

    def tops(self, values: Array, top: Callable[..., Array]) -> Array:
        """That bound on the `top` of each of `values`, which has the axes (m, times, *grid)."""
        return self.upper(top(np.moveaxis(values, 2, 1).reshape(len(values), len(self.times), -1), axis=2))


def frozen(
    model: Model, state: State, box: Array, times: Array, points: tuple[int, ...] = _POINTS
) -> tuple[Generator, Array]:
    """The generator at `times`, and the terminal field to try it on."""
    count = points[model.d - 1]
    spacing = (box[1] - box[0]) / count
    grid = Grid(tuple(box[0] + _OFFSET * spacing), tuple(spacing), (count,) * model.d)
    return frozen_on(model, state, grid, times)


def frozen_on(model: Model, state: State, grid: Grid, times: Array) -> tuple[Generator, Array]:
    space = Space(state, grid, Precision(order=2), np.ones(grid.shape))
    space.step_rule = pointwise
    now = space.with_gradient(model.terminal_y(space, model.T), model.T)[:, None]
    return model.program.bind(Context(space, Frozen()), (times,)), now


def slopes_of(
    function: Callable[[Array], Array], field: Array, components: Iterable[int], base: Array | None
) -> Array:
    """∂function/∂field for some components, on a new first axis."""

    def moved(component: int, step: Array) -> Array:
        changed = field.copy()
        changed[component] += step
        return function(changed)

    return np.array([slope(partial(moved, c), field[c], base) for c in components])


def pulse(model: Model, state: State, box: Array, dt: float) -> float | None:
    """A time at which the generator has a peak that steps of `dt` cannot follow, if there is one."""
    sites = switch_times(model)[:100]
    sites = np.concatenate([sites, (sites[1:] + sites[:-1]) / 2])
    sites = sites[(dt < sites) & (sites < model.T - dt)]
    if not len(sites):
        return None
    times = np.append(sites + dt * np.array([[-1], [0], [1]]), model.T * TIMES)
    try:
        generator, now = frozen(model, state, box, times)
        values = generator(now).swapaxes(0, 1).reshape(len(times), -1)
    except NotFiniteError:
        return None
    before, here, after = values[: -len(TIMES)].reshape(3, len(sites), -1)
    peaks = np.abs(here - np.clip(here, np.minimum(before, after), np.maximum(before, after))).max(axis=1)
    return float(sites[peaks.argmax()]) if peaks.max() > _PULSE * np.abs(values).max() + 1e-9 else None
