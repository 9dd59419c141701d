"""What the solution sweeps through within one step, for every x at once.

No pass sees a narrow feature of the generator there, and two of its jumps may be misplaced alike in all of
them. What is met at other times for other x's is met on the grid, and shows in the gaps between the passes.
"""

import numpy as np

from ...numerics.arrays import Array
from ...numerics.dips import narrow_dips
from ..collocation.probes import Probes
from ..collocation.pulses import SAMPLES, ZOOMS, barrier, closer_look, unresolved_range

_UNSEEN = 0.5
"""The share of a part's range in a step by which it must stand out from its values at the step's ends."""


def _beside_dips(guides: Array) -> Array:
    """For samples at the ends and the middles of steps: whether each step is beside a narrow minimum."""
    dips = np.any(narrow_dips(guides, ends=True), axis=0)
    return dips[:, :-1:2] | dips[:, 1::2] | dips[:, 2::2]


class Trace:
    """The field at the probes, taken as linear in each step."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.model = probes, probes.model
        self._times, self._fields = list[float](), list[Array]()

    def add(self, time: float, field: Array) -> None:
        """A breakpoint is added twice, since Y may jump there."""
        if self.model.sweeps.parts:
            self._times.append(time)
            self._fields.append(self.probes.of(field))

    def missed(self, tol: float) -> float:
        """By how much Y may be wrong for what the steps did not see."""
        if not self._times:
            return 0.0
        times, fields = np.array(self._times), np.stack(self._fields, axis=1)
        steps = np.flatnonzero(np.diff(times))
        starts, spans = times[steps], times[steps] - times[steps + 1]

        def solved(at: Array) -> Array:
            own = np.maximum((-starts).searchsorted(-at, side="right") - 1, 0)
            before, after = fields[:, steps[own]], fields[:, steps[own] + 1]
            return before + (after - before) * ((starts[own] - at) / spans[own])[:, None]

        def rows(at: Array) -> Array:
            return self.probes.along_path(solved, self.model.sweeps.path, (), at)

        def in_step(n: int) -> float:
            at = SAMPLES
            for _ in range(ZOOMS):
                at = np.union1d(at, closer_look(self._guides(rows(starts[n] - spans[n] * at)), at))
            mean, heights = self._unseen(rows(starts[n] - spans[n] * at), at)
            speeds = np.diff(fields[: self.model.m, steps[n] : steps[n] + 2], axis=1)[:, 0] / spans[n]
            return spans[n] * mean + starts[n] * barrier(heights, speeds, tol / self.model.T)

        halves = starts[:, None] - spans[:, None] * [SAMPLES[0], 0.5]
        with np.errstate(all="ignore"):
            suspects = self._suspects(rows(np.append(halves, spans[-1] * SAMPLES[0])))
            return float(sum(map(in_step, suspects)))

    def _distances(self, rows: Array) -> Array:
        return rows[self.model.sweeps.parts :][: self.model.sweeps.distances]

    def _switches(self, rows: Array) -> Array:
        return rows[self.model.sweeps.parts + self.model.sweeps.distances :]

    def _guides(self, rows: Array) -> Array:
        """Each is least at a feature, and changes by one over its width."""
        return np.concatenate([self._distances(rows), np.log(np.abs(self._switches(rows)) + 1e-300)])

    def _suspects(self, rows: Array) -> Array:
        """The steps that may hide something. One kink with an affine switch, as in a penalty, does not."""
        sweeps = self.model.sweeps
        flips = np.diff(self._switches(rows)[sweeps.curved :, :, ::2] > 0).sum(axis=0)
        narrow = _beside_dips(self._guides(rows)[: sweeps.distances + sweeps.curved])
        return np.flatnonzero((narrow | (flips >= 2 - self.model.switches.jumps)).all(axis=0))

    def _unseen(self, rows: Array, at: Array) -> tuple[float, Array]:
        """In a step sampled at the shares `at`: the mean of peaks and jumps, and the peaks' heights."""
        parts = np.nan_to_num(rows[: self.model.sweeps.parts], posinf=0, neginf=0)
        low, high = np.sort(parts[..., [0, -1]]).transpose(2, 0, 1)[..., None]
        outside = np.abs(parts - parts.clip(low, high))
        outside *= outside.max(axis=-1, keepdims=True) > _UNSEEN * np.ptp(parts, axis=-1, keepdims=True)
        peaks = np.trapezoid(outside, at)
        jumps = np.abs((np.diff(parts) * np.diff(self._switches(rows) > 0).any(axis=0)).sum(axis=-1))
        outer = self.model.sweeps.outer
        unresolved = unresolved_range(parts[:outer], self._distances(rows))
        heights = np.maximum(outside[:outer].max(axis=-1), unresolved)
        return float((peaks + jumps).max(axis=0).min()), heights
