"""Grow whichever part of the error is largest, until their sum is within the tolerance."""

from math import ceil

import numpy as np

from ...errors import NotFiniteError
from ..memory import MemoryLimitError
from .assessment import Assessment
from .costs import JUDGING, first_steps
from .rounds import Round, Setting
from .training import Sizes

PILOT = 4096
"""The fewest paths whose variance is believed."""
_WORK = 1.5e11
"""Operations at effort 1: two or three minutes of one core."""
_BIAS_SHARE = 0.55
"""Of the tolerance. Beyond it, a better fit costs less than the paths that would make up for it."""
_AIM = 0.95
"""Of the room that is left for noise, so that one more draw is usually the last."""
_LEAST_GROWTH, _MOST_GROWTH = 1.15, 6.0
"""Of the paths in one draw. The biases are looked at again before much is spent."""
_HOPELESS = 30.0
"""If the tolerance needs this many times the work that is left, it is not all spent."""
_MOST_RICHNESS, _MOST_STEPS = 8.0, 4096
_STIFF_STEPS = 8
"""How many times as many steps are tried once, if the first are unstable."""
_ERRATIC_PATHS = 64 * PILOT
"""Up to which more are drawn only because one path dominates."""


class Controller:
    """With `steps`, only the fit and the paths grow."""

    def __init__(self, setting: Setting, tol: float, effort: float, steps: int | None) -> None:
        self.setting, self.tol, self.steps = setting, tol, steps
        self.allowed, self.rounds = effort * _WORK, 0

    def _begin(self, sizes: Sizes) -> tuple[Round, Assessment]:
        self.rounds += 1
        current = Round(self.setting, self.rounds, sizes)
        return current, current.draw(PILOT, 0)

    def _first(self) -> tuple[Round, Assessment]:
        costs = self.setting.costs
        steps = self.steps or first_steps(costs.model)
        try:
            return self._begin(costs.sizes(steps, 1.0))
        except NotFiniteError as fault:
            if self.steps:
                raise
            try:
                return self._begin(costs.sizes(_STIFF_STEPS * steps, 1.0))
            except MemoryLimitError:
                raise fault from None

    def _grown(self, current: Round, errors: Assessment) -> Sizes | None:
        """The sizes that lessen the larger bias, if the limits allow any."""
        costs, steps, richness = self.setting.costs, current.sizes.steps, current.sizes.richness
        share = _BIAS_SHARE * self.tol
        of_regression = errors.regression.least > min(errors.steps.least, share / 2)
        of_steps = errors.steps.least > min(errors.regression.least, share / 2)
        if not self.steps and (of_steps or errors.wants_steps):
            # Right for the order 2, and a lower order takes another round.
            steps *= 4 if errors.steps.least > 4 * share else 2
        if of_regression and (self.steps or not errors.wants_steps):
            richness *= 2
        steps, richness = min(steps, max(_MOST_STEPS, current.sizes.steps)), min(richness, _MOST_RICHNESS)
        if (steps, richness) == (current.sizes.steps, current.sizes.richness):
            return None
        try:
            sizes = costs.sizes(steps, richness)
            costs.batch_paths(sizes)
        except MemoryLimitError:
            return None
        start = costs.fit_work(sizes) + JUDGING * PILOT * costs.path_work(sizes)
        return sizes if 2 * start <= self.allowed - current.work else None

    @staticmethod
    def _wanted(current: Round, errors: Assessment, room: float) -> tuple[float, float]:
        """The judging paths and all paths that bring the noise down to `room` for the least work."""
        counts = np.array([current.judging_paths, current.paths])
        noise = np.array([errors.steps.doubt + errors.regression.doubt, errors.sampling]) * np.sqrt(counts)
        shares = (noise / [JUDGING - 1, 1]) ** (2 / 3) + np.finfo(float).tiny
        judging, paths = shares * (np.sum(noise / np.sqrt(shares)) / (_AIM * room)) ** 2
        if judging > paths:
            judging = paths = (noise.sum() / (_AIM * room)) ** 2
        return judging, paths

    def _more(self, current: Round, errors: Assessment, target: float) -> tuple[int, int] | None:
        """The judging and the plain paths to add, if the work that is left allows any."""
        room = max(target - errors.steps.size - errors.regression.size, (1 - _BIAS_SHARE) * target / 2)
        judging, paths = self._wanted(current, errors, room)
        left = self.allowed - current.work
        if current.work_of(judging, paths) > _HOPELESS * left and _HOPELESS * current.work > self.allowed:
            return None
        cut = min(_MOST_GROWTH * current.paths / max(paths, 1), 1)
        paths = max(cut * paths, current.paths * (2 if errors.is_erratic else _LEAST_GROWTH))
        added = max(cut * judging - current.judging_paths, 0)
        counts = np.array([added, max(paths - current.paths - added, 0)])
        counts *= min(left / current.work_of(*counts), 1)
        if counts.sum() < (_LEAST_GROWTH - 1) * current.paths / 2:
            return None
        first, second = (ceil(max(count, PILOT / 8)) if count else 0 for count in counts)
        return first, second

    def run(self) -> tuple[Round, Assessment]:
        current, errors = self._first()
        while errors.total > self.tol or (errors.is_erratic and current.paths < _ERRATIC_PATHS):
            target, bias = self.tol, errors.steps.least + errors.regression.least
            if bias > _BIAS_SHARE * self.tol:
                if sizes := self._grown(current, errors):
                    self.allowed -= current.work
                    current, errors = self._begin(sizes)
                    continue
                if bias > self.tol:
                    # The tolerance is out of reach, and noise far below the bias would buy nothing.
                    target = 2 * bias
                    if errors.total <= target:
                        break
            if (more := self._more(current, errors, target)) is None:
                break
            errors = current.draw(*more)
        return current, errors
