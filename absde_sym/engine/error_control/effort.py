"""The limit on the work of a solve, and what is said when a tolerance is out of reach."""

from dataclasses import dataclass

from ...errors import SolverError

WORK_LIMIT = 6e8
"""Evaluations of the generator at a grid point, for effort 1."""
PATIENCE = 1 / 20
"""The share of the work limit that is spent before a forecast of failure is acted on."""
_TROUBLES = 300
"""Failed steps or iterations."""

LESS_MEMORY = "Loosen tol or narrow the region"
MORE_EFFORT = "Raise effort, or loosen tol."
LIMIT_REACHED = f"The effort limit was reached. {MORE_EFFORT}"
TOO_SLOW = f"At the observed rate it lies beyond the effort limit. {MORE_EFFORT}"


class EffortExhausted(SolverError):
    """The limit on the work is reached."""


def doubts_for(tol: float, estimate: float, reason: str) -> list[str]:
    """The doubts of an outcome. There are none without a `reason` why the tolerance was missed."""
    if not reason:
        return []
    return [f"The tolerance {tol:g} was not reached: the estimated error is {estimate:.1e}. {reason}"]


@dataclass
class Forecast:
    """Extrapolates the work of a pass from its last stretch, after an `interval` of work or troubles."""

    budget: float
    interval: float
    done: float = 0
    work: float = 0
    troubles: int = 0

    def keeps_budget(self, done: float, work: float, troubles: int) -> bool:
        if work < self.work + self.interval and troubles < self.troubles + _TROUBLES:
            return work <= self.budget
        keeps = (work - self.work) * (1 - done) <= (self.budget - work) * (done - self.done)
        self.done, self.work, self.troubles = done, work, troubles
        return keeps
