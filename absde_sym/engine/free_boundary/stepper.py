"""One pass from T to 0 by the backward differentiation formula of order two, on given steps."""

from collections.abc import Callable, Iterator

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ...numerics.heaviside import pointwise
from ...numerics.polynomials import lagrange
from ..analysis.analysis import Analysis
from ..collocation.blind_spots import BlindSpots, seek_pulse
from ..collocation.newton import NUDGE
from ..collocation.slabs import Slabs
from ..expectations.generator import Generator
from ..expectations.term import Context
from ..grids.dense import Dense
from ..model import Model
from ..obstacles import FREE, Bounds
from ..states.space import Space
from .complementarity import Complementarity, Linearized, PolicyIteration, Splitting
from .protrusion import protrusion
from .releases import Releases
from .sweeps import Trace

_NODES = np.array([0, 0.5, 1])
"""Of a slab of the history, which is one step, and of the dense output, which is two."""
_EXPLICIT = 0.1
"""A step times the Lipschitz constant, below which the generator is taken at the extrapolated guess."""
_SWEEPS = 4
"""Of the splitting on several axes. Measured: more do not repay their cost."""
_MOST_ITERATIONS = {True: 100, False: 16}
"""On a line, and on several axes, where the splitting leaves a rest that the next steps remove."""
_ITERATION_ERROR = 0.02
"""Of the tolerance, from all steps together."""
_NEGLIGIBLE_FORCE = 1e-3
"""Times the tolerance over T."""
_SLOPE_STEP, _LEAST_SLOPE_STEP = 1e-9, 1e-14
"""Relative to Y, for ∂f/∂Y by a difference."""
_SHALLOW = 1e-3
"""Over T and the penalty, this is well below the depth to which Y sinks, except at the edge."""
_DEPTH_SHARE = 1 / 4
"""Of that depth, for a difference that stays on one side of the kink."""
_USUAL_ITERATIONS = 4
"""After these, Newton's method may be cycling on a slope that straddles a kink, so the step shrinks."""
_RIPPLE_AGE = 1.5
"""In squared cells. Until then the weights at a terminal kink ripple, and an obstacle would clip them."""
_RIPPLE_HEIGHT, _RIPPLE_REACH = 2, 3
"""Times those weights' change to the data, and in cells. Only so far does an obstacle give way to them, since
every pass would miss alike what it does in that time."""
_STEP_OVERHEAD = 2000
"""The fixed cost of a linear solve, in evaluations of the generator at a point."""
_TO_LIMIT = 2.5
"""The way that a square root has left to its limit, over its change in the half before."""
_CHECKS = 8
"""Between two breakpoints, for what lies between the grid's points."""

Watch = Callable[[float, float], None]
"""Called after each step with the fraction done and the work so far."""


class NoConvergence(SolverError):
    """The iteration of a step failed. Shorter steps may do better."""


def _ripples(space: Space, model: Model, terminal: Array) -> Array:
    """A bound on those that the weights at the terminal data's joins cause around them."""
    from scipy.ndimage import maximum_filter

    plain = model.terminal.bind((np.float64(model.T),), space.x, space.shape, pointwise)()
    return _RIPPLE_HEIGHT * maximum_filter(np.abs(terminal - plain), (1, *[2 * _RIPPLE_REACH + 1] * model.d))


def _mixed(weights: Array, arrays: list[Array]) -> Array:
    total = weights[0] * arrays[0]
    for weight, array in zip(weights[1:], arrays[1:]):
        total += weight * array
    return total


def _bdf2(times: Array, ys: list[Array]) -> tuple[float, Array]:
    """`shift` and `known` in -dY/dt ≈ shift·Y - known at the last of `times`, from the `ys` at the others.

    From a single value it is Euler's implicit step.
    """
    step = times[-2] - times[-1]
    ratio = step / (times[-3] - times[-2]) if len(ys) > 1 else 0.0
    known = (1 + ratio) / step * ys[-1]
    if ratio:
        known -= ratio**2 / (1 + ratio) / step * ys[-2]
    return (1 + 2 * ratio) / (1 + ratio) / step, known


def _at_nodes(times: Array, fields: list[Array]) -> list[Array]:
    """From the fields at the three `times` of two unequal steps, those at the nodes of their slab."""
    return [fields[0], _mixed(lagrange(times, (times[0] + times[2]) / 2), fields), fields[2]]


