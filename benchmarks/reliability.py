"""Solve seeded random problems to a tolerance, and count silent misses and warnings.

python benchmarks/reliability.py [COUNT [FIRST_SEED [STRIDE]]] [--only NAME]

COUNT seeds take five groups of families in turn, and a fifth as many more go to the group `states`.
A stride of 5 stays in one of the five groups, and leaves out `states`.
`--only` gives them all to one group or one family, as in `100 --only states` or `20 --only kinetic`.

Tolerances run from 1e-4 to 1e-10. With obstacles they run from 1e-3 to 1e-7, and on general states of
several factors from 1e-3 to 1e-6.
"""

import argparse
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
from state_families import GENERAL

import absde_sym as ab

IN_TURN = {"smooth": SMOOTH, "broken": BROKEN, "awkward": AWKWARD, "jumps": JUMPING, "obstacles": REFLECTED}
"""Groups of ten families each. The seeds take them in turn, unless a group or a family is named."""
GROUPS = IN_TURN | {"states": GENERAL}
NAMED = GROUPS | {family.__name__: [family] for group in GROUPS.values() for family in group}


@dataclass(frozen=True)
class Trial:
    """`miss` is the largest error, in units of tol, among the values that came without a warning."""

    seed: int
    family: str
    tol: float
    miss: float
    warned: bool
    seconds: float


def draw(seed: int, only: str | None = None) -> tuple[str, Case, float, Dice]:
    """The seed's family, problem and tolerance, and its dice for choosing points."""
    turn, place = (seed, 0) if only else divmod(seed, len(IN_TURN))
    group = NAMED[only or list(IN_TURN)[place]]
    dice, family = Dice(seed), group[turn % len(group)]
    case = family(dice)
    digits = getattr(case, "digits", range(4, 11))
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


def trial(seed: int, only: str | None = None) -> Trial:
    family, case, tol, dice = draw(seed, only)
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


def main(count: int = 600, first: int = 0, stride: int = 1, only: str | None = None) -> int:
    trials, seeds = [], range(first, first + count * stride, stride)
    extra = (
        []
        if only or stride % len(IN_TURN) == 0
        else [(seed, "states") for seed in seeds[: count // len(IN_TURN)]]
    )
    for seed, name in [(seed, only) for seed in seeds] + extra:
        trials.append(last := trial(seed, name))
        if last.warned or last.miss > 0.5 or last.seconds > 5:
            print(last, flush=True)
    print(f"{'family':20} {'count':>5} {'silent':>6} {'warned':>6} {'worst error/tol':>16} {'median s':>9}")
    for family in [*dict.fromkeys(each.family for each in trials), "all"]:
        group = [each for each in trials if family in (each.family, "all")]
        silent, warned = sum(each.miss > 1 for each in group), sum(each.warned for each in group)
        worst, median = max(each.miss for each in group), np.median([each.seconds for each in group])
        print(f"{family:20} {len(group):5} {silent:6} {warned:6} {worst:16.2f} {median:9.2f}")
    return int(silent > 0 or warned > 0.02 * len(trials))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in {"count": 600, "first": 0, "stride": 1}.items():
        parser.add_argument(name, type=int, nargs="?", default=default)
    parser.add_argument(
        "--only", choices=NAMED, metavar="NAME", help=f"a family, or one of {', '.join(GROUPS)}"
    )
    sys.exit(main(**vars(parser.parse_args())))
