"""Layers in time: stretches beside a breakpoint in which the data or a stiff generator acts very quickly.

Steps that are too long for one make the same error in every pass. They miss a pulse, and BDF2 carries a
sudden move on, to nearly four times its size if nothing pulls Y back.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import NotFiniteError, SolverError
from ...numerics.arrays import Array
from ..analysis.analysis import Analysis
from ..analysis.breakpoints import switch_times
from ..analysis.frozen import frozen, frozen_on
from ..grids.grid import Grid
from ..model import Model
from ..obstacles import SAME_DATE
from ..states.space import Space

_LARGE_PENALTY = 300
"""Times T. Measured: from here on the layer at a penalty's kink is too thin for collocation to be quicker."""
_THINNEST = 1e-11
"""Of T. The steps in a thinner layer would be lost to rounding."""
_NEGLIGIBLE = 1 / 30
"""Of the tolerance: a move of Y that may be made wrongly."""
_LEAST_MOVE = 1e-10
"""Relative to Y. Over less, the rounding of a large generator would pass for a slope."""
_RATIO = 2.0
"""Between the distances from a breakpoint at which the data is read."""
_SHARPER = 1.5
"""The data has a layer where it bends this many times more than a square root would from farther out."""
_WIDEST = 1 / 16
"""Of an interval. The usual steps follow a wider layer."""
_STEPS_PER_FOLD, _STEPS_PER_WIDTH = 2, 3
"""In the first pass: for each factor e in the distance, and more for each width until the layer has faded."""


def penalty_of(model: Model) -> float:
    """The largest jump of ∂f/∂Y at a kink, if that makes a free boundary. Otherwise zero."""
    if not len(model.penalties):
        return 0.0
    times = model.T * np.array([0.03, 0.5, 0.97])
    found = np.nanmax(np.abs(model.penalties.at(times, *model.dynamics.x0)), initial=0)
    return float(found) if found * model.T >= _LARGE_PENALTY else 0.0


@dataclass(frozen=True)
class Layers:
    """The widths of those at the two ends of an interval, or infinity. They fade within `depth` widths."""

    opening: float
    closing: float
    depth: float

    def __bool__(self) -> bool:
        return bool(np.isfinite(min(self.opening, self.closing)))

    def _within(self, distance: Array | float, width: float) -> Array:
        inner = self.depth * distance / (distance + self.depth * width)
        return _STEPS_PER_FOLD * np.log1p(distance / width) + _STEPS_PER_WIDTH * inner

    def steps(self, age: Array | float, length: float) -> Array:
        """How many they add to the first pass, from the interval's start up to that age."""
        closing = self._within(length, self.closing) - self._within(length - age, self.closing)
        return self._within(age, self.opening) + closing


def _rate_at_start(analysis: Analysis, grid: Grid, allowed: float) -> float:
    """The largest slope in Y on both sides of the terminal data. On a penalty's kink Y need not move."""
    model = analysis.model
    generator, now = frozen_on(model, analysis.state, grid, np.array([model.T * (1 - _THINNEST)]))
    base, worst = generator(now), 0.0
    for i in range(model.m):
        move = np.zeros(now.shape)
        move[i] = max(allowed, _LEAST_MOVE) * (1 + np.abs(now[i]))
        slopes = np.minimum(*(np.abs(generator(now + side * move) - base) for side in (1, -1))) / move[i]
        worst = max(worst, float(np.max(slopes * (analysis.relevance(grid) > allowed))))
    return worst


