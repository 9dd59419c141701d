"""The transition of any state, by solving its backward equation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from ...errors import SolverError
from ...numerics.arrays import Array
from ...numerics.radau import over_stages, radau
from ...numerics.reduced_basis import MOST_VECTORS, ReducedBasis
from .dynamics import Dynamics
from .operator import Operator
from .stages import PRODUCT_COST, Stages
from .transition import (
    CALL_OVERHEAD,
    Mean,
    Nodes,
    Precision,
    SpanCache,
    Transition,
    check_one_later_time,
    in_turn,
)

_STAGES = 6
_SUBSTEP_COST = {True: 4, False: 20}
"""Measured, in evaluations of a generator at each point, by one direct solve and by an iteration."""
_COMB_COST = {True: 0.5, False: 4}
"""The same for each of the many right sides that give a band, which share their calls."""
_ARRAYS_PER_WEIGHT = 32
"""Temporary arrays while a band of the transition matrix is found. A quarter as many are kept."""
_ROUGH_CELLS = 2
"""Under an operator that is inverted roughly: the cells that a step may diffuse across, if there are few."""
_ROUGH_STAGES, _ROUGH_ACCURACY = 4, 1e-8
"""Fewer converge faster under such an operator, and are enough down to this accuracy."""
_ROUGH_UPDATE = 10
"""Under such an operator an update of so many allowed errors is the last, since it leaves a fiftieth."""
_FAR_ERROR = 0.1
"""Where the state never goes, a mean need only keep its size."""
_FREE_SPANS = 10
_MOST_SWEEPS = 20
_DEEPEST_BISECTION = 12


class BackwardTransition(Transition):
    """On a line, quadrature nodes are the grid's points, unless the transition is known as `exact`."""

    def __init__(
        self, dynamics: Dynamics, operator: Operator, precision: Precision, exact: Transition | None = None
    ) -> None:
        super().__init__(dynamics, operator.grid, precision)
        self.operator, self.exact = operator, exact
        self.regimes = len(dynamics.each_regime)
        self._direct = dynamics.homogeneous and operator.inverts_exactly
        substep = _SUBSTEP_COST[self._direct] * (self.grid.size + CALL_OVERHEAD + operator.cost)
        self.cost = precision.substeps * self.regimes * substep
        self._work = 0.0
        is_rough = operator.inverts_roughly and precision.accuracy > _ROUGH_ACCURACY
        self._stages = _ROUGH_STAGES if is_rough else _STAGES
        self._means, self._nodes = (SpanCache(dynamics, precision.memory) for _ in range(2))

    def mean(self, start: float, end: float) -> Mean:
        return self._means.get(self._mean, start, end)

    def _steps(self, start: float, end: float) -> list[Mean]:
        """From `end` back to `start`."""
        needed = np.sqrt(end - start) / self.grid.finest
        if self.operator.inverts_roughly:
            count = min(ceil(needed / _ROUGH_CELLS), self.precision.substeps // 2 + 1)
        else:
            count = int(np.clip(np.ceil(needed), 1, self.precision.substeps))
        count = max(count, ceil((end - start) / self.operator.longest_step))
        if self.dynamics.homogeneous:
            return [self._step(start, start + (end - start) / count)] * count
        edges = [
            np.linspace(a, b, 1 + int(np.ceil(count * (b - a) / (end - start))))
            for a, b in self.dynamics.pieces(start, end)
        ]
        return [self._step(*span) for piece in edges for span in pairwise(piece)][::-1]

    def _mean(self, start: float, end: float) -> tuple[Mean, float]:
        steps = self._steps(start, end)

        def mean(values: Array) -> Array:
            return in_turn(steps)(values.reshape(-1, 1, *self.grid.shape)).reshape(values.shape)

        size = len(set(steps)) * 2 * self._stages * self.precision.order * self.grid.size * self.regimes**2
        if not self.operator.inverts_roughly:
            return mean, size
        reduced = ReducedBasis(mean, partial(self._allowed, end - start))
        size = self.grid.d * size + 2 * MOST_VECTORS * self.regimes * self.grid.size

        def remembered(values: Array) -> Array:
            self._work = 0.0
            vectors = values.reshape(-1, self.regimes, *self.grid.shape)
            means = np.array(list(map(reduced, vectors))).reshape(values.shape)
            self.cost = self._work / len(vectors) + self.grid.size
            return means

        return remembered, size

    def _allowed(self, span: float, values: Array) -> Array:
        """The error in a mean of `values`. Those of many short spans add up."""
        precision, size = self.precision, 1 + np.abs(values)
        if not self.operator.inverts_roughly:
            return max(precision.accuracy, 1e-12) * size
        accuracy = max(precision.accuracy * min(_FREE_SPANS * span / self.dynamics.T, 1), 1e-12)
        return np.minimum(accuracy / (precision.relevance + 1e-300), _FAR_ERROR) * size

    def _step(self, start: float, end: float, depth: int = 0) -> Mean:
        """One Radau step."""
        rule, span, operator = radau(self._stages), end - start, self.operator
        solve = operator.resolvent(rule.shifts / span, (start + end) / 2)
        coefficients = operator.coefficients(end - span * rule.nodes[1:] * (1 - 1e-13))
        system = Stages(rule, span, operator, coefficients, solve)

        def steady_step(values: Array) -> Array:
            """The stages solve a linear system, in which every one has the slope at the start."""
            slope = operator.apply(values, coefficients)
            modes = solve(rule.to_modes.sum(axis=1)[:, None] * slope)
            return values + over_stages(rule.from_modes[-1:], modes).real

        def step(values: Array) -> Array:
            increments = np.zeros((len(values), self._stages, *self.grid.shape))
            allowed = self._allowed(span, values)
            for _ in range(_MOST_SWEEPS):
                slopes = operator.apply(values + increments, coefficients)
                update = system.correction(slopes - over_stages(rule.derivative / span, increments), allowed)
                increments += update
                uses = 1 + PRODUCT_COST * system.products
                self._work += uses * operator.cost * self._stages * len(values)
                system.products = 0
                if not np.any(np.abs(update) > allowed * (_ROUGH_UPDATE if operator.inverts_roughly else 1)):
                    return values + increments[:, -1:]
            if depth == _DEEPEST_BISECTION:
                raise SolverError(
                    f"A coefficient of the state changes too fast near t = {start:.6g} to follow the state's "
                    "law. Write a sudden change with Piecewise."
                )
            middle = (start + end) / 2
            return self._step(start, middle, depth + 1)(self._step(middle, end, depth + 1)(values))

        return steady_step if self._direct else step

    def nodes(
        self, start: float, times: Sequence[float], kinked: bool, label: str, regime: int
    ) -> Iterable[Nodes] | None:
        if self.exact is not None:
            return self.exact.nodes(start, times, kinked, label, regime)
        if self.grid.d > 1:
            return None
        check_one_later_time(start, times, label)
        stays = tuple(time <= start for time in times)
        self._work = 0.0
        nodes = self._nodes.get(self._band, start, times[-1], stays, label, regime)
        return [replace(nodes, cost=self._work) if self._work else nodes]

    def _band(
        self, start: float, end: float, stays: tuple[bool, ...], label: str, regime: int
    ) -> tuple[Nodes, float]:
        """The nodes are the grid points near each origin, and the weights a band of the transition matrix."""
        count, axis, precision, regimes = self.grid.size, self.grid.axis(0), self.precision, self.regimes
        cells = self.operator.range(start, end, precision.tail) / self.grid.spacing[0]
        radius = int(min(cells, count)) + precision.order * 3 // 2
        width, index = min(count, 2 * radius + 1), np.arange(count)
        precision.memory.check(
            _ARRAYS_PER_WEIGHT * count * width * regimes**2,
            f"{label} needs this state's transition matrix, which",
            "Use a coarser grid or tolerance",
        )
        columns = (index - radius).clip(0, count - width)[:, None] + np.arange(width)
        # A row is narrow, so columns that lie a band apart can share one solve.
        combs = np.eye(regimes)[:, None, :, None] * (index % width == np.arange(width)[:, None, None])
        weights = self.mean(start, end)(combs)[:, :, regime][:, columns % width, index[:, None]]
        self._work = _COMB_COST[self._direct] * precision.substeps * combs.size

        def sample(i: int, values: Array) -> Array:
            return values[..., None] if stays[i] else values.take(columns, axis=-1)

        weights = weights if regimes > 1 else weights[0]
        nodes = Nodes(slice(None), 1, columns.shape, weights, sample, lambda i: [sample(i, axis)])
        return nodes, _ARRAYS_PER_WEIGHT / 4 * weights.size
