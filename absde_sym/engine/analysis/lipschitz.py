"""How strongly the generator reacts to Y, Z and time, measured at the terminal data on a coarse grid."""

from dataclasses import dataclass
from functools import partial
from typing import Any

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

_POINTS = (24, 10, 6)
"""On each axis, in one, two and three dimensions."""
_TIMES = np.array([0.13, 0.55, 0.97])
"""Shares of T. Like `_OFFSET`, a share of a cell, they avoid the round numbers where data has kinks."""
_OFFSET = 0.43
_HOP = 3
"""Standard deviations that a Z read δ later can carry the solution in the time δ."""
_FAR_DEVIATIONS = np.array([0, 12, 40, 120])
_FAR_POINTS = (96, 16, 8)
"""The boxes in which distant data is examined, and the points on each of their axes."""
_STEEPEST = 3
"""The slope across a jump depends on the grid, so a speed counts up to this many times the one needed."""
_PULSE = 0.4
"""A peak that stands out by this share of the generator's size is a pulse."""


@dataclass(frozen=True)
class Lipschitz:
    in_y: float
    growth: float
    """The part of `in_y` that makes the solution grow, and does not damp it."""
    uneven_growth: float
    """How much `growth` varies in space. That part amplifies errors, and not the solution with them."""
    in_z: Array
    """For each axis."""
    speed: Array
    """The drift that `in_z` amounts to."""


def _frozen(
    model: Model, state: State, box: Array, times: Array, points: tuple[int, ...] = _POINTS
) -> tuple[Generator, Array]:
    """The generator at `times`, with every later value the present one, and a field to try it on."""
    count = points[model.d - 1]
    spacing = (box[1] - box[0]) / count
    grid = Grid(tuple(box[0] + _OFFSET * spacing), tuple(spacing), (count,) * model.d)
    space = Space(state, grid, Precision(order=2), np.ones(grid.shape))
    space.step_rule = pointwise
    now = space.with_gradient(model.terminal_y(space, model.T), model.T)[:, None]
    return model.program.bind(Context(space, Frozen()), (times,)), now


def _shortest_delay(model: Model) -> float:
    """Zero also if a term may mix present values with later ones."""
    if any(term.uses_nodes or term.reads_interval for term in model.program.terms):
        return 0.0
    times = np.linspace(0, model.T, 33)
    return max(0.0, float((model.reach.at(times) - times).min(initial=np.inf)))


def lipschitz_constants(model: Model, state: State, box: Array) -> Lipschitz:
    m, d = model.m, model.d
    try:
        generator, now = _frozen(model, state, box, model.T * _TIMES)
        means, zeros = generator.means(now), np.zeros(now.shape)
        base = None if len(model.switches.values) else generator.combine(*now, *means)

        def moved(component: int, later_too: bool, step: Array) -> Array:
            change = zeros.copy()
            change[component] = step
            return generator(now + change) if later_too else generator.combine(*(now + change), *means)

        slopes = [slope(partial(moved, c, True), now[c], base) for c in range(model.components)]
        present_slopes = [slope(partial(moved, c, False), now[c], base) for c in range(m, model.components)]
    except NotFiniteError:
        return Lipschitz(0.0, 0.0, 0.0, np.zeros(d), np.zeros(d))
    # Beside a kink a slope can be of any size, which the quantile leaves out.
    top: Any = partial(np.quantile, q=0.9) if model.rough_generator else np.max
    by_y = np.abs(slopes[:m]).sum(axis=0)
    damping = np.array([np.minimum(slopes[i][i], 0) for i in range(m)])
    in_z, in_present_z = (
        top(np.abs(each).reshape(m, d, -1).sum(axis=0), axis=1) for each in (slopes[m:], present_slopes)
    )
    # A later Z is read through a Gaussian, so it cannot act as a drift of any size.
    delay = _shortest_delay(model)
    speed = np.minimum(in_z, in_present_z + _HOP / np.sqrt(delay)) if delay else in_z
    if not model.linear_in_z:
        speed = np.maximum(speed, distant_speed(model, state, box))
    growth = (by_y + 2 * damping).reshape(m, len(_TIMES), -1)
    uneven = top(growth - np.maximum(growth.min(axis=-1, keepdims=True), 0))
    return Lipschitz(float(top(by_y)), float(top(growth)), max(float(uneven), 0), in_z, speed)


def _arrivals(model: Model, state: State, near: Array, far: Array) -> tuple[Array, Array]:
    """On each axis and at points in `far`: the distance beyond `near`, and the speed towards it."""
    generator, now = _frozen(model, state, far, model.T * _TIMES, _FAR_POINTS)
    m, d, space = model.m, model.d, generator.context.space
    # A source makes slopes of its own.
    y = now[:m, 0] + model.T * generator(np.zeros(now.shape)).mean(axis=1)
    now = space.with_gradient(y, model.T)[:, None]
    means = generator.means(now)

    def moved(component: int, step: Array) -> Array:
        field = now.copy()
        field[component] += step
        return generator.combine(*field, *means)

    slopes = np.array([slope(partial(moved, c), now[c], None) for c in range(m, model.components)])
    beyond = np.array([xi - xi.clip(*ends) + 0 * y[0] for xi, ends in zip(space.grid.points(), near.T)])
    speeds = slopes.reshape(m, d, -1, *space.shape).swapaxes(1, 2) * np.sign(beyond)
    return np.abs(beyond).reshape(d, -1), speeds.max(axis=(0, 1)).reshape(d, -1)


def distant_speed(model: Model, state: State, box: Array) -> Array:
    """On each axis, the greatest speed at which distant data brings itself into `box`, as through Z**2.

    Data that does so from any distance has no such speed, and is left to the widening of the passes.
    """
    near, *boxes = state.reach(box, _FAR_DEVIATIONS)
    found, endless = np.zeros(model.d), np.zeros(model.d, bool)
    for far in boxes:
        try:
            distance, speed = _arrivals(model, state, near, far.clip(*state.walls))
        except NotFiniteError:
            break
        arrives = speed * model.T > distance
        counted = np.where(arrives, np.minimum(speed, _STEEPEST * distance / model.T), 0)
        found = np.maximum(found, counted.max(axis=1))
        endless = (arrives & (distance > distance.max(axis=1, keepdims=True) * 3 / 4)).any(axis=1)
    return np.where(endless, 0, found)


def pulse(model: Model, state: State, box: Array, dt: float) -> float | None:
    """A time at which the generator has a peak that steps of `dt` cannot follow, if there is one."""
    sites = switch_times(model)[:100]
    sites = np.concatenate([sites, (sites[1:] + sites[:-1]) / 2])
    sites = sites[(dt < sites) & (sites < model.T - dt)]
    if not len(sites):
        return None
    times = np.append(sites + dt * np.array([[-1], [0], [1]]), model.T * _TIMES)
    try:
        generator, now = _frozen(model, state, box, times)
        values = generator(now).swapaxes(0, 1).reshape(len(times), -1)
    except NotFiniteError:
        return None
    before, here, after = values[: -len(_TIMES)].reshape(3, len(sites), -1)
    peaks = np.abs(here - np.clip(here, np.minimum(before, after), np.maximum(before, after))).max(axis=1)
    return float(sites[peaks.argmax()]) if peaks.max() > _PULSE * np.abs(values).max() + 1e-9 else None
