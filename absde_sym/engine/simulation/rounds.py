"""One round of a solve: a fit, and the fresh paths that have been drawn for it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, count, islice
from math import ceil
from typing import Any

import numpy as np

from ...errors import SolverError
from ...numerics.threads import on_all_cores
from ..scheme import Progress
from .assessment import Assessment, assess
from .batch import Batch, Estimator
from .correction import Theta
from .costs import JUDGING, Costs
from .moments import Tally, merged
from .probes import Prober, misfit
from .remainder import Misfit
from .streams import stream
from .stress import PATHS, is_hidden, surprise
from .surrogate import Surrogate
from .training import Sizes, Slope, train

Spread = Callable[[Callable[[Any], Tally], Sequence[Any], Callable[[float], None]], list[Tally]]
"""Runs a task on each batch somewhere, reports the share that is done, and returns the results in order."""

_RIVAL_PATHS, _RIVAL_RICHNESS = 0.25, 0.5
"""Shares of the fit's own. Both its noise and its lack of resolution are then at least twice as large."""
_FEWEST_RIVAL_PATHS = 128
_WAVE = 16
"""Batches between two reports of progress."""
_MOST_PENDING = 1024
"""Batches whose results are held at once."""
_FIT, _RIVAL, _FRESH, _PROBE, _STRESS = range(5)
"""The random streams of a round."""


def on_cores(
    task: Callable[[Any], Tally], batches: Sequence[Any], report: Callable[[float], None]
) -> list[Tally]:
    results: list[Tally] = []
    for first in range(0, len(batches), _WAVE):
        results += on_all_cores(task, batches[first : first + _WAVE])
        report(len(results) / len(batches))
    return results


@dataclass(frozen=True)
class Setting:
    """What the rounds of one solve share."""

    costs: Costs
    seed: int
    theta: Theta
    spread: Spread
    progress: Progress


class Round:
    def __init__(self, setting: Setting, index: int, sizes: Sizes) -> None:
        self.setting, self.sizes = setting, sizes
        self._key, self._batch_numbers = (setting.seed, index), count()
        self._batch_paths = setting.costs.batch_paths(sizes)
        self.work = setting.costs.fit_work(sizes)
        self.tally: Tally = {}
        model = setting.costs.model
        surrogate, slope = self._fit(sizes, _FIT, f"fitting on {sizes.steps} steps")
        rival = self._rival() if model.projects else None
        errors = None if model.is_linear else self._probed(surrogate)
        self.estimator = Estimator(model, setting.theta, surrogate, errors, rival)
        paths, random = min(PATHS, self._batch_paths), stream(*self._key, _STRESS)
        self._surprise = surprise(surrogate, paths, random)
        self._energy = slope.energy
        if model.z_span.size and is_hidden(surrogate, self._surprise, paths, random):
            # The fit has not seen the slope in Z there, so it cannot say how unevenly the paths weigh.
            self._energy = np.inf

    def _fit(self, sizes: Sizes, purpose: int, task: str) -> tuple[Surrogate, Slope]:
        setting, random = self.setting, stream(*self._key, purpose)
        return train(setting.costs.model, sizes, setting.theta[0], random, partial(setting.progress, task))

    def _rival(self) -> Surrogate:
        paths = max(int(_RIVAL_PATHS * self.sizes.paths), _FEWEST_RIVAL_PATHS)
        poorer = replace(self.sizes, paths=paths, richness=_RIVAL_RICHNESS * self.sizes.richness)
        return self._fit(poorer, _RIVAL, "fitting a rival")[0]

    def _probed(self, surrogate: Surrogate) -> Misfit:
        setting = self.setting
        prober = Prober(setting.costs.model, setting.theta, surrogate)
        probes = prober.plan((*self._key, _PROBE), self.sizes.richness, self._batch_paths)
        results = setting.spread(prober, probes, partial(setting.progress, "probing the fit"))
        self.work += self.work_of(0, sum(each.points * each.branches for each in probes))
        return misfit(reduce(merged, results))

    @property
    def paths(self) -> int:
        return self.tally["y0"].count

    @property
    def judging_paths(self) -> int:
        return self.tally["steps"].count

    @property
    def plain_paths(self) -> int:
        return self.paths - self.judging_paths

    def work_of(self, judging: float, plain: float) -> float:
        return (JUDGING * judging + plain) * self.setting.costs.path_work(self.sizes)

    def _new_batches(self, paths: int, judges: bool) -> Iterator[Batch]:
        batches = ceil(paths / self._batch_paths)
        for i in range(batches):
            yield Batch((*self._key, _FRESH, next(self._batch_numbers)), (paths + i) // batches, judges)

    def draw(self, judging: int, plain: int) -> Assessment:
        """Add that many paths of each kind."""
        pending = chain(self._new_batches(judging, True), self._new_batches(plain, False))
        total, done = judging + plain, 0

        def report(done: int, paths: int, share: float) -> None:
            self.setting.progress(f"sampling {total} paths", (done + share * paths) / total)

        while batches := list(islice(pending, _MOST_PENDING)):
            paths = sum(each.paths for each in batches)
            results = self.setting.spread(self.estimator, batches, partial(report, done, paths))
            self.tally = reduce(merged, results, self.tally)
            done += paths
        self.work += self.work_of(judging, plain)
        assessment = assess(self.tally, self._surprise, self._energy)
        if not np.isfinite(assessment.total):
            raise SolverError(
                "The simulated values overflow, so the solution may blow up. Shorten T, or use more steps."
            )
        return assessment
