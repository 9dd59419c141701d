"""All that is known of a model before it is solved, and the grids that suit it."""

from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache, reduce
from math import ceil, floor

import numpy as np

from ...errors import ProblemError
from ...numerics.arrays import Array
from ..expectations.risk import RiskTerm
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..model import Model
from ..states.families import state_of
from ..states.space import Space
from ..states.transition import Precision
from .atoms import check_atoms
from .breakpoints import Tracking, carried_back, data_breakpoints
from .domain import Domain
from .lines import choose_lines
from .lipschitz import lipschitz_constants
from .resolution import Resolution
from .travel import travel_of

REGION_DEVIATIONS = 3.0
_CELLS_PER_TRAVEL = 18
"""Where drift outruns diffusion, the length scale is the distance drifted over this."""
_NEIGHBOURHOOD = 0.4
"""In standard deviations."""
_FEWEST_POINTS = 16
_WAY_POINTS = 33
"""At which the drift is read along the way that it carries the state."""
_CROWDING_DEVIATIONS = 5.0
"""A chart is crowded at a wall only within this reach."""
_OFF_WALL = 1 / 6
"""Of a box. Nearer to a wall the drift in ξ is singular, but carries nothing far."""


class Analysis:
    """`region` is the box in x where the solution is wanted, and `box` the one around it in ξ.

    `deviation` is the state's standard deviation on each axis in ξ, and `length` the scale on which a
    smooth solution may vary when its data does not say.
    """

    is_narrow = False

    def __init__(self, model: Model, region: Array | None, crowding: tuple[float, ...] = ()) -> None:
        self.model, self.state = model, state_of(replace(model.dynamics, crowding=crowding))
        chart, x0 = self.state.chart, model.dynamics.x0
        self.region = self.state.region(REGION_DEVIATIONS)
        usual = chart.box(self.region)
        check_atoms(model, np.ptp(self.region, axis=0) / (2 * REGION_DEVIATIONS))
        if region is not None:
            self.region = np.sort(np.vstack([region, x0]), axis=0)[[0, -1]]
        self.box = chart.box(self.region)
        if not np.isfinite(self.box).all():
            raise ProblemError(
                f"The region {self.region.T.tolist()} leaves the values that the state can take. Narrow it."
            )
        self.start = np.array(chart.to_xi(list(x0)))
        # A wall cuts a part off the range, which would make the state seem narrower than it is.
        mirrored = 1 + (self.state.is_general & (usual[0] == self.state.walls[0])) / 2
        width = usual[1] - usual[0]
        self.deviation = np.minimum(mirrored * width / (2 * REGION_DEVIATIONS), np.sqrt(model.T))
        lipschitz = lipschitz_constants(model, self.state, self.box)
        travel, speed = travel_of(model, self.state, self.box, lipschitz.speed, self.deviation)
        in_z = np.maximum(lipschitz.in_z, speed * (speed > lipschitz.speed))
        self.lipschitz = replace(lipschitz, speed=speed, in_z=in_z)
        drifted = np.maximum(width, travel * model.linear_in_z) / _CELLS_PER_TRAVEL
        self.length = self.deviation if model.rough else np.maximum(self.deviation, drifted)
        self.lines = choose_lines(model, self.state, self.start, self.box, self.deviation)
        self.domain = self._domain(travel)
        self.resolution = Resolution(model, self.lines, self.domain, self.length)
        self._breakpoints: dict[Tracking, tuple[list[Array], bool]] = {}
        self.terminal_jumps = model.terminal.rough and self.resolution.terminal_jumps()
        if self.terminal_jumps and model.reads_z_after_T and not model.own_terminal_z:
            raise ProblemError(
                "The generator reads Z after T, but the terminal data jumps, so its gradient is not a "
                "function. Say what Z is there with terminal_z=..., for example terminal_z=0."
            )

    def _domain(self, travel: Array) -> Domain:
        state, amplification = self.state.hastened(self.lipschitz.in_u), self.lipschitz.amplification
        return Domain(state, self.box, self.lines, travel, self.deviation, amplification)

    @cached_property
    def at_start(self) -> "Analysis":
        """The same with only the neighbourhood of x0 wanted. On several axes that needs far fewer points."""
        narrow = copy(self)
        around = self.start + np.outer([-_NEIGHBOURHOOD, _NEIGHBOURHOOD], self.deviation)
        narrow.box = around.clip(*self.box)
        narrow.is_narrow = True
        narrow.domain = narrow._domain(self.domain.travel)
        return narrow

    @cached_property
    def coefficient_table(self) -> Array:
        """For sample paths, whose steps could not follow a chart that is crowded at a wall."""
        state = state_of(self.model.dynamics) if self.state.dynamics.crowding else self.state
        return state.tabulate(state.chart.box(self.region))

    @cached_property
    def ranks_atoms(self) -> bool:
        """Whether a risk measure may see a state that only jumps, whose atoms a grid smears over a cell."""
        dynamics, terms = self.model.dynamics, self.model.program.all_terms()
        noises = (each.noise_at(dynamics.T / 2, *dynamics.x0) for each in dynamics.regimes)
        only_jumps = any(each.jumps and not noise.any() for each, noise in zip(dynamics.regimes, noises))
        return only_jumps and any(isinstance(term, RiskTerm) for term in terms)

    @cached_property
    def longest_delay(self) -> float:
        """With a tenth to spare for a peak between the samples."""
        times = np.linspace(0, self.model.T, 257)
        return 1.1 * float(np.max(self.model.reach.at(times) - times, initial=0))

    @cached_property
    def shortest_carry(self) -> float:
        """The least time in which the drifts can carry the state as far as they do. A burst needs little."""
        state, domain, horizon = self.state, self.domain, self.model.horizon
        own = np.abs(domain.reach[0] - self.box).max(axis=0)
        if state.dynamics.homogeneous:
            low, high = state.off_walls(domain.reach[0], _OFF_WALL)
            speed = np.abs(self.drift(np.linspace(low, high, _WAY_POINTS))).max(axis=1)
        else:
            speed = np.where(own > self.deviation, np.inf, 0)
        times = (own + domain.travel) / (speed + self.lipschitz.speed * state.greatest_volatility + 1e-200)
        return float(np.clip(times[domain.carried.any(axis=0)].min(), 1e-200, horizon))

    def breakpoints(self, tracking: Tracking) -> tuple[list[Array], bool]:
        """Those that the data and the delays give, by generation, and whether all needed ones are there."""
        if tracking not in self._breakpoints:
            self._breakpoints[tracking] = carried_back(self.model, data_breakpoints(self.model), tracking)
        return self._breakpoints[tracking]

    def drift(self, points: Array) -> list[Array]:
        """The state's drift on each axis at the rows of `points`, at T/2."""
        drift = self.state.coefficients(self.model.T / 2, list(points.T)).drift
        return [each + 0 * points[:, 0] for each in drift]

    def speed(self, box: Array) -> Array:
        """On each axis, the largest drift at the ends of `box`, with that which comes from Z."""
        if self.state.constant_drift is not None:
            return self.lipschitz.speed + np.abs(self.state.constant_drift)
        return self.lipschitz.speed + np.abs(self.drift(self.state.off_walls(box, _OFF_WALL))).max(axis=1)

    def space(self, grid: Grid, precision: Precision) -> Space:
        return Space(self.state, grid, precision, self.relevance(grid))

    def relevance(self, grid: Grid, remaining: float = 0) -> Array:
        chances = (self.domain.relevance(j, xi, remaining) for j, xi in enumerate(grid.points()))
        return reduce(np.multiply, chances)

    def grid(self, box: Array, spacing: Array, warp: Warp) -> Grid:
        """A grid over `box` with a point at x0, or else with its mirror at the state's wall."""
        # In floats, since on a small grid NumPy's calls would cost as much as a sweep.
        axes = list(zip(*warp(box).tolist(), warp(self.start).tolist(), spacing.tolist()))
        laid = []
        for j, (low, high, start, h) in enumerate(axes):
            bottom, top = self.state.walls_on(j)
            first, last = floor((low - start) / h), ceil((high - start) / h)
            if start + first * h - h <= bottom or high + 2 * h >= top:
                count = max(ceil((high - low) / h), _FEWEST_POINTS)
                cell = (high - low) / count
                laid.append((low + cell / 2, cell, count))
            else:
                laid.append((start + first * h, h, last - first + 1))
        origin, spacings, counts = zip(*laid)
        return Grid(origin, spacings, counts, warp)


def analysis_of(model: Model, region: Array | None) -> Analysis:
    """It holds for every scheme and tolerance, so the solves of one problem share it."""
    return _analysis(model, None if region is None else tuple(map(tuple, region.tolist())))


@lru_cache(maxsize=16)
def _analysis(model: Model, region: tuple[tuple[float, ...], ...] | None) -> Analysis:
    box = None if region is None else np.array(region)
    plain = Analysis(model, box)
    if model.d == 1 or not np.isfinite(plain.state.walls[0]).any():
        return plain
    crowding = plain.resolution.crowding(plain.domain.extent(_CROWDING_DEVIATIONS)[0])
    return Analysis(model, box, crowding) if crowding else plain