def _width(read: Callable[[Array], Array], site: float, reach: float, analysis: Analysis) -> float:
    """Of a layer in the data on one side of `site`. `read` gives what each time's values do to Y, in units
    of the allowed error: at once in its first part, and in unit time in its second."""
    count = int(np.log(abs(reach) / (_THINNEST * analysis.model.T)) / np.log(_RATIO))
    if count < 3:
        return np.inf
    distances = abs(reach) * _RATIO ** -np.arange(1.0, count + 1)
    changes = np.diff(read(site + np.sign(reach) * distances), axis=1)
    bends = np.abs(changes[:, :-1] - _RATIO * changes[:, 1:]).max(axis=-1)
    distances = distances[1:-1]
    scaled = bends / np.sqrt(distances)
    is_sharper = scaled[:, 1:] > _SHARPER * np.maximum.accumulate(scaled, axis=1)[:, :-1]
    matters = bends * [np.ones(len(distances)), distances] > 1
    width = distances[1:][(is_sharper & matters[:, 1:]).any(axis=0)].min(initial=np.inf)
    return float(width) if width < _WIDEST * abs(reach) else np.inf


def _stirring(analysis: Analysis, space: Space, times: Array) -> Array:
    """How fast the state's motion changes a wave as long as its spread, with another phase in each regime."""
    phase = sum(
        np.sqrt(1 + j) * (xi - analysis.start[j]) / analysis.deviation[j]
        for j, xi in enumerate(space.grid.points())
    )
    waves = np.cos(np.add.outer(np.outer(np.arange(analysis.model.m), np.ones(len(times))), phase))
    return space.operator.apply(waves, space.operator.coefficients(times))


def _effects(analysis: Analysis, allowed: float, times: Array) -> Array:
    """Of the obstacles, the generator and the state or, after T, of the data that a delay may read."""
    model = analysis.model
    generator, now = frozen(model, analysis.state, analysis.box, times.clip(None, model.T))
    space = generator.context.space
    effects = np.zeros((2, 2 * model.m, len(times), *now.shape[2:]))
    if times[0] > model.T:
        effects[1, : model.m] = model.terminal_y(space, times) * max(analysis.lipschitz.in_y, 1 / model.T)
    else:
        effects[1, : model.m] = generator(now)
        if model.obstacles:
            effects[0] = space.evaluate(model.obstacles.bounds, times)
    effects /= allowed * (1 + np.abs(now[: model.m]).min(axis=0))
    if times[0] <= model.T and not model.dynamics.homogeneous:
        effects[1, model.m :] = _stirring(analysis, space, times) / allowed
    return effects.swapaxes(1, 2).reshape(2, len(times), -1)


def layers_of(analysis: Analysis, grid: Grid, stops: Array, tol: float) -> list[Layers]:
    """For each interval between the falling `stops`. `grid` resolves the data."""
    model, allowed = analysis.model, _NEGLIGIBLE * tol
    T, sites = model.T, np.append(switch_times(model), [0, model.T])

    def width(site: float, other: float) -> float:
        try:
            return _width(partial(_effects, analysis, allowed), site, other - site, analysis)
        except NotFiniteError:
            return np.inf

    later = model.terminal_data.moments.between(T, model.horizon, 257) if model.horizon > T else ()
    carried = min((width(site, end) for site in later for end in (T, model.horizon)), default=np.inf)

    def beside(site: float, other: float) -> float:
        own = width(site, other) if np.abs(sites - site).min() <= SAME_DATE * T else np.inf
        return min(own, carried)

    try:
        first = _rate_at_start(analysis, grid, allowed)
    except NotFiniteError:
        first = 0.0
    # Y is not yet known at the other breakpoints, where the data or a later value may jump.
    rates = [first, *[max(first, penalty_of(model), analysis.lipschitz.in_y)] * (len(stops) - 2)]
    if max(rates) * _THINNEST * T > 1.5:
        raise SolverError(
            f"The generator's slope in Y, {max(rates):.3g}, may move Y within less time than steps can "
            f"follow. Keep it below {1 / (_THINNEST * T):.3g}, or write a penalty as lower=... or upper=..."
        )
    return [
        Layers(
            min(beside(high, low), 1 / rate if rate * T >= _LARGE_PENALTY else np.inf),
            beside(low, high),
            -np.log(allowed),
        )
        for high, low, rate in zip(stops.tolist(), stops[1:].tolist(), rates)
    ]
