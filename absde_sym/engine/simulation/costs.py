"""What a simulation takes in work and in memory, and the sizes that follow."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, isclose, lcm

import numpy as np

from ...errors import SolverError
from ..memory import MemoryLimit
from .basis import unit_counts
from .features import minor_features
from .mesh import COARSEST, Mesh
from .model import PathModel
from .training import Sizes

_FIRST_STEPS, _MOST_ALIGNED_STEPS = 16, 64
_MOST_FIRST_STEPS = 1024
"""It resolves a horizon of one trading day in a year."""
_PATHS_PER_FUNCTION, _USUAL_PATHS, _FEWEST_PATHS = 64, 8192, 256
"""For the fit. Its noise adds about (functions / paths) to the variance, and more through its gradient."""
_MOST_FIT_NUMBERS = 2**28
"""However much memory is allowed."""
_FEWEST_IN_BATCH, _USUAL_IN_BATCH, _MOST_IN_BATCH = 32, 1024, 2048
"""With fewer than the usual, the interpreter takes as long as NumPy, and threads wait for its lock."""
_CACHED_NUMBERS, _MOST_BATCH_NUMBERS = 2**20, 2**25
"""A batch's arrays at one node should fit in a core's cache, and those at all nodes in 256 MiB."""
_COPIES_IN_BATCH = 7
"""Of the solution's record, which a fit holds once."""
_BATCHES_AT_ONCE = 8
"""The most cores that are used. It is assumed always, so that the result does not depend on the machine."""
_FIXED_WORK, _WORK_PER_AXIS, _WORK_PER_FUNCTION = 60, 12, 4
"""Operations for one path at one node, fitted so that each takes about a nanosecond."""
JUDGING, _FITTING = 2.0, 3.0
"""The work of a path that judges the biases, and of one in a fit, as multiples of a plain one's."""


def check_reversion(model: PathModel) -> None:
    """Before the solver chooses the steps itself."""
    if model.stable_steps > _MOST_FIRST_STEPS:
        raise SolverError(
            f"The state reverts so fast that a simulation needs {ceil(model.stable_steps)} steps. "
            "Ask for them with MonteCarlo(steps=...), or replace the fast factor by its mean."
        )


def first_steps(model: PathModel) -> int:
    """If few steps can, they make each constant delay land on a node of the coarsest mesh."""
    least = max(_FIRST_STEPS, model.fewest_steps)
    if model.channels or not model.state.exact:
        # Then it matters when a jump comes, so the longest step should have no more than two.
        least = max(least, COARSEST * model.T * sum(each.rate for each in model.state.sources) / 2)
    least = min(max(least, model.stable_steps), _MOST_FIRST_STEPS)
    shares = [Fraction(each / model.T).limit_denominator(_MOST_FIRST_STEPS) for each in model.delays]
    period = COARSEST * lcm(*(each.denominator for each in shares))
    exact = all(isclose(share, each / model.T) for share, each in zip(shares, model.delays))
    if not exact or period > max(_MOST_ALIGNED_STEPS, 2 * least):
        period = COARSEST
    return period * ceil(round(max(least, COARSEST * len(model.dates)) / period, 6))


@dataclass(frozen=True)
class Costs:
    model: PathModel
    memory: MemoryLimit

    def _nodes(self, sizes: Sizes) -> int:
        return len(Mesh.of(self.model.T, self.model.horizon, self.model.dates, sizes.steps))

    def _functions(self, richness: float) -> int:
        knots, mixed = unit_counts(minor_features(self.model.families_at(richness)), richness)
        return self.model.state.regimes * (1 + len(knots) + int(knots.sum()) + mixed)

    def _width(self, sizes: Sizes) -> int:
        """The numbers for one path that the work at one node goes through."""
        model = self.model
        tapes = [each.tape for each in model.families] + [part.tape for part in model.generator.parts]
        tapes += [model.state.drift, model.state.scales]
        return 2 * self._functions(sizes.richness) + sum(each.size for each in tapes)

    def path_work(self, sizes: Sizes) -> float:
        model = self.model
        # The width already counts each function twice.
        fitted = (_WORK_PER_FUNCTION - 2) * self._functions(sizes.richness) + self._width(sizes)
        evaluations = 1 + len(model.state.sources) + len(model.channels)
        at_node = _FIXED_WORK + _WORK_PER_AXIS * model.m * model.d + fitted * evaluations
        return self._nodes(sizes) * at_node

    def fit_work(self, sizes: Sizes) -> float:
        return _FITTING * sizes.paths * self.path_work(sizes)

    def _numbers(self, sizes: Sizes, copies: int) -> int:
        """For one path, with that many copies of the solution's record."""
        model, generator = self.model, self.model.generator
        record = model.m * (4 + model.d * generator.uses("z") + len(generator.reads)) + len(generator.reads)
        record += sum(4 * model.m + 2 * each.marks + 1 for each in model.channels)
        held = 3 * len(model.state.x0) + copies * record + (copies > 1) * 2 * model.m * model.d
        return self._nodes(sizes) * held + 3 * self._width(sizes) + 2 * model.data.terminal.size

    def _check(self, numbers: float, sizes: Sizes) -> None:
        self.memory.check(numbers, f"{sizes.steps} steps on the fewest paths", "Reduce steps")

    def sizes(self, steps: int, richness: float, most_paths: float = np.inf) -> Sizes:
        """With the paths for the fit that the basis needs and the memory allows."""
        wanted = max(_USUAL_PATHS * richness, _PATHS_PER_FUNCTION * self._functions(richness) * richness**0.5)
        sizes = Sizes(steps, 0, richness)
        numbers = self._numbers(sizes, 1)
        self._check(numbers * _FEWEST_PATHS, sizes)
        room = min(self.memory.numbers, _MOST_FIT_NUMBERS) / numbers
        return replace(sizes, paths=int(max(min(wanted, room, most_paths), _FEWEST_PATHS)))

    def batch_paths(self, sizes: Sizes) -> int:
        numbers = self._numbers(sizes, _COPIES_IN_BATCH)
        self._check(numbers * _FEWEST_IN_BATCH * _BATCHES_AT_ONCE, sizes)
        room = min(self.memory.numbers / _BATCHES_AT_ONCE, _MOST_BATCH_NUMBERS) / numbers
        cached = np.clip(_CACHED_NUMBERS / self._width(sizes), _USUAL_IN_BATCH, _MOST_IN_BATCH)
        return int(max(min(room, cached), _FEWEST_IN_BATCH))
