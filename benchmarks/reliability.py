"""Solve seeded random problems to tolerances from 1e-4 to 1e-10, and count silent misses and warnings.

python benchmarks/reliability.py [COUNT [FIRST_SEED]]
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from families import AWKWARD, BROKEN, SMOOTH, Dice
from jump_families import JUMPING

import absde_sym as ab

GROUPS = SMOOTH, BROKEN, AWKWARD, JUMPING
"""Of ten families each. The seeds take them in turn."""


@dataclass(frozen=True)
class Trial:
    """`miss` is the largest error, in units of tol, among the values that came without a warning."""

    seed: int
    family: str
    tol: float
    miss: float
    warned: bool
    seconds: float


def trial(seed: int) -> Trial:
    dice, family = Dice(seed), GROUPS[seed % len(GROUPS)][seed // len(GROUPS) % 10]
    case, tol = family(dice), 10.0 ** -(4 + seed % 7)
    began, miss = time.perf_counter(), 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("error", ab.AccuracyWarning)
        try:
            solution = ab.solve(case.problem, tol=tol)
        except (ab.AccuracyWarning, ab.SolverError):
            return Trial(seed, family.__name__, tol, miss, True, time.perf_counter() - began)
        seconds, points = time.perf_counter() - began, [(0.0, solution.x0)]
        if not case.start_only:
            times, places = (
                dice.generator.uniform(0, solution.T, 12),
                dice.generator.uniform(*solution.region, 12),
            )
            points += [*zip(times, places), (0.0, solution.region[0]), (solution.T / 2, solution.region[1])]
        for s, at in points:
            try:
                got = np.hstack([np.ravel(solution.y(s, at)), np.ravel(solution.z(s, at))])
            except ab.AccuracyWarning:
                continue
            wanted = np.asarray(case.reference(s, at), dtype=float)
            miss = max(miss, np.nanmax(np.abs(got - wanted) / np.maximum(1, np.abs(wanted))) / tol)
    return Trial(seed, family.__name__, tol, miss, False, seconds)


def main(count: int = 630, first: int = 0) -> int:
    trials = []
    for seed in range(first, first + count):
        trials.append(last := trial(seed))
        if last.warned or last.miss > 0.5 or last.seconds > 5:
            print(last, flush=True)
    print(f"{'family':20} {'count':>5} {'silent':>6} {'warned':>6} {'worst error/tol':>16} {'median s':>9}")
    for family in [*dict.fromkeys(each.family for each in trials), "all"]:
        group = [each for each in trials if family in (each.family, "all")]
        silent, warned = sum(each.miss > 1 for each in group), sum(each.warned for each in group)
        worst, median = max(each.miss for each in group), np.median([each.seconds for each in group])
        print(f"{family:20} {len(group):5} {silent:6} {warned:6} {worst:16.2f} {median:9.2f}")
    return int(silent > 0 or warned > 0.02 * count)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
