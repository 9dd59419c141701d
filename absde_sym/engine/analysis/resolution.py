"""How fine must a grid be for a problem's data, and where would crowding its points help?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import cell_weights
from ..grids.warp import Warp
from ..model import Model
from .domain import DEVIATIONS, Domain
from .lines import Line
from .walls import Wall, Walls

MAX_KNOTS = 8
NARROWEST = 1e-5
"""In standard deviations. A narrower feature fades in a time that float64 cannot tell from T."""
_SCATTER = (np.arange(1, 257) * 0.6180339887498949) % 1
"""The golden-ratio sequence, which no period of the data can alias."""
_PLACE = 0.381966
"""Where in its cell a point is tested. At one half, a wave that the grid aliases could pass."""
_COARSEST = 0.75
"""The spacing that is tried first, in units of the length scale."""
_SOURCE_ACCURACY = 1e-7
"""Diffusion damps a source's detail, so no more digits are asked of it."""
_BROAD = 6
"""Detail is broad if the points around it need a spacing that is no more than this many times as wide."""
_BROAD_SPACING = {False: 1 / 8, True: 1 / 3}
"""The finest spacing that a source's broad detail may ask for: the usual one, and with costly integrals."""
_USUAL_SPACING, _CROWDING_ACCURACY, _CROWDING_ORDER = 0.4, 1e-4, 12
"""Crowding is judged by this spacing, in length scales, at this accuracy and order."""
_LEAST_CROWDING, _ROOT_CROWDING, _MOST_CROWDING = 2.5, 60, 300
"""Each factor e costs about five points on the axis, and makes it seven times as stiff."""
_SECOND_CROWDING = 4
"""Alternating directions take one stiff axis in their stride, but a second shortens the steps."""


@dataclass(frozen=True)
class Needs:
    """Points `at` on one axis, and the `spacing` in ξ that interpolates the data around each."""

    at: Array
    spacing: Array

    def met_by(self, warp: Warp) -> float:
        """The largest uniform spacing that meets every need after this warp."""
        return float((self.spacing * warp.slope(self.at)).min()) if warp else self._least

    @cached_property
    def _least(self) -> float:
        return float(self.spacing.min())

    def crowded(self, warp: Warp, spacing: float, strength: float) -> Warp:
        """`warp` with a knot added at each narrow feature that `spacing` would miss."""
        while len(warp.knots) < MAX_KNOTS and self.met_by(warp) < spacing / 2:
            worst = np.argmin(self.spacing * warp.slope(self.at))
            width = max(self.spacing[worst] / spacing, NARROWEST) * strength
            warp = Warp((*warp.knots, (float(self.at[worst]), float(width), strength)))
            if width <= NARROWEST * strength:
                break
        return warp


