"""An estimate of the θ-scheme's error at the start, from a solve by the other method.

Comparing step counts alone would miss the errors of the grid and of the nodes, and must guess the order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from ..errors import SolverError
from ..numerics.arrays import Array
from .choice import suited
from .error_control.scheme import ErrorControl
from .model import Model
from .scheme import Outcome, Request
from .theta.scheme import ThetaScheme

_LOOSEST, _TIGHTEST = 1e-3, 1e-10
_SHARE = 1 / 4
"""Of the gap between the two methods: the most that the other one's tolerance should add to it."""
_EFFORT = 1 / 4
"""The other solve only checks a result, so it may not take as long as one that a user asks for."""
_SLOWEST_GAIN = sqrt(2)
"""From half the steps. The scheme's order is never below one half."""
_USELESS = 0.1
"""An error that leaves no digit."""


@dataclass(frozen=True)
class CrossChecked:
    """`reported` gives Y(0) and Z(0) as the user gets them, which on an obstacle are its own."""

    scheme: ThetaScheme
    reported: Callable[[Model, Outcome], Array]

    @property
    def accuracy(self) -> float:
        """Both methods share an approximation made before them, so it must be negligible."""
        return self.scheme.accuracy * _SHARE**2

    def solve(self, model: Model, request: Request) -> Outcome:
        outcome, at_start = self.scheme.solve(model, request), replace(request, region=None)
        estimate = self._by_tolerance(model, at_start, outcome) or self._by_halving(model, at_start, outcome)
        doubts = list(outcome.doubts)
        if not estimate < _USELESS:
            remedy = "Take more steps, or solve to a tolerance."
            doubts.append(f"The estimated error of the θ-scheme is {estimate:.1e}. {remedy}")
        return replace(outcome, estimate=estimate, doubts=doubts)

    def _gap(self, model: Model, own: Outcome, other: Outcome) -> float:
        first, second = self.reported(model, own), self.reported(model, other)
        return float(np.max(np.abs(first - second) / np.maximum(np.minimum(abs(first), abs(second)), 1)))

    def _by_tolerance(self, model: Model, request: Request, outcome: Outcome) -> float | None:
        tol, found = _LOOSEST, None
        while True:
            try:
                other = suited(ErrorControl(tol, _EFFORT), model).solve(model, request)
            except SolverError:
                return found
            if other.doubts:
                return found
            gap = self._gap(model, outcome, other)
            if tol <= max(_SHARE * gap, _TIGHTEST):
                return gap + tol
            tol, found = max(_SHARE * gap / 2, _TIGHTEST), gap + tol

    def _by_halving(self, model: Model, request: Request, outcome: Outcome) -> float:
        """Where the other method fails. The larger of two gaps guards against an agreement by chance."""
        # On an obstacle all step counts agree, though its boundary may be a step's diffusion away.
        scheme, is_held = self.scheme, any(np.abs(outcome.at_start[model.components :]) > 1 / 2)
        gaps = [is_held * sqrt(model.T / scheme.steps) * (_SLOWEST_GAIN - 1)]
        for factor in 2, 3:
            dx = scheme.dx and scheme.dx * sqrt(factor)
            coarse = replace(scheme, steps=max(scheme.steps // factor, 1), dx=dx, keep="start")
            try:
                gaps.append(self._gap(model, outcome, coarse.solve(model, request)))
            except SolverError:
                return np.inf
        return max(gaps) / (_SLOWEST_GAIN - 1) if scheme.steps >= 3 else np.inf
