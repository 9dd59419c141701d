"""One pass from T to 0 on a fixed grid, by Radau collocation with adaptive slabs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ...errors import NotFiniteError, SolverError
from ...numerics.arrays import Array
from ...numerics.radau import over_stages, radau
from ...numerics.stencil import Stencil, gaussian_weights
from ..analysis.analysis import Survey
from ..expectations.generator import Evaluate, Generator
from ..grids.dense import Dense
from ..states.space import Space
from .slabs import Slabs

_EPS = float(np.finfo(float).eps)
_SHORTEST = 1e-13
_NUDGE = 2e-13
"""Stages stay this fraction of T inside their slab, to see a jump at its edge from the right side."""


@dataclass(frozen=True)
class Pace:
    """How finely to step. With rough data, a slab is at most `grading` times its distance from T."""

    stages: int
    tolerance: float
    grading: float
    points: int
    """Gauss nodes for a distributed delay of length T/2."""


class March:
    def __init__(self, survey: Survey, space: Space, pace: Pace, breaks: list[Array]) -> None:
        self.survey, self.space, self.pace, self.model = survey, space, pace, space.model
        self.rule, grid = radau(pace.stages), space.grid
        self.stops = np.unique(np.concatenate([[0.0], *breaks]))
        cuts = np.concatenate(breaks[: pace.stages // 2 + 1])
        self.history = Slabs(space, self.rule.nodes, cuts, pace.points)
        self.generator = Generator(space, self.history)
        self.jacobian: Array | None = None
        self.sweeps = self.rejected = self.accepted = self.forced = 0
        self.unresolved = 0.0
        """The error of the steps that could not be shortened, which no finer pass would reveal."""
        self._crowding = grid.warp.slope(grid.axis(0)) if grid.warp else 1.0
        self._blur = [
            Stencil(*gaussian_weights(0.0, max(0.3 * width / h, 1.8), 0, 6), grid.shape, j)
            for j, (width, h) in enumerate(zip(survey.deviation, grid.spacing))
            if self.model.rough
        ]

    def _longest(self, time: float) -> float:
        T, grading = self.model.T, self.pace.grading
        if not self.model.rough:
            return T * grading
        # Kinks leave a layer of width √(T - t), and the value at t = 0 feels the kinks that pass just before.
        layer = (T - time + self.space.grid.finest**2) * (2 if T - time < T / 300 else 1)
        return grading * min(layer, T / 2, 2 * time + T / 10 if self.model.moving_kinks else T)

    def run(self, watch: Callable[[float, float, int], None]) -> Dense:
        """Solve. After each slab, `watch` gets the fraction done, the work so far and the numbers stored."""
        model, space, T = self.model, self.space, self.model.T
        window, inside = space.grid.window(self.survey.box, space.precision.order // 2)
        delay = 1.1 * float(np.max(model.reach.at(samples := np.linspace(0, T, 257)) - samples, initial=0))
        y, time, span = space.terminal_y(T), T, T / 3
        first_size, edges, kept, last = 1 + np.abs(y).max(), [T], [], None
        while time > 0:
            stop = float(self.stops[self.stops < time].max())
            pieces = np.ceil((time - stop) / max(min(span, self._longest(time)), _SHORTEST * T / 2) - 0.05)
            end = time - (time - stop) / pieces if pieces > 1 else stop
            step, unit, fault, fields = time - end, self._unit(time, y), None, None
            try:
                fields = self._solve(time, step, y, unit, last)
            except NotFiniteError as raised:
                fault = raised
            error = np.inf if fields is None else self._error(fields, unit)
            growth = 0.85 * (error + 1e-300) ** (-1 / self.pace.stages)
            if fields is None or (error > 1 and step > _SHORTEST * T):
                if step <= _SHORTEST * T:
                    raise fault or self._breakdown(time, np.abs(y).max() / first_size)
                self.rejected += 1
                span = step * (0.3 if fields is None else max(growth, 0.15))
                continue
            self.accepted += 1
            if step <= _SHORTEST * T:
                # A stiff layer that is too thin to follow is damped, and leaves no error.
                self.unresolved += error * self.pace.tolerance * (self.survey.rate * step < 0.01)
                self.forced += 1
                if self.unresolved > 1e-3 or self.forced > 200:
                    raise self._breakdown(time, np.abs(y).max() / first_size)
            y, time, last = fields[: model.m, -1], end, (fields[: model.m], step)
            span = max(step * min(growth, 4), span if pieces <= 1 and growth > 1 else 0, _SHORTEST * T)
            if step < 1e-7 * T and np.abs(y).max() > 1e6 * first_size:
                raise self._breakdown(time, np.inf)
            edges.append(time)
            kept.append(fields[:, :, *inside].swapaxes(0, 1).copy())
            self.history.forget_after(time + delay)
            stored = 2 * len(kept) * kept[0].size + len(self.history.fields) * fields.size
            watch(1 - time / T, self.generator.work, stored)
        nodes, order, values = self.rule.nodes, space.precision.order, np.concatenate(kept)
        return Dense(space.frame.chart, window, order, np.array(edges), nodes, len(nodes), values)

    @staticmethod
    def _breakdown(time: float, growth: float) -> SolverError:
        if growth > 100:
            return SolverError(
                f"The solution blows up at t = {time:.6g}: it does not exist on all of [0, T]. "
                "Shorten T, or use smaller terminal data or a Lipschitz generator."
            )
        return SolverError(
            f"No step from t = {time:.6g} converges, however short: the solution blows up there, or the "
            "generator is singular or jumps. Check the generator's denominators and discontinuities."
        )

    def _unit(self, time: float, y: Array) -> float:
        """The size below which errors count as absolute. It is 1, unless a small solution may still grow."""
        least = 10 * np.exp(-min(self.survey.growth * time, 200))
        return 1.0 if least >= 1 else float(np.clip(np.max(np.abs(y) * self.space.relevance), least, 1))

    def _guess(self, y: Array, step: float, last: tuple[Array, float] | None) -> Array:
        """The stages' increments, by extrapolating the last slab at a modest degree."""
        rule = self.rule
        if last is None:
            return np.zeros((len(y), self.pace.stages, *y.shape[1:]))
        ratio = step / last[1]
        degree = 1 if ratio > 5 else 2 if self.model.rough else min(self.pace.stages - 1, 5)
        basis = legvander(1 + 2 * ratio * rule.nodes, degree) @ rule.to_legendre[: degree + 1]
        return over_stages(basis[1:] - basis[0], last[0])

    def _solve(
        self, time: float, step: float, y: Array, unit: float, last: tuple[Array, float] | None
    ) -> Array | None:
        """The fields at the slab's nodes, or None if Newton's iteration does not converge."""
        rule, operator = self.rule, self.space.operator
        nudge = min(_NUDGE * self.model.T, max(step * 1e-3, 4 * _EPS * time))
        times = np.clip(time - step * rule.nodes, time - step + nudge, time - nudge)
        fields = np.empty((self.model.components, len(times), *y.shape[1:]))
        fields[:, 0] = self.space.with_gradient(y, times[0])
        self.history.open(time, step, fields)
        coefficients, evaluate = operator.coefficients(times[1:]), self.generator.bind(times[1:])
        # Far from the region an iteration need only stay bounded, but there it must not diverge unseen.
        relative, size = np.minimum(0.05 * self.pace.tolerance / self.space.relevance, 1e-3), np.abs(y)
        allowed = (relative * (unit + size) + 30 * _EPS * size)[:, None]

        # What the iteration leaves can add up over many steps.
        share = 15 / max(15, self.accepted)

        def load(increments: Array) -> Array:
            stages = y[:, None] + increments
            gradient = operator.gradient(stages)
            fields[:, 1:] = operator.field(stages, gradient, coefficients[1])
            return operator.apply(stages, gradient, coefficients)

        for fresh in False, True:
            increments, sizes = self._guess(y, step, last), list[float]()
            if fresh or (self.jacobian is None and self.survey.rate * step > 3):
                load(0 * increments)
                self.jacobian = self._differentiate(evaluate, fields)
            solve = self.space.implicit.solver(rule.shifts / step, time - step / 2, self.jacobian)
            for sweep in range(30 if fresh else 14):
                self.sweeps += 1
                residual = load(increments) + evaluate(fields[:, 1:], False)
                update = rule.correction(residual - over_stages(rule.derivative / step, increments), solve)
                increments += update
                sizes.append(float(np.abs(update / allowed).max()))
                rate = sizes[-1] / sizes[-2] if sweep else 0.5
                stalled = sweep > 2 and rate > 0.7 and sizes[-1] < self._noise()
                if stalled or (rate < 1 and sizes[-1] * max(rate, 0.02) / (1 - rate) < share):
                    stages = y[:, None] + increments
                    fields[:, 1:] = operator.field(stages, operator.gradient(stages), coefficients[1])
                    return fields
                slow = sweep > 2 and sizes[-1] > (0.7 if fresh else 0.2) * sizes[-3]
                if slow or not sizes[-1] < 1e3 * sizes[0]:
                    break
        return None

    def _noise(self) -> float:
        """The size of update, in units of the allowed one, that rounding or a flickering kink can sustain."""
        rounding = 200 * _EPS * (1 + self.model.T / self.space.grid.finest**2) ** 0.5
        return max(rounding / (0.05 * self.pace.tolerance), 200 if self.model.moving_kinks else 5)

    def _differentiate(self, evaluate: Evaluate, fields: Array) -> Array:
        """∂f/∂field at mid-slab. Moving the whole slab also catches the delays that land inside it."""
        middle, base = self.pace.stages // 2, evaluate(fields[:, 1:], False)
        columns = []
        for c in range(len(fields)):
            saved, step = fields[c].copy(), 1e-6 * (1 + np.abs(fields[c, 0]))
            fields[c] += step
            columns.append((evaluate(fields[:, 1:], False)[:, middle] - base[:, middle]) / step)
            fields[c] = saved
        return np.stack(columns, axis=1)

    def _error(self, fields: Array, unit: float) -> float:
        """The highest Legendre coefficient in time, in units of the tolerance."""
        top, size = over_stages(self.rule.to_legendre[-1:], fields)[:, 0], np.abs(fields).min(axis=1)
        largest = np.abs(fields[: self.model.m]).max(axis=(0, 1))
        rounding = 100 * _EPS * largest * (1 + self._crowding / min(self.space.grid.spacing))
        if self.model.rough:
            # The grid-scale ripples of a kink die out by themselves; only what survives diffusion counts.
            top, size = top[: self.model.m] / self._crowding**2, size[: self.model.m]
            rounding = rounding / self._crowding
            for blur in self._blur:
                top = blur(top)
        allowed = self.pace.tolerance * np.maximum(size, unit) + rounding
        return float(np.max(np.abs(top) * self.space.relevance / allowed))