def _interpolation_error(
    line: Line, walls: list[Wall], at: Array, values: Array, spacing: Array, order: int
) -> Array:
    """The relative error in a cell placed around each point, unless a join or a root at a wall is near."""
    offsets = np.arange(2 * order) - (order - 1 + _PLACE)
    nodes = at[:, None] + spacing[:, None] * offsets[order // 2 : -order // 2]
    around = line.read(line.data.values, nodes)
    error, size = np.abs(around @ cell_weights(np.array(_PLACE), order)[1] - values), np.abs(around)
    # Rounding a point moves the data by its slope, which across a narrow feature is large.
    rounding = 1e-14 * (size.max(axis=-1) + np.ptp(around, axis=-1) * np.abs(at) / spacing / 10)
    error = np.maximum(error - rounding, 0) / (1 + size.mean(axis=-1))
    usable = np.ones(error.shape, bool)
    for wall in walls:
        usable &= wall.is_even[:, None] | (nodes[:, 0] > wall.site) | (nodes[:, -1] < wall.site)
    if len(line.data.joins):
        sides = line.read(line.data.joins, at[:, None] + spacing[:, None] * offsets) > 0
        usable &= (sides == sides[..., :1]).all(axis=(0, 2))
    return np.fmax.reduce(error * usable, axis=0, initial=0)


def _periodic_spacing(line: Line, at: Array, length: float, order: int) -> Array:
    """A side of a periodic join holds for only half an interval past it, and half a stencil must fit."""
    phases = line.read(line.data.phases, at + 1e-6 * length * np.array([[-1], [1]]))
    frequency = np.abs(phases[:, 1] - phases[:, 0]).max(axis=0) / (2e-6 * length)
    return np.pi / (order * frequency)


class Resolution:
    """The detail of the data along `lines`. `length` is the solution's length scale on each axis."""

    def __init__(self, model: Model, lines: list[Line], domain: Domain, length: Array) -> None:
        self.model, self.lines, self.domain, self.length = model, lines, domain, length
        self.walls = Walls(model, lines, domain, length)
        self._needs: dict[tuple[float, int, bytes], list[Needs]] = {}

    def needs(self, accuracy: float, order: int, box: Array) -> list[Needs]:
        """For each axis, what interpolating the data between its kinks takes."""
        key = accuracy, order, box.tobytes()
        if key not in self._needs:
            axes = [[Needs(np.zeros(1), np.array([_COARSEST * length]))] for length in self.length]
            for line in self.lines:
                axes[line.axis].append(self._along(line, accuracy, order, box))
            self._needs[key] = [
                Needs(np.concatenate([n.at for n in axis]), np.concatenate([n.spacing for n in axis]))
                for axis in axes
            ]
        return self._needs[key]

    def _along(self, line: Line, accuracy: float, order: int, box: Array) -> Needs:
        """Test scattered points, and points ever nearer to each landmark."""
        low, high = box[:, line.axis]
        length, walls = self.length[line.axis], self.walls.on(line)
        sites = [0.0, *line.marks(low, high), *(wall.site for wall in walls if wall.site)]
        offsets = length * 4.0 ** -np.arange(12) * [[-1], [1]]
        scatter = np.sort(low + (high - low) * _SCATTER[: len(_SCATTER) // self.model.d**2])
        at = np.concatenate([scatter, sites, np.add.outer(sites, offsets).ravel()])
        at = at[(low < at) & (at < high)]
        is_source = line.data is self.model.generator_data
        accuracy = max(accuracy, _SOURCE_ACCURACY) if is_source else accuracy
        values = line.read(line.data.values, at)
        weight = self.domain.relevance(line.axis, at) / accuracy
        spacing, active = np.full(len(at), _COARSEST * length), np.arange(len(at))
        while len(active):
            error = _interpolation_error(line, walls, at[active], values[:, active], spacing[active], order)
            excess = weight[active] * error
            active, excess = active[excess > 1], excess[excess > 1]
            # The error goes like spacing**order, once the spacing is small enough for that to hold.
            spacing[active] *= np.clip(excess ** (-1 / order) * 0.97, 0.4, 0.9)
            active = active[spacing[active] > 1e-9 * length]
        if is_source:
            # Detail that fills a whole stretch cannot hide from the passes, which refine for it if need be.
            around = np.clip(np.searchsorted(scatter, at)[:, None] + [-3, -2, 1, 2], 0, len(scatter) - 1)
            broad = spacing > spacing[around].min(axis=1) / _BROAD
            # The stand-in for an integral has more detail than it, which on several axes costs too much.
            costly = self.model.d > 1 and self.model.program.kernel.setup > 0
            spacing[broad] = np.maximum(spacing[broad], length * _BROAD_SPACING[costly])
        if len(line.data.phases):
            periodic = _periodic_spacing(line, at, length, order)
            spacing = np.where(weight > 1, np.fmin(spacing, periodic), spacing)
        if self.model.d > 1:
            at = np.append(at, [wall.site for wall in walls])
            spacing = np.append(spacing, [self.walls.spacing_for_joins(wall) for wall in walls])
        return Needs(at, spacing)

    def crowding(self, box: Array) -> tuple[float, ...]:
        """On several axes: how many times finer than elsewhere a grid should be at each single wall."""
        ratios = np.where(self.walls.are_rooted, _ROOT_CROWDING, 1.0)
        bottom, top = self.domain.walls
        single = (box[0] == bottom) & np.isinf(top)
        for line in (line for line in self.lines if single[line.axis]):
            near, usual = box.copy(), _USUAL_SPACING * self.length[line.axis]
            near[1, line.axis] = usual
            wanted = usual / self._along(line, _CROWDING_ACCURACY, _CROWDING_ORDER, near).met_by(Warp())
            ratios[line.axis] = min(max(ratios[line.axis], wanted), _MOST_CROWDING)
        ratios = np.where(single & (ratios > _LEAST_CROWDING), ratios, 1)
        others = np.arange(self.model.d) != ratios.argmax()
        ratios[others] = np.minimum(ratios[others], _SECOND_CROWDING)
        return tuple(ratios.tolist()) if ratios.max() > 1 else ()

    def fixed_joins(self, box: Array) -> Array:
        """In one dimension, the joins of the data at T, and those of the generator that never move."""
        found = [np.empty(0)]
        for line in self.lines:
            if len(line.data.joins):
                times = line.times[:1] if line.data is self.model.terminal_data else line.times
                first, *later = (line.at_time(time).joins(*box[:, 0]) for time in times)
                found.append(first[[all(np.isclose(each, site).any() for each in later) for site in first]])
        sites = np.sort(np.concatenate(found))
        return sites[np.diff(sites, prepend=-np.inf) > 1e-9 * self.length[0]]

    def terminal_jumps(self) -> bool:
        """Whether the terminal data changes as much over a tiny gap around a join as over a wider one."""
        for line in self.lines:
            if line.data is self.model.terminal_data:
                sites = line.joins(*self.domain.reach[np.searchsorted(DEVIATIONS, 8), :, line.axis])
                offsets = np.outer([-1e-10, 1e-10, -1e-7, 1e-7], self.length[line.axis] + np.abs(sites))
                values = line.read(line.data.values, sites + offsets)
                near, far = np.abs(values[:, 1] - values[:, 0]), np.abs(values[:, 3] - values[:, 2])
                if np.any((near > 0.8 * far) & (near > 1e-11 * (1 + np.abs(values[:, 0])))):
                    return True
        return False
