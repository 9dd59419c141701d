"""What two passes could miss alike, so that their difference says nothing of it."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.dips import narrow_dips
from ...numerics.interpolation import interpolate
from ..expectations.history import Switches
from ..model import Pulses
from ..states.space import Space
from .slabs import Slabs

_SAMPLES = np.linspace(-1, 1, 33)
_SAMPLE_SPACING = _SAMPLES[1] - _SAMPLES[0]
_ZOOMS, _MOST_DIPS = 5, 12
"""Each zoom narrows the search 16 times. Only the most relevant dips on each axis are searched."""
_UNSEEN = 0.5
"""The share of a peak's height by which it must stand out from the grid points beside it."""
_SAME_EVERYWHERE = 1e-3
"""If the solution differs by more between the probes, a switch flips along a curve, which smooths a graze."""
_ROUNDING = 1e-13


@dataclass
class BlindSpots:
    """Bounds on errors that the passes do not show, and what would remove them."""

    pulse: float = 0.0
    """From a peak of the generator that lies between grid points."""
    width: float = 1.0
    """That of the narrowest such peak, in cells."""
    graze: float = 0.0
    """From a jump of the generator that the solution meets, or misses, at a shallow angle."""
    leak: float = 0.0
    """From a peak that holds the solution, but is so narrow that errors may have carried it through."""


def _parts(path: Switches, time: float, x: list[Array], field: Array) -> Array:
    """With every later value the present one. Each of those is examined in its own turn."""
    return path.values.at(time, *x, *(list(field) * len(path.arrivals)))


def _peak(
    pulses: Pulses, space: Space, time: float, field: Array, axis: int, dips: Array
) -> tuple[Array, Array]:
    """The area and the width, in cells, of each part's peak. A row of `dips` is a distance and a point."""
    grid, rows, count = space.grid, np.arange(len(dips)), pulses.outer
    centres, radius, beside = dips[:, 1 + axis].astype(float), 1.0, None
    areas = heights = np.zeros((count, len(dips)))
    for _ in range(_ZOOMS):
        positions = [each[:, None] + 0.0 * _SAMPLES for each in dips.T[1:]]
        positions[axis] = centres[:, None] + radius * _SAMPLES
        xi = [grid.warp.inverse(o + h * each) for o, h, each in zip(grid.origin, grid.spacing, positions)]
        between = interpolate(field, positions, space.precision.order, mirror=True)
        values = np.nan_to_num(_parts(pulses.path, time, space.state.chart.to_x(xi), between))
        if beside is None:
            # The ends and the middle of the first samples are grid points.
            beside = values[:count, :, :: len(_SAMPLES) // 2]
        low, high = beside.min(axis=-1, keepdims=True), beside.max(axis=-1, keepdims=True)
        outside = np.abs(values[:count] - values[:count].clip(low, high))
        outside *= outside > _UNSEEN * (outside + high - low)
        found = outside.sum(axis=-1) * radius * _SAMPLE_SPACING
        areas, heights = np.maximum(areas, found), np.maximum(heights, outside.max(axis=-1))
        distances = values[pulses.parts + dips[:, 0], rows]
        nearest = distances.argmin(axis=1)
        centres, radius = positions[axis][rows, nearest], radius * _SAMPLE_SPACING
        steps = np.abs(np.diff(distances))[rows, np.minimum(nearest, len(_SAMPLES) - 2)]
        if steps.max() <= 1:
            break
    return areas, areas / np.maximum(heights, 1e-300)


def seek_pulse(
    spots: BlindSpots, pulses: Pulses, space: Space, time: float, field: Array, tolerance: float
) -> None:
    """Look between the grid points wherever the field passes a narrow feature of the generator."""
    distances = _parts(pulses.path, time, space.x, field)[pulses.parts :]
    for axis in range(space.grid.d):
        dips = np.argwhere(narrow_dips(distances.swapaxes(1 + axis, -1)).swapaxes(1 + axis, -1))
        if not len(dips):
            continue
        dips[:, 1 + axis] += 1
        weights = np.broadcast_to(space.relevance, space.shape)[*dips.T[1:]]
        chosen = np.argsort(-weights)[:_MOST_DIPS]
        areas, widths = _peak(pulses, space, time, field, axis, dips[chosen])
        errors = areas * weights[chosen] * space.grid.spacing[axis] * np.sqrt(space.T)
        if errors.max() > tolerance:
            spots.pulse = max(spots.pulse, float(errors.max()))
            spots.width = min(spots.width, float(widths[errors > tolerance].min()))


def seek_graze(spots: BlindSpots, switches: Switches, history: Slabs, tolerance: float) -> None:
    """Where a switch turns round at the distance c from zero, with the curvature k, it would cross with the
    slope √(2kc). An error of the solution moves that crossing by its size over that slope."""
    time, step = history.starts[-1], history.spans[-1]
    times = time - step * (1 + _SAMPLES * (1 - 1e-9)) / 2
    values = history.along_path(switches, (), times)
    bend, slope = np.diff(values[:, 0], 2), (values[:, 0, 2:] - values[:, 0, :-2]) / 2
    turns = (np.abs(slope) <= 2 * np.abs(bend)) & (np.abs(bend) > _ROUNDING * np.abs(values[:, 0, 1:-1]))
    if not turns.any():
        return
    errors = np.abs(history.along_path(switches, (), times, tolerance) - values)[:, 0, 1:-1]
    turns &= np.ptp(values, axis=1)[:, 1:-1] * tolerance <= _SAME_EVERYWHERE * errors
    turns &= np.abs(bend) * tolerance > _ROUNDING * errors
    bend, slope, middle, errors = (each[turns] for each in (bend, slope, values[:, 0, 1:-1], errors))
    # A parabola through three samples misplaces the turn by a share of their bend.
    clearance = np.abs(middle - slope**2 / (2 * bend)) - np.abs(bend) / 100
    curvature = np.abs(bend) * ((len(_SAMPLES) - 1) / step) ** 2
    shifts = errors / np.sqrt(2 * curvature * np.maximum(clearance, errors) + 1e-300)
    spots.graze = max(spots.graze, float(shifts.max(initial=0)))
