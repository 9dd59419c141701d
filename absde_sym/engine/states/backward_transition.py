"""Transitions of a general one-dimensional diffusion, by solving its backward equation."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ...errors import ProblemError, SolverError
from ...numerics.arrays import Array
from ...numerics.radau import over_stages, radau
from .implicit import Implicit
from .transition import Fan, Mean, Precision, Recent, in_turn

_MATRIX_LIMIT = 4000


class DiffusionLaw:
    def __init__(self, implicit: Implicit, precision: Precision) -> None:
        self.implicit, self.operator, self.precision = implicit, implicit.operator, precision
        self.frame, self.grid = self.operator.frame, self.operator.grid
        self._means, self._fans = Recent(self.frame, 32), Recent(self.frame, 8)

    def mean(self, start: float, end: float) -> Mean:
        return self._means.get(self._mean, start, end)

    def _mean(self, start: float, end: float) -> Mean:
        needed = np.sqrt(end - start) / self.grid.finest
        count = int(np.clip(np.ceil(needed), 1, self.precision.substeps))
        if self.frame.homogeneous:
            steps = [self._step(start, start + (end - start) / count)] * count
        else:
            edges = [
                np.linspace(a, b, 1 + int(np.ceil(count * (b - a) / (end - start))))
                for a, b in self.frame.pieces(start, end)
            ]
            steps = [self._step(*span) for piece in edges for span in pairwise(piece)][::-1]
        return lambda values: in_turn(steps)(values.reshape(-1, 1, self.grid.size)).reshape(values.shape)

    def _step(self, start: float, end: float, depth: int = 0) -> Mean:
        rule, span, operator = radau(6), end - start, self.operator
        solve = self.implicit.solver(rule.shifts / span, (start + end) / 2)
        coefficients = operator.coefficients(end - span * rule.nodes[1:] * (1 - 1e-13))

        def step(values: Array) -> Array:
            increments = np.zeros((len(values), 6, self.grid.size))
            for _ in range(20):
                stages = values + increments
                slopes = operator.apply(stages, operator.gradient(stages), coefficients)
                update = rule.correction(slopes - over_stages(rule.derivative / span, increments), solve)
                increments += update
                error = np.abs(update / (1 + np.abs(values))).max()
                if self.frame.homogeneous or not error > max(self.precision.accuracy, 1e-12):
                    return values + increments[:, -1:]
            if depth == 12:
                raise SolverError(
                    f"The drift or diffusion changes too fast near t = {start:.6g} to follow the state's "
                    "law. Write a sudden change with Piecewise."
                )
            middle = (start + end) / 2
            return self._step(start, middle, depth + 1)(self._step(middle, end, depth + 1)(values))

        return step

    def fans(self, start: float, times: Sequence[float], kinked: bool, label: str) -> Iterable[Fan]:
        if len({time for time in times if time > start}) > 1:
            raise ProblemError(
                f"{label} joins the present and several later times without splitting, which needs a "
                "Gaussian or geometric state. Write it as a sum of products, or use such a state."
            )
        if self.grid.size > _MATRIX_LIMIT:
            raise SolverError(
                f"{label} needs this state's transition matrix, whose limit is {_MATRIX_LIMIT} grid "
                f"points, not {self.grid.size}. Use a coarser grid or tolerance."
            )
        count, axis, stays = self.grid.size, self.grid.axis(0), [time <= start for time in times]
        weights = self._fans.get(self._matrix, start, times[-1])

        def sample(i: int, values: Array) -> Array:
            return values[:, None] if stays[i] else values[None]

        return [Fan(slice(None), 1, (count, count), weights, sample, lambda i: [sample(i, axis)])]

    def _matrix(self, start: float, end: float) -> Array:
        """The transition weights. A row is narrow, so distant columns can share one solve."""
        count, h = self.grid.size, self.grid.spacing[0]
        (drift,), volatility = self.operator.coefficients(np.linspace(start, end, 5))
        travel = self.precision.tail * np.abs(volatility).max() * np.sqrt(end - start)
        radius = (
            int((travel + np.quantile(np.abs(drift), 0.9) * (end - start)) / h) + 3 * self.precision.order
        )
        period, index = min(count, 2 * radius + 1), np.arange(count)
        combs = self.mean(start, end)((index % period == np.arange(period)[:, None]).astype(float))
        matrix = combs[index % period].T
        return matrix if period == count else np.where(np.abs(index[:, None] - index) <= radius, matrix, 0)
