"""`ThetaScheme`: its settings, and a solve with them."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import numpy as np

from ...errors import NotFiniteError, ProblemError, SolverError
from ...numerics.arrays import Array
from ...numerics.threads import threads_for
from ..analysis.analysis import analysis_of
from ..expectations.coarsening import Coarsening
from ..expectations.term import Context
from ..grids.dense import Dense
from ..model import Model
from ..obstacles import SAME_DATE, Bounds
from ..scheme import Outcome, Request
from ..states.space import Space
from .layout import ORDER, lay_out, stiffness, too_few_steps
from .levels import Levels, bracket
from .one_step import OneStep, by_gauss_hermite, by_transition
from .recursion import Recursion

MAX_STEPS = 1_000_000
_KEPT_UNASKED = 2**21
"""Floats: the 16 MiB of keep="auto"."""
_WORKING_FIELDS, _WORKING_ARRAYS = 4, 14
"""Held during a step: whole fields, and arrays of the size of Y."""
_COARSE_ERROR = 0.2
"""Times 1/steps², the error allowed in a term that is summed on a coarser grid."""


@dataclass(frozen=True)
class ThetaScheme:
    """The explicit θ-scheme of Hu and Jiang, with `steps` equal steps on [0, T].

    `dx` is the grid spacing in units of the Brownian motion; the default is the paper's
    Δt^((order + 1)/4). `nodes` is the number of Gauss-Hermite nodes in a step. `keep` says which time
    levels the solution holds: "all", only the "start", or with "auto" all if they fit in 16 MiB.
    With `estimate`, the solution has an `error_estimate` for Y(0) and Z(0), from a solve to a tolerance.
    """

    theta: tuple[float, float, float] = (0.5, 0.5, 0.5)
    steps: int = 100
    dx: float | None = None
    nodes: int = 8
    keep: Literal["auto", "all", "start"] = "auto"
    estimate: bool = False

    def __post_init__(self) -> None:
        try:
            first, second, third = map(float, self.theta)
        except (TypeError, ValueError):
            raise ProblemError(
                f"theta must be three numbers, such as (0.5, 0.5, 0.5), not {self.theta!r}."
            ) from None
        if not (0 <= first <= 1 and 0 <= second <= 1 and 0 < third <= 1):
            raise ProblemError(f"theta needs θ1 and θ2 in [0, 1] and θ3 in (0, 1], not {self.theta!r}.")
        object.__setattr__(self, "theta", (first, second, third))
        for name, least, most in ("steps", 1, MAX_STEPS), ("nodes", 2, 100):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
                raise ProblemError(
                    f"{name} must be a whole number from {least} to the limit of {most}, not {value!r}."
                )
            object.__setattr__(self, name, int(value))
        if self.dx is not None and not (isinstance(self.dx, Real) and 0 < self.dx < np.inf):
            raise ProblemError(f"dx must be a positive number, not {self.dx!r}.")
        if self.keep not in ("auto", "all", "start"):
            raise ProblemError(f'keep must be "auto", "all" or "start", not {self.keep!r}.')
        if not isinstance(self.estimate, bool | np.bool_):
            raise ProblemError(f"estimate must be True or False, not {self.estimate!r}.")

    @property
    def order(self) -> int:
        """The order of convergence in Δt."""
        first, second, third = self.theta
        return 2 if first == 0.5 and abs(second + third - 1) < 1e-14 else 1

    @property
    def accuracy(self) -> float:
        """The size of its error on a problem of unit size."""
        return float(self.steps) ** -self.order

    def solve(self, model: Model, request: Request) -> Outcome:
        """The engine's entry. Users call `solve(problem, scheme)`."""
        analysis, steps = analysis_of(model, request.region), self.steps
        grid, precision, doubts = lay_out(analysis, steps, self.order, self.dx, request.memory)
        times = np.linspace(0, model.T, steps + 1)
        stops, edges, reach = _with_dates(model, times)
        levels = Levels(
            times,
            model.horizon,
            reach,
            lambda later: model.terminal_field(space, later, model.reads_z_after_T),
        )
        window, inside = grid.window(analysis.box, ORDER // 2)
        small = window.size * model.components * steps <= _KEPT_UNASKED
        count = len(edges) if self.keep == "all" or (self.keep == "auto" and small) else 1
        terms = model.program.terms
        fields = _WORKING_FIELDS + levels.most_held(any(term.reads_interval for term in terms))
        arrays = model.components * fields + _WORKING_ARRAYS * model.m + 3 * len(terms)
        request.memory.check(
            grid.size * arrays + window.size * model.components * count,
            f"{steps} steps on a grid of {' × '.join(map(str, grid.shape))} points",
            'Reduce steps or the region, pass a larger dx or keep="start"',
        )
        space, own = analysis.space(grid, precision), model.components
        kept = np.zeros((count, own + model.m * model.is_reflected, *window.shape))
        coarsest = np.minimum(0.7 * analysis.deviation, 2 * precision.feature)
        context = Context(space, levels, Coarsening(space, coarsest, _COARSE_ERROR / steps**2))
        crop = (slice(None), *inside)
        bounds = Bounds(model.obstacles, model.layout, space) if model.obstacles else None
        recursion = Recursion(
            self.theta, self._one_step(model, space), model.m, crop, stiffness(analysis), bounds
        )
        generators = model.program.one_by_one(context, stops)
        try:
            with threads_for(grid.size):
                falling = recursion.fields(_last_field(model, space), stops, generators)
                for n, (level, field) in enumerate(zip(_levels_of(edges, levels.dt), falling)):
                    if level >= 0:
                        levels.store(level, field)
                    kept[min(n, count - 1), :own] = field[crop]
                    if recursion.contact is not None:
                        kept[min(n - (n == 1), count - 1) : n + 1, own:] = recursion.contact[crop]
                    request.progress("θ-scheme", n / (len(edges) - 1))
        except NotFiniteError as fault:
            raise SolverError(
                " ".join([str(fault), *too_few_steps(recursion.rate, model.T, steps)])
            ) from None
        if not np.isfinite(field).all():
            raise SolverError("The solution blows up near t = 0. Shorten T, or take more steps.")
        edges, nodes = (edges, [0.0, 1.0]) if count > 1 else (np.zeros(2), [0.0])
        dense = Dense(space.state.chart, window, ORDER, edges, np.array(nodes), 1, kept)
        stats = {"method": "theta", "theta": list(self.theta), "steps": steps}
        stats |= {"grid": list(grid.shape), "dx": list(grid.spacing)}
        doubts += too_few_steps(recursion.rate, model.T, steps)
        at_start = dense.at_origin(analysis.start)
        return Outcome(at_start, dense, analysis.region, analysis.coefficient_table, stats, doubts=doubts)

    def _one_step(self, model: Model, space: Space) -> OneStep:
        """The paper's rule where it applies. At a kink its error would depend on where the nodes fall."""
        drift = space.state.constant_drift
        if drift is None or model.rough:
            return by_transition(space)
        return by_gauss_hermite(space, drift, model.T / self.steps, self.nodes)


def _with_dates(model: Model, times: Array) -> tuple[Array, Array, Array]:
    """The falling times at which steps end, the same with each exercise date twice, and what levels read."""
    dates, reach = model.dates, model.reach.at(times)
    if not len(dates):
        return times[::-1], times[::-1], reach
    dates = dates[np.diff(dates, append=np.inf) > 2 * SAME_DATE * model.T]
    level, share = bracket(dates / times[1])
    replaced = level[(share == 1) & (level > 0) & (level < len(times) - 1)]
    stops = np.union1d(np.delete(times, replaced), dates)[::-1]
    if (share < 1).any() and len(reach):
        reach = np.array([times, np.full(len(times), model.horizon)])
    return stops, np.sort([*stops, *dates])[::-1], reach


def _levels_of(edges: Array, dt: float) -> list[int]:
    """The level that each field is kept as, or -1. At a date it is the one before the choice."""
    level, share = bracket(edges / dt)
    return np.where((share == 1) & (np.diff(level + 1 - share, append=-1) < 0), level, -1).tolist()


def _last_field(model: Model, space: Space) -> Array:
    """At T. Where the data has a kink, the numerical gradient stands for Z, as at every other level."""
    if model.own_terminal_z or not model.terminal.rough:
        return model.terminal_field(space, model.T, with_z=True)
    return space.with_gradient(model.terminal_y(space, model.T), model.T)
