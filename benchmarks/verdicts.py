"""Verify random true and false claims, and count the wrong verdicts.

python benchmarks/verdicts.py [COUNT [FIRST_SEED [all | diffusions | jumps | obstacles | states]]]

The exit status is 1 if a false claim is proved or a true one refuted.
"""

import random
import statistics
import sys
import time
from collections import Counter
from dataclasses import dataclass

import verdict_families
import verdict_jumps
import verdict_obstacles
import verdict_states

from absde_sym import verify

STATUSES = ("proved", "numerical", "undecided", "refuted")
GROUPS = {
    "diffusions": verdict_families.FAMILIES,
    "jumps": verdict_jumps.FAMILIES,
    "obstacles": verdict_obstacles.FAMILIES,
    "states": verdict_states.FAMILIES,
}
GROUPS["all"] = [family for families in GROUPS.values() for family in families]


@dataclass(frozen=True)
class Trial:
    seed: int
    family: str
    is_true: bool
    status: str
    reason: str
    seconds: float

    @property
    def is_wrong(self):
        return self.status == ("refuted" if self.is_true else "proved")


def draw(seed, group):
    family = GROUPS[group][seed % len(GROUPS[group])]
    return family.__name__, family(random.Random(seed))


def trial(seed, group="all"):
    family, claim = draw(seed, group)
    problem, start = claim.problem(), time.perf_counter()
    verdict = verify(problem)
    return Trial(seed, family, claim.is_true, verdict.status, verdict.reason, time.perf_counter() - start)


def row(name, trials):
    counts = Counter((each.is_true, each.status) for each in trials)
    cells = [counts[True, status] for status in STATUSES] + [counts[False, s] for s in reversed(STATUSES)]
    return f"| {name} | {' | '.join(map(str, cells))} |"


def report(trials):
    heads = [f"true: {status}" for status in STATUSES] + [f"false: {s}" for s in reversed(STATUSES)]
    print(f"| Family | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    for family in dict.fromkeys(each.family for each in trials):
        print(row(family, [each for each in trials if each.family == family]))
    for group, families in GROUPS.items():
        names = {family.__name__ for family in families}
        if members := [each for each in trials if each.family in names]:
            print(row(f"**{group}**", members))
    for is_true, status in (True, "proved"), (False, "refuted"):
        alike = [each.status == status for each in trials if each.is_true == is_true]
        share = sum(alike) / max(len(alike), 1)
        print(f"{status}: {sum(alike)} of {len(alike)} {str(is_true).lower()} claims ({share:.1%})")
    seconds = [each.seconds for each in trials]
    print(f"seconds: median {statistics.median(seconds):.2f}, longest {max(seconds):.1f}")
    print(f"wrong verdicts: {sum(each.is_wrong for each in trials)}")


def main(count=900, first_seed=0, group="all"):
    trials = []
    for seed in range(first_seed, first_seed + count):
        trials.append(last := trial(seed, group))
        if last.is_wrong:
            print(f"WRONG: seed {seed}, {last.status}: {draw(seed, group)[1].problem()}", flush=True)
    report(trials)
    return int(any(each.is_wrong for each in trials))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
