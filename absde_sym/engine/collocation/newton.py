"""The collocation equations of one slab, by a simplified Newton iteration."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial.legendre import legvander

from ...numerics.arrays import Array
from ...numerics.differentiation import slope
from ...numerics.polynomials import lagrange
from ...numerics.radau import over_stages, radau
from ..analysis.analysis import Analysis
from ..expectations.generator import Generator
from ..expectations.term import Context
from ..states.resolvent import Solve
from ..states.stages import PRODUCT_COST, Stages
from .settings import Stepping
from .slabs import Slabs

EPS = float(np.finfo(float).eps)
NUDGE = 2e-13
"""Stages stay this share of T inside their slab, to see a jump at its edge from the right side."""
_ITERATION_ERROR = 0.05
"""The share of the tolerance that the iteration may leave, as in Hairer and Wanner's RADAU5."""
_FREE_STEPS = 15
"""What the iteration leaves adds up, so beyond this many steps each is allowed less."""
FAR_FIELD_ERROR = 1e-3
"""Far from the region an iteration need only stay bounded, but there it must not diverge unseen."""
_ROUGH_FAR_FIELD = 30
"""Times as much if L is inverted roughly, which in the far corners converges most slowly."""
_ROUGH_RIPPLES = 100
"""Measured: such an iteration leaves ripples, which its residual understates and Z magnifies by this."""
_RIPPLES_AT_WALL = 10
"""Measured: the further factor from extrapolating them from the grid to a wall."""
_TIGHTEST_ROUGH = 1e-13
_STIFF = 3
"""A step times the Lipschitz constant, beyond which the iteration needs ∂f/∂field."""
_SWEEP_OVERHEAD = 1500
"""The fixed cost of a sweep, in evaluations of the generator at a point."""
_GUESS_DEGREES = ((1.5, 7), (5, 5), (np.inf, 1))
"""Fitted: up to each ratio of a step to the last, the degree of extrapolation that saves most sweeps."""
_MOST_SWEEPS = {False: 14, True: 30}
_SLOWEST = {False: 0.2, True: 0.7}
"""The contraction over two sweeps at which to give up: with an old Jacobian, and with a fresh one."""


@dataclass(frozen=True)
class Slab:
    """`fields` has the nodes on its second axis. `slope` is Ly + f at the last, where `y` is."""

    step: float
    fields: Array
    y: Array
    slope: Array


@lru_cache(maxsize=256)
def _extrapolation(stages: int, degree: int, ratio: float) -> Array:
    """From a slab's nodes to the increments at the stages of the next, which is `ratio` times as long."""
    rule = radau(stages)
    basis = legvander(1 + 2 * ratio * rule.nodes, degree) @ rule.to_legendre[: degree + 1]
    return basis[1:] - basis[0]


@dataclass(frozen=True)
class Draft:
    """Y at the nodes of an earlier attempt from the same time: a rejected slab, or one of the last pass."""

    step: float
    y: Array


@lru_cache(maxsize=256)
def _restriction(draft_stages: int, stages: int, ratio: float) -> Array:
    """From a draft's nodes to the increments at the stages of a slab that is `ratio` times as long."""
    basis = lagrange(radau(draft_stages).nodes, ratio * radau(stages).nodes)
    return basis[1:] - basis[0]


