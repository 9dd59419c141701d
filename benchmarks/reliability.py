"""Solve seeded random problems to a tolerance, and count silent misses and warnings.

python benchmarks/reliability.py [COUNT [FIRST_SEED [STRIDE]]]

Tolerances run from 1e-4 to 1e-10, and with obstacles from 1e-3 to 1e-7. A stride of 5 stays in one group,
so `120 4 5` solves only problems with obstacles.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from families import AWKWARD, BROKEN, SMOOTH, Case, Dice
from jump_families import JUMPING
from obstacle_families import REFLECTED, Reflected

import absde_sym as ab

GROUPS = SMOOTH, BROKEN, AWKWARD, JUMPING, REFLECTED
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


def draw(seed: int) -> tuple[str, Case, float, Dice]:
    """The seed's family, problem and tolerance, and its dice for choosing points."""
    dice, family = Dice(seed), GROUPS[seed % len(GROUPS)][seed // len(GROUPS) % 10]
    case = family(dice)
    digits = case.digits if isinstance(case, Reflected) else range(4, 11)
    return family.__name__, case, 10.0 ** -digits[seed % 7], dice


def points(case: Case, solution: ab.Solution, dice: Dice) -> Iterator[tuple[float, Any]]:
    """The start, points of the region, and points on either side of a free boundary."""
    yield 0.0, solution.x0
    if case.start_only:
        return
    uniform, (low, high) = dice.generator.uniform, np.squeeze(solution.bounds)
    yield from zip(uniform(0, solution.T, 12), uniform(low, high, (12, *np.shape(low))))
    yield from [(0.0, low), (solution.T / 2, high)]
    if isinstance(case, Reflected) and case.boundary:
        for s in [0.0, 0.0, *uniform(0, solution.T, 10)]:
            at = case.boundary(s) + (high - low) * dice.pick(-1, 1) * 10 ** uniform(-4, -1)
            if np.all((low <= at) & (at <= high)):
                yield s, at


def errors(case: Case, solution: ab.Solution, s: float, at: Any) -> Iterator[tuple[str, float]]:
    """Those of Y and of Z, relative to max(1, their size), unless the query warns."""
    wanted = np.split(np.asarray(case.reference(s, at), dtype=float), [solution.m])
    for letter, query, right in zip("YZ", (solution.y, solution.z), wanted):
        try:
            got = np.ravel(query(s, at))
        except ab.AccuracyWarning:
            continue
        known = ~np.isnan(right)
        gaps = np.abs(got - right) / np.maximum(1, np.abs(right))
        yield letter, float(np.nan_to_num(gaps[known], nan=np.inf).max(initial=0))


def trial(seed: int) -> Trial:
    family, case, tol, dice = draw(seed)
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("error", ab.AccuracyWarning)
        try:
            solution = ab.solve(case.problem, tol=tol)
        except (ab.AccuracyWarning, ab.SolverError):
            return Trial(seed, family, tol, 0.0, True, time.perf_counter() - began)
        seconds = time.perf_counter() - began
        found = [error for at in points(case, solution, dice) for _, error in errors(case, solution, *at)]
    return Trial(seed, family, tol, max(found) / tol, False, seconds)


def main(count: int = 630, first: int = 0, stride: int = 1) -> int:
    trials = []
    for seed in range(first, first + count * stride, stride):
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