class Stepper:
    """Each of the `intervals` has the falling times of an even number of steps between two breakpoints."""

    def __init__(
        self, analysis: Analysis, space: Space, intervals: list[Array], tol: float, penalty: float
    ) -> None:
        self.analysis, self.space, self.intervals, self.tol = analysis, space, intervals, tol
        self.model = model = analysis.model
        steps, lipschitz = sum(len(times) - 1 for times in intervals), analysis.lipschitz
        cuts = np.array([times[0] for times in intervals])
        self.history = Slabs(analysis, space, _NODES, cuts, int(4 + 1.5 * np.sqrt(steps)))
        self.context, self.blind_spots = Context(space, self.history), BlindSpots()
        self.trace, self.releases = Trace(self.history.probes), Releases(self.history.probes)
        self.rate = max(lipschitz.in_y, penalty)
        self._explicit_rate = lipschitz.in_z @ lipschitz.in_z / 2 + lipschitz.in_u.sum()
        self._explicit_rate += space.operator.explicit_rate
        self._free = np.multiply.outer([-FREE, FREE], np.ones((model.m, *space.shape)))
        self._bounds = Bounds(model.obstacles, model.layout, space) if model.obstacles else None
        negligible = np.full(space.shape, _NEGLIGIBLE_FORCE * tol / model.T)
        self.solver: Complementarity = (
            PolicyIteration(space.operator, model.dynamics.homogeneous, model.m, negligible)
            if model.d == 1
            else Splitting(space.operator, model.m, negligible, space.relevance)
        )
        self.terminal = model.terminal_y(space, model.T)
        self._settled = max(model.T - _RIPPLE_AGE * space.grid.finest**2, model.T / 2)
        ripples = 0 * self.terminal
        if self._bounds and model.terminal.rough:
            ripples = _ripples(space, model, self.terminal)
        self._slack = np.array([-ripples, ripples])
        self.unseen = np.zeros(model.m)
        """The error in each Y from what the obstacles do between the grid's points and between the steps."""
        if penalty:
            # Corrected weights would couple the points, which Newton's method for a penalty must not.
            space.step_rule = pointwise

    def _between(self, time: float) -> Array:
        if self._bounds is None:
            return self._free
        return self._bounds.at(time) + self._slack if time > self._settled else self._bounds.at(time)

    def run(self, watch: Watch) -> Dense:
        model, space, nudge = self.model, self.space, NUDGE * self.model.T
        window, inside = space.grid.window(self.analysis.box, space.precision.order // 2)
        clocks = [np.clip(times, times[-1] + nudge, times[0] - nudge) for times in self.intervals]
        generators = model.program.one_by_one(self.context, np.concatenate([each[1:] for each in clocks]))
        y, edges, kept = self.terminal, [model.T], list[Array]()
        for times, own in zip(self.intervals, clocks):
            fields = [space.with_gradient(y.clip(*self._between(own[0])), own[0])]
            self._note(times[0], own[0], fields[0])
            unseen = self._beyond(own[0], times[0], fields[0])
            for n in range(1, len(times)):
                first = max(n - 3, 0)
                fields = [*fields[-3:], self._step(times[first : n + 1], own[n], fields[-3:], generators)]
                self._note(times[n], own[n], fields[-1])
                sides = self.solver.sides[:, *inside][: model.m * model.is_reflected].copy()
                if n % 2:
                    middle = sides
                else:
                    nodes = _at_nodes(times[n - 2 : n + 1], [each[:, *inside] for each in fields[-3:]])
                    before = kept[-1][model.components :] if n > 2 else middle
                    kept += map(np.concatenate, zip(nodes, (before, middle, sides)))
                    edges.append(times[n])
                if (len(times) - 1 - n) % max(len(times) // _CHECKS, 1) == 0:
                    unseen = np.maximum(unseen, self._checked(own[n], times[0] - times[n], fields[-1]))
                watch(1 - times[n] / model.T, self.context.work)
            unseen = np.maximum(unseen, self._beyond(own[-1], times[-1], fields[-1]))
            self.unseen = np.hypot(self.unseen, unseen)
            y = fields[-1][: model.m]
        chart, order = space.state.chart, space.precision.order
        return Dense(chart, window, order, np.array(edges), _NODES, len(_NODES), np.array(kept))

    def _note(self, time: float, clock: float, field: Array) -> None:
        self.trace.add(time, field)
        if self._bounds:
            self.releases.add(time, field[: self.model.m], self._bounds.at(clock), self.solver.sides)

    def _beyond(self, clock: float, breakpoint: float, field: Array) -> Array:
        """The error from reading the obstacles a little short of a breakpoint, where one may have a pole."""
        y = field[: self.model.m]
        if self._bounds is None or self._bounds.obstacles.steady:
            return np.zeros(len(y))
        # `Bounds` keeps its last values, so in this order each time is evaluated once.
        at_clock, halfway = self._bounds.at(clock), (clock + breakpoint) / 2
        moves = np.abs(at_clock - self._bounds.at(halfway)).max(axis=0)
        pushes = np.abs(y.clip(*self._between(halfway)) - y)
        return _TO_LIMIT * (np.minimum(pushes, moves) * self.space.relevance).reshape(len(y), -1).max(axis=1)

    def _checked(self, clock: float, age: float, field: Array) -> Array | float:
        """Seek pulses, and return the error from joins. The chance of meeting one grows like √age."""
        model, space = self.model, self.space
        if model.pulses.parts:
            seek_pulse(self.blind_spots, model.pulses, space, clock, field, self.tol)
        if self._bounds is None or not self._bounds.obstacles.bounds.rough or clock > self._settled:
            return 0.0
        heights = protrusion(self._bounds.obstacles.bounds, space, clock, field[: model.m])
        return heights * np.sqrt(age / model.T)

    def _step(
        self, times: Array, clock: float, fields: list[Array], generators: Iterator[Generator]
    ) -> Array:
        """The field at the last of `times`, from the `fields` at the others."""
        model, operator, m = self.model, self.space.operator, self.model.m
        step, ys = times[-2] - times[-1], [field[:m] for field in fields]
        shift, known = _bdf2(times, ys)
        bounds, coefficients = self._between(clock), operator.coefficients(clock)
        field = np.zeros(fields[0].shape)
        field[:m] = _mixed(lagrange(times[:-1], times[-1]), ys).clip(*bounds)
        record = self._recorder(times[-3:], fields[-2:])
        generator, y = next(generators), field[:m]
        before = y
        stiff = self.rate * step > _EXPLICIT
        iterates = (self.rate + self._explicit_rate) * step > _EXPLICIT
        allowed = _ITERATION_ERROR * self.tol * step / model.T + 1e-14
        sweeps = 1 if model.d == 1 else _SWEEPS * round(operator.overshoot)
        for sweep in range(_MOST_ITERATIONS[model.d == 1] if iterates else sweeps):
            moved = operator.apply(y, coefficients, field[m:] if model.reads_derived else None)
            if iterates or not sweep:
                record(field)
                f = generator(field)
            slopes = self._slopes(generator, field, f, record, sweep, y - before) if stiff else None
            rounds, before = self.solver.rounds, y.copy()
            equation = Linearized(clock, shift, shift * y - known - moved, f, slopes)
            y[...] = self.solver.solve(equation, y, bounds)
            self.context.work += (self.solver.rounds - rounds) * (y.size + _STEP_OVERHEAD) + m * operator.cost
            if iterates and np.max(np.abs(y - before) * self.space.relevance / (1 + np.abs(y))) <= allowed:
                break
        else:
            if iterates and model.d == 1:
                raise NoConvergence(
                    f"No step from t = {times[-2]:.6g} converges: the solution blows up there, or the "
                    "generator jumps."
                )
        operator.derive(y, coefficients, field[m:])
        record(field)
        return field

    def _recorder(self, times: Array, fields: list[Array]) -> Callable[[Array], None]:
        """Open a slab of the history, and return what fills it in from the field at its end."""
        if not self.model.program.terms:
            return lambda field: None
        # A delay that ends on its start reads the other nodes too, with tiny weights, before they are known.
        slab = np.zeros((len(fields[0]), len(_NODES), *self.space.shape))
        slab[:, 0] = fields[-1]
        weights = lagrange(times, (times[-2] + times[-1]) / 2)
        self.history.forget_after(times[-2] + self.analysis.longest_delay)
        self.history.open(times[-2], times[-2] - times[-1], slab)

        def record(field: Array) -> None:
            slab[:, 1], slab[:, 2] = _mixed(weights, [*fields, field]), field

        return record

    def _slopes(
        self,
        generator: Generator,
        field: Array,
        f: Array,
        record: Callable[[Array], None],
        sweep: int,
        last: Array,
    ) -> Array:
        """∂f/∂Y, after a `last` move of Y."""

        def moved(component: int, step: Array) -> Array:
            changed = field.copy()
            changed[component] += step
            record(changed)
            return (generator(changed) - f) / (changed[component] - field[component])

        stalled = max(sweep - _USUAL_ITERATIONS, 0) if self.model.d == 1 else 0
        share = min(_SLOPE_STEP, _SHALLOW / (self.rate * self.model.T)) / 10.0**stalled
        steps = max(share, _LEAST_SLOPE_STEP) * (1 + np.abs(field[: self.model.m]))
        # From deep inside a huge penalty, the rounding of a short difference would carry Y over the kink.
        steps = np.maximum(steps, _DEPTH_SHARE * np.minimum(np.abs(f) / self.rate, np.abs(last)))
        return np.stack([moved(*each) for each in enumerate(steps)], axis=1)
