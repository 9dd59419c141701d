"""Grow whichever part of the error is largest, until their sum is within the tolerance."""

from math import ceil

import numpy as np

from ..memory import MemoryLimitError
from .assessment import Assessment
from .costs import JUDGING, first_steps
from .mesh import COARSEST
from .rounds import Round, Setting
from .training import Sizes, StiffError

PILOT = 4096
"""The fewest paths whose variance is believed."""
_WORK = 1.5e11
"""Operations at effort 1: about four minutes of one core."""
_BIAS_SHARE = 0.55
"""Of the tolerance. Beyond it, a better fit costs less than the paths that would make up for it."""
_AIM = 0.95
"""Of the room that is left for noise, so that one more draw is usually the last."""
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 3.0
"""Of the paths in one draw. The biases are looked at again before much is spent."""
_FEWEST_ADDED = PILOT // 8
"""Paths of either kind in one draw, if it has any."""
_WORTH_A_TRIAL = 3.0
"""A finer round is tried if finishing this one would cost that many times as much as the trial."""
_GAIN = 0.8
"""Another is tried if the last one cut the work to finish to this share."""
_HOPELESS = 30.0
"""If the tolerance needs this many times the work that is left, it is not all spent."""
_MOST_RICHNESS, _MOST_STEPS = 8.0, 4096
_STIFF_MARGIN = 0.25
"""On the steps that a slope needs, since it may be steeper at an earlier time."""
_STIFF_ROUNDS = 4
"""A slope that outgrows the steps this often is taken for a blow-up."""
_ERRATIC_PATHS = 64 * PILOT
"""Up to which more are drawn only because one path dominates."""


