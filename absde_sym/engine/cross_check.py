"""An estimate of the θ-scheme's error at the start, from a solve by the other method.

Comparing step counts alone would miss the errors of the grid and of the nodes, and must guess the order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from ..errors import ProblemError, SolverError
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
        estimate, is_sure = self._by_tolerance(model, at_start, outcome)
        if not is_sure:
            estimate = max(estimate, self._by_other_steps(model, at_start, outcome))
        doubts = list(outcome.doubts)
        if not estimate < _USELESS:
            remedy = "Take more steps, or solve to a tolerance."
            doubts.append(f"The estimated error of the θ-scheme is {estimate:.1e}. {remedy}")
        return replace(outcome, estimate=estimate, doubts=doubts)

    def _gap(self, model: Model, own: Outcome, other: Outcome) -> float:
        first, second = self.reported(model, own), self.reported(model, other)
        return float(np.max(np.abs(first - second) / np.maximum(np.minimum(abs(first), abs(second)), 1)))

    def _by_tolerance(self, model: Model, request: Request, outcome: Outcome) -> tuple[float, bool]:
        """And whether a tolerance was met. A doubtful result may still show what every step count misses."""
        tol, found = _LOOSEST, 0.0
        while True:
            try:
                other = suited(ErrorControl(tol, _EFFORT), model).solve(model, request)
            except SolverError:
                return found, found > 0
            gap = self._gap(model, outcome, other)
            if other.doubts:
                return found or gap + min(other.estimate or gap, gap), found > 0
            if tol <= max(_SHARE * gap, _TIGHTEST):
                return gap + tol, True
            tol, found = max(_SHARE * gap / 2, _TIGHTEST), gap + tol

    def _by_other_steps(self, model: Model, request: Request, outcome: Outcome) -> float:
        """Where the other method fails. The largest of several gaps guards against an agreement by chance."""
        steps, dx = self.scheme.steps, self.scheme.dx
        if steps < 3:
            return np.inf
        # On an obstacle all step counts agree, though its boundary may be a step's diffusion away.
        is_held = any(np.abs(outcome.at_start[model.components :]) > 1 / 2)
        errors = [is_held * sqrt(model.T / steps)]
        trials = [(steps // factor, _SLOWEST_GAIN - 1) for factor in (2, 3)]
        if model.is_reflected:
            # Errors in √Δt and in Δt, of opposite signs, can leave all coarser results alike.
            trials.append((2 * steps, 1 - 1 / _SLOWEST_GAIN))
        for count, share_of_error in trials:
            try:
                other = replace(self.scheme, steps=count, dx=dx and dx * sqrt(steps / count), keep="start")
                errors.append(self._gap(model, outcome, other.solve(model, request)) / share_of_error)
            except (ProblemError, SolverError):
                return np.inf
        return max(errors)
