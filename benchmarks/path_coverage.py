"""Simulate seeded random problems, and count the errors of Y(0) that lie outside their estimates.

python benchmarks/path_coverage.py [COUNT [FIRST_SEED]] [--only NAME]

Even seeds take the families in 4 to 100 dimensions in turn, and odd ones those of the grid solvers.
Tolerances run from 2e-3 to 2e-2. A result that comes with a warning is counted like any other.
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
from families import AWKWARD, BROKEN, SMOOTH, Dice
from jump_families import JUMPING
from obstacle_families import bermudan_put, penalised_put
from path_families import MANY
from state_families import GENERAL

import absde_sym as ab

FEW = list(dict.fromkeys([*SMOOTH, *BROKEN, *AWKWARD, *JUMPING, *GENERAL, bermudan_put, penalised_put]))
NAMED = {family.__name__: [family] for family in (*MANY, *FEW)} | {"many": MANY, "few": FEW}
TOLERANCES = 2e-3, 5e-3, 1e-2, 2e-2
EFFORT = 0.04
"""It keeps the campaign to minutes. A solve that needs more warns."""


@dataclass(frozen=True)
class Trial:
    """`outcome` is "solved", "warned", "refused" or "failed". `miss` is the error over its estimate."""

    seed: int
    family: str
    d: int
    outcome: str
    miss: float = 0.0
    z_miss: float = np.nan
    seconds: float = 0.0
    detail: str = ""


def trial(seed: int, only: str | None = None) -> Trial:
    turn, group = (seed, NAMED[only]) if only else (seed // 2, FEW if seed % 2 else MANY)
    family, dice = group[turn % len(group)], Dice(seed)
    case, tol = family(dice), dice.pick(*TOLERANCES)
    known, began = (seed, family.__name__, case.problem.d), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ab.AccuracyWarning)
        try:
            got = ab.solve(case.problem, ab.MonteCarlo(seed=seed), tol=tol, effort=EFFORT)
        except (ab.ProblemError, ab.SolverError) as fault:
            return Trial(*known, "refused" if isinstance(fault, ValueError) else "failed", detail=str(fault))
    seconds, wanted = time.process_time() - began, np.ravel(case.reference(0.0, got.x0)).astype(float)
    errors = np.abs(got.at_start[: len(wanted)] - wanted) / np.maximum(np.abs(wanted), 1)
    misses = errors[: got.m].max() / got.error_estimate, np.nan
    if len(wanted) > got.m:
        misses = misses[0], errors[got.m :].max() / got.stats["z0_error_estimate"]
    parts = ", ".join(f"{name} {part:.1e}" for name, part in got.stats["errors"].items())
    detail = f"tol {tol:g}: {parts}; {got.stats['steps']} steps, {got.stats['paths']} paths"
    outcome = "warned" if got.warnings else "solved"
    return Trial(*known, outcome, *(round(float(each), 3) for each in (*misses, seconds)), detail)


def main(count: int, first: int, only: str | None) -> int:
    trials = []
    for seed in range(first, first + count):
        trials.append(last := trial(seed, only))
        if last.outcome != "solved" or last.miss > 0.8 or last.z_miss > 1 or last.seconds > 10:
            print(last, flush=True)
    return report(trials)


def report(trials: list[Trial]) -> int:
    print(f"{'family':20} answered outside warned refused failed worst error/estimate  median CPU s")
    for family in [*dict.fromkeys(each.family for each in trials), "all"]:
        group = [each for each in trials if family in (each.family, "all")]
        answered = [each for each in group if each.outcome in ("solved", "warned")]
        outside, outcomes = sum(each.miss > 1 for each in answered), [each.outcome for each in group]
        others = "".join(
            f"{outcomes.count(name):{len(name) + 1}}" for name in ("warned", "refused", "failed")
        )
        worst, median = max(each.miss for each in group), np.median([each.seconds for each in answered] or 0)
        print(f"{family:20} {len(answered):8} {outside:7}{others} {worst:20.2f} {median:13.1f}")
    of_z = [each.z_miss for each in trials if not np.isnan(each.z_miss)]
    print(f"Z(0): {sum(each > 1 for each in of_z)} of {len(of_z)} outside their estimates")
    return int(outside > 0.02 * len(answered))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in {"count": 400, "first": 0}.items():
        parser.add_argument(name, type=int, nargs="?", default=default)
    parser.add_argument("--only", choices=NAMED, metavar="NAME", help="a family, or many, or few")
    sys.exit(main(**vars(parser.parse_args())))
