"""The obstacles of a solution, which give Y and Z their exact values on the contact set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..engine.layout import Layout
from ..engine.obstacles import SAME_DATE
from ..inputs.problem import Problem
from ..language.branches import branched
from ..numerics.arrays import Array
from .formulas import Formula, evaluate, formula_of

_MARGIN = 1e-9
"""At a date, Y must pass an obstacle by this share of its size to be held by it. Less may be noise."""


@dataclass(frozen=True)
class Barriers:
    """`formulas` has, for each Y, its lower and its upper obstacle: None, or its value and then its Z's."""

    formulas: Sequence[Sequence[Sequence[Formula] | None]]
    dates: Sequence[float] | None

    def act(self, times: Array, T: float) -> Array:
        if self.dates is None:
            return np.ones(times.shape, bool)
        dates = np.array(self.dates)
        after = dates.searchsorted(times)
        return np.abs(times - dates.take([after - 1, after], mode="clip")).min(axis=0) <= SAME_DATE * T

    def past_dates(self, times: Array, T: float) -> Array:
        """The times at which to read the dense output. At a date that is just after the choice."""
        inner = self.act(times, T) & (times > 0) & (self.dates is not None)
        return np.where(inner, np.minimum(times + 2 * SAME_DATE * T, T), times)

    def apply(self, field: Array, layout: Layout, times: Array, x: Sequence[Array], T: float) -> Array:
        """Put the obstacles' values into a `field` at a list of points, and return the side of each Y."""
        acts, sides = self.act(times, T), np.zeros((layout.m, len(times)), int)
        for y, pair in enumerate(self.formulas):
            rows = [y, *range(layout.m + y * layout.d, layout.m + (y + 1) * layout.d)]
            for side, formulas in zip((-1, 1), pair):
                if formulas is None:
                    continue
                with np.errstate(all="ignore"):
                    values = np.array([evaluate(each, times, x) + 0 * times for each in formulas])
                    beyond = side * (field[y] - values[0]) / (1 + np.abs(values[0]))
                if self.dates is None:
                    held = side * field[layout.components + y] > 0.5
                else:
                    held = acts & (beyond > np.where(times < T, _MARGIN, -_MARGIN))
                sides[y, held] = side
                field[rows] = np.where(held & np.isfinite(values), values, field[rows])
                field[y] = np.where(acts & (beyond > 0), values[0], field[y])
        return sides


@lru_cache(maxsize=16)
def barriers_of(problem: Problem) -> Barriers | None:
    equation, xs = problem._equation, problem._equation.x
    if not equation.has_obstacles:
        return None

    def formulas(regime: int, obstacle: Formula) -> list[Formula] | None:
        exprs = () if obstacle is None else (branched(obstacle), *equation.regimes[regime].z_of((obstacle,)))
        return [formula_of(branched(expr).xreplace(problem.parameters), xs) for expr in exprs] or None

    rows = ((k, each.obstacles[i]) for i in range(equation.m) for k, each in enumerate(equation.regimes))
    return Barriers([[formulas(k, obstacle) for obstacle in pair] for k, pair in rows], problem._dates)