class Newton:
    def __init__(self, analysis: Analysis, context: Context, history: Slabs, stepping: Stepping) -> None:
        self.model, self.context, self.history, self.stepping = analysis.model, context, history, stepping
        self.rule, self.operator = radau(stepping.stages), context.space.operator
        self.rate = analysis.lipschitz.in_y
        self.jacobian: Array | None = None
        self.draft: Draft | None = None
        self.sweeps = self.solved = 0
        self.troubles = 0
        """Iterations that failed or stalled."""
        self._factored: tuple[float, Solve] | None = None
        grid = context.space.grid
        allowed, farthest = _ITERATION_ERROR * stepping.tolerance, FAR_FIELD_ERROR
        if self.operator.inverts_roughly:
            at_wall = np.any(
                np.abs(analysis.start - np.reshape(analysis.state.walls, (2, -1))) < grid.spacing
            )
            magnified = _ROUGH_RIPPLES * (_RIPPLES_AT_WALL if at_wall else 1)
            allowed = max(allowed / magnified, min(allowed, _TIGHTEST_ROUGH))
            farthest *= _ROUGH_FAR_FIELD
        self._relative = np.minimum(allowed / context.space.relevance, farthest)
        rounding = 200 * EPS * (1 + self.model.T / grid.finest**2) ** 0.5
        self._noise = max(rounding / allowed, stepping.flicker)

    def times(self, time: float, step: float) -> Array:
        nudge = min(NUDGE * self.model.T, max(step * 1e-3, 4 * EPS * time))
        return np.minimum(np.maximum(time - step * self.rule.nodes, time - step + nudge), time - nudge)

    def solve(self, time: float, step: float, y: Array, unit: float, last: Slab | None) -> Slab | None:
        """The slab from `y` at `time`, or None if the iteration fails. It stays open in the history."""
        times = self.times(time, step)
        fields = np.zeros((self.model.components, len(times), *y.shape[1:]))
        self.history.open(time, step, fields)
        if last is not None and self.model.dynamics.homogeneous:
            fields[:, 0] = last.fields[:, -1]
        else:
            fields[:, 0] = self.context.space.with_gradient(y, times[0])
        generator = self.model.program.bind(self.context, (times[1:],))
        size = np.abs(y)
        if last is None and self.troubles:
            # A source may be so far above the terminal data that its rounding alone exceeds what is allowed.
            fields[:, 1:] = fields[:, :1]
            size = size + step * np.abs(generator(fields[:, 1:])).min(axis=1)
        allowed = (self._relative * (unit + size) + 30 * EPS * size)[:, None]
        for fresh in False, True:
            if fresh or (self.jacobian is None and self.rate * step > _STIFF):
                fields[:, 1:] = fields[:, :1]
                self.jacobian, self._factored = self._differentiate(generator, fields), None
            guess = self._guess(y, step, last)
            last_slope = self._iterate(generator, fields, times, step, guess, allowed, fresh)
            if last_slope is not None:
                self.solved += 1
                return Slab(step, fields, fields[: len(y), -1], last_slope)
        return None

    def slope_at_start(self, time: float, slab: Slab) -> Array:
        """Ly + f just inside the open slab's start, where no stage looks."""
        times, field = self.times(time, slab.step)[:1], slab.fields[:, :1]
        y, coefficients = field[: self.model.m], self.operator.coefficients(times)
        generator = self.model.program.bind(self.context, (times,))
        return (self.operator.apply(y, coefficients) + generator(field))[:, 0]

    def _guess(self, y: Array, step: float, last: Slab | None) -> Array:
        """The stages' increments from the draft, which serves once, or by extrapolating the last slab."""
        stages = self.stepping.stages
        draft, self.draft = self.draft, None
        if draft is not None and step <= draft.step * (1 + 1e-9):
            restriction = _restriction(draft.y.shape[1] - 1, stages, round(step / draft.step, 12))
            return over_stages(restriction, draft.y)
        if last is None:
            return np.zeros((len(y), stages, *y.shape[1:]))
        ratio = step / last.step
        degree = next(degree for farthest, degree in _GUESS_DEGREES if ratio <= farthest)
        degree = min(degree, 2 if self.stepping.ripples else stages - 1)
        return over_stages(_extrapolation(stages, degree, round(ratio, 12)), last.fields[: len(y)])

    def _resolvent(self, times: Array, step: float) -> Solve:
        """Equal steps share their factors, unless the coefficients change."""
        kept = self._factored
        if kept is None or not self.model.dynamics.homogeneous or abs(kept[0] - step) > 1e-9 * step:
            middle = float(times[0]) - step / 2
            solve = self.operator.resolvent(self.rule.shifts / step, middle, self.jacobian)
            self._factored = kept = step, solve
        return kept[1]

    def _iterate(
        self,
        generator: Generator,
        fields: Array,
        times: Array,
        step: float,
        increments: Array,
        allowed: Array,
        fresh: bool,
    ) -> Array | None:
        """Fill in the stages of `fields`, and return the slope at the last. None if they do not converge."""
        rule, operator, m = self.rule, self.operator, self.model.m
        coefficients = operator.coefficients(times[1:])
        system = Stages(rule, step, operator, coefficients, self._resolvent(times, step), self.jacobian)
        y, stages, derivative = fields[:m, :1], fields[:, 1:], rule.derivative / step
        stage_y, stage_z = stages[:m], stages[m:]
        target = _FREE_STEPS / max(_FREE_STEPS, self.solved)
        sizes: list[float] = []

        for sweep in range(_MOST_SWEEPS[fresh]):
            self.sweeps += 1
            self.context.work += _SWEEP_OVERHEAD + operator.cost * m * len(derivative)
            np.add(y, increments, out=stage_y)
            slopes = operator.apply(stage_y, coefficients, stage_z if self.model.reads_derived else None)
            slopes += generator(stages)
            update = system.correction(slopes - over_stages(derivative, increments), allowed)
            self.context.work += PRODUCT_COST * system.products * operator.cost * m * len(derivative)
            system.products = 0
            increments += update
            update /= allowed
            sizes.append(float(np.maximum.reduce(np.abs(update, out=update), None)))
            # What is left is the sum of a geometric series, whose ratio is never taken to be tiny.
            ratio = sizes[-1] / sizes[-2] if sweep else 0.5
            converged = ratio < 1 and sizes[-1] * max(ratio, 0.02) / (1 - ratio) < target
            stalled = sweep > 2 and ratio > 0.7 and sizes[-1] < self._noise
            if converged or stalled:
                self.troubles += not converged
                np.add(y, increments, out=stage_y)
                operator.derive(stage_y, coefficients, stage_z)
                return slopes[:, -1]
            slow = sweep > 2 and sizes[-1] > _SLOWEST[fresh] * sizes[-3]
            if slow or not sizes[-1] < 1e3 * sizes[0]:
                break
        self.troubles += 1
        return None

    def _differentiate(self, generator: Generator, fields: Array) -> Array:
        """∂f/∂field at mid-slab. Moving the whole slab also catches the delays that land inside it."""
        middle = self.stepping.stages // 2

        def moved(component: int, step: Array) -> Array:
            saved = fields[component].copy()
            fields[component] += step
            values = generator(fields[:, 1:])[:, middle]
            fields[component] = saved
            return values

        base = None if len(self.model.switches.values) else generator(fields[:, 1:])[:, middle]
        return np.stack([slope(partial(moved, c), fields[c, 0], base) for c in range(len(fields))], axis=1)