class Controller:
    """With `steps`, only the fit and the paths grow."""

    def __init__(self, setting: Setting, tol: float, effort: float, steps: int | None) -> None:
        self.setting, self.tol, self.steps = setting, tol, steps
        self.allowed, self.rounds = effort * _WORK, 0
        self._may_gain = True
        self._earlier: list[tuple[Round, Assessment]] = []
        """The best round, if any, that was left for a finer one, whose fit may turn out far worse."""

    def _begin(self, sizes: Sizes) -> tuple[Round, Assessment]:
        """With more steps, if the generator turns out to be too steep for these."""
        last = self.rounds + _STIFF_ROUNDS
        while True:
            self.rounds += 1
            try:
                current = Round(self.setting, self.rounds, sizes)
            except StiffError as fault:
                margin = COARSEST * ceil(_STIFF_MARGIN * fault.steps / COARSEST)
                steps = max(fault.steps + margin, 2 * sizes.steps)
                if self.steps or steps > _MOST_STEPS or self.rounds == last:
                    raise
                sizes = self.setting.costs.sizes(steps, sizes.richness)
                if self._start_work(sizes) > self.allowed:
                    raise
            else:
                return current, current.draw(PILOT, 0)

    def _start_work(self, sizes: Sizes) -> float:
        costs = self.setting.costs
        return costs.fit_work(sizes) + JUDGING * PILOT * costs.path_work(sizes)

    def _finer(self, current: Round, steps_factor: int, richness_factor: int) -> Sizes | None:
        """The sizes times those factors, if the limits allow any growth."""
        costs, old = self.setting.costs, current.sizes
        steps = self.steps or max(min(steps_factor * old.steps, _MOST_STEPS), old.steps)
        richness = min(richness_factor * old.richness, _MOST_RICHNESS)
        if (steps, richness) == (old.steps, old.richness):
            return None
        try:
            sizes = costs.sizes(steps, richness)
            costs.batch_paths(sizes)
        except MemoryLimitError:
            return None
        return sizes if 2 * self._start_work(sizes) <= self.allowed - current.work else None

    def _less_biased(self, current: Round, errors: Assessment) -> Sizes | None:
        share = _BIAS_SHARE * self.tol
        of_regression = errors.regression.least > min(errors.steps.least, share / 2)
        of_steps = errors.steps.least > min(errors.regression.least, share / 2)
        # Steps that halve the variance cost nothing. And a richer basis alone may not mend a fit.
        of_steps |= errors.is_step_noise or current.sizes.richness > 1
        steps_factor = 2 if of_steps else 1
        if errors.steps.least > 4 * share:
            # Right for the order 2, and a lower order takes another round.
            steps_factor = 4
        return self._finer(current, steps_factor, 2 if of_regression else 1)

    @staticmethod
    def _wanted(current: Round, errors: Assessment, target: float) -> tuple[float, float]:
        """The judging paths and all paths that bring the error down to `target` for the least work."""
        biases = errors.steps.likely + errors.regression.likely
        room = _AIM * max(target - biases, (1 - _BIAS_SHARE) * target / 2)
        counts = np.array([current.judging_paths, current.paths])
        # Noise adds to the size of a measured bias too, about half as much as to its doubt.
        doubt = 1.5 * (errors.steps.doubt + errors.regression.doubt)
        noise = np.array([doubt, errors.sampling]) * np.sqrt(counts)
        shares = (noise / [JUDGING - 1, 1]) ** (2 / 3) + np.finfo(float).tiny
        judging, paths = shares * (np.sum(noise / np.sqrt(shares)) / room) ** 2
        if judging > paths:
            judging = paths = (noise.sum() / room) ** 2
        return judging, paths

    def _work_to_finish(self, current: Round, errors: Assessment) -> float:
        judging, paths = self._wanted(current, errors, self.tol)
        return current.work_of(
            max(judging - current.judging_paths, 0), max(paths - judging - current.plain_paths, 0)
        )

    def _cheaper(self, current: Round, errors: Assessment) -> tuple[Round, Assessment]:
        """Shorter steps and a richer basis cost more for each path, but may need far fewer."""
        while self._may_gain:
            work = self._work_to_finish(current, errors)
            if errors.is_step_noise and not self.steps:
                sizes = self._finer(current, steps_factor=2, richness_factor=1)
            else:
                sizes = self._finer(current, steps_factor=1, richness_factor=2)
            if sizes is None or work < _WORTH_A_TRIAL * self._start_work(sizes):
                break
            trial, trial_errors = self._begin(sizes)
            gain = self._work_to_finish(trial, trial_errors) / work
            if gain < 1:
                self._leave(current, errors)
                current, errors = trial, trial_errors
            else:
                self.allowed -= trial.work
            self._may_gain = gain < _GAIN
        return current, errors

    def _more(self, current: Round, errors: Assessment, target: float) -> tuple[int, int] | None:
        """The judging and the plain paths to add, if the work that is left allows any."""
        judging, paths = self._wanted(current, errors, target)
        left = self.allowed - current.work
        if current.work_of(judging, paths) > _HOPELESS * left and _HOPELESS * current.work > self.allowed:
            return None
        cut = min(_MOST_GROWTH * current.paths / max(paths, 1), 1)
        paths = max(cut * paths, current.paths * (2 if errors.is_erratic else 1))
        added = max(cut * judging - current.judging_paths, 0)
        counts = np.array([added, max(paths - current.paths - added, 0)], float)
        if counts.sum() < (_LEAST_GROWTH - 1) * current.paths:
            counts += (_LEAST_GROWTH - 1) * np.array([current.judging_paths, current.plain_paths])
        counts *= min(left / current.work_of(*counts), 1)
        if counts.sum() < (_LEAST_GROWTH - 1) * current.paths / 2:
            return None
        first, second = (ceil(max(count, _FEWEST_ADDED)) if count else 0 for count in counts)
        return first, second

    def _best(self, current: Round, errors: Assessment) -> tuple[Round, Assessment]:
        return min([(current, errors), *self._earlier], key=lambda each: each[1].total)

    def _leave(self, current: Round, errors: Assessment) -> None:
        self._earlier = [self._best(current, errors)]
        self.allowed -= current.work

    def run(self) -> tuple[Round, Assessment]:
        costs = self.setting.costs
        current, errors = self._begin(costs.sizes(self.steps or first_steps(costs.model), 1.0))
        while errors.total > self.tol or (errors.is_erratic and current.paths < _ERRATIC_PATHS):
            target, bias = self.tol, errors.steps.least + errors.regression.least
            if bias > _BIAS_SHARE * self.tol:
                if sizes := self._less_biased(current, errors):
                    self._leave(current, errors)
                    current, errors = self._begin(sizes)
                    continue
                if bias > self.tol:
                    # The tolerance is out of reach, and noise far below the bias would buy nothing.
                    target = 2 * bias
                    if errors.total <= target:
                        break
            else:
                current, errors = self._cheaper(current, errors)
            if (more := self._more(current, errors, target)) is None:
                break
            errors = current.draw(*more)
        return self._best(current, errors)
