"""`convergence`: the θ-scheme's errors at (0, x0) against the number of steps, and their fitted rates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..engine.scheme import Progress
from ..engine.theta.scheme import ThetaScheme
from ..errors import ProblemError, warn_accuracy
from ..inputs.problem import Problem
from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched
from ..numerics.arrays import Array
from ..proof.verdict import Verdict, stop_if_refuted
from ..proof.verifying import DEFAULT_TIMEOUT, verify
from ..results.solution import Solution
from ..results.tables import Table
from ..running import Workers, run_all
from ..solving import read_options, solve_quietly
from .plots import plot_errors
from .report import Report
from .series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Thetas = Sequence[float] | Iterable[Sequence[float]] | Array
"""The weights (θ1, θ2, θ3), or several such triples."""

_DEFAULT_STEPS = ((28, 44, 60, 76, 92), (10, 14, 20, 28), (4, 6, 8, 12))
"""By dimension. The first are the paper's."""
_ROUNDING = 1e-12
"""An error below this share of the solution's size has no rate."""


@dataclass(frozen=True, repr=False)
class Convergence(Report):
    """One `Series` for each θ. The properties give the first. `reference` is "exact" or "finer solution"."""

    name: str | None
    steps: tuple[int, ...]
    series: tuple[Series, ...]
    reference: str
    verdict: Verdict | None
    note: str
    warnings: tuple[str, ...]

    @property
    def y_errors(self) -> tuple[float, ...]:
        return self.series[0].y_errors

    @property
    def z_errors(self) -> tuple[float, ...]:
        return self.series[0].z_errors

    @property
    def y_rate(self) -> float:
        return self.series[0].y_rate

    @property
    def z_rate(self) -> float:
        return self.series[0].z_rate

    def table(self) -> Table:
        several = len(self.series) > 1
        header = [f"{letter} error{f', θ = {s.label}' * several}" for s in self.series for letter in "YZ"]
        columns = [errors for s in self.series for errors in (s.y_errors, s.z_errors)]
        rows = [[str(n), *(f"{column[i]:.3e}" for column in columns)] for i, n in enumerate(self.steps)]
        rates = [
            "n/a" if np.isnan(rate) else f"{rate:.3f}" for s in self.series for rate in (s.y_rate, s.z_rate)
        ]
        title = (self.name or "Convergence") + f", θ = {self.series[0].label}" * (not several)
        return Table(title, ["steps", *header], [*rows, ["rate", *rates]], (self.note, *self.warnings))

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "steps": self.steps,
            "series": [vars(series) for series in self.series],
            "reference": self.reference,
            "verdict": None if self.verdict is None else self.verdict.to_dict(),
            "warnings": self.warnings,
        }

    def plot(self) -> "Figure":
        """A Matplotlib figure of the errors, with reference slopes."""
        return plot_errors(self.name, self.steps, self.series)


def _exact_start(problem: Problem) -> Array:
    equation = problem._equation.regimes[problem.regime0]
    u = tuple(map(branched, equation.exact or ()))
    kernel = Kernel(
        [*u, *equation.z_of(u)], Signature(equation.parameters, space=equation.x), "exact solution"
    )
    with np.errstate(all="ignore"):
        return kernel.given(problem._numbers).at(0.0, *problem._start)


def _start(solution: Solution) -> Array:
    return np.array(list(solution.labelled().values()))


def _rate(steps: tuple[int, ...], errors: Array, floor: float) -> float:
    usable = errors > floor
    if usable.sum() < 2:
        return float("nan")
    return -float(np.polyfit(np.log(np.array(steps)[usable]), np.log(errors[usable]), 1)[0])


def _schemes(steps: Iterable[int], theta: Any) -> list[list[ThetaScheme]]:
    if not isinstance(steps, Iterable) or not (counts := list(steps)):
        raise ProblemError(f"steps must be a list of step counts, such as [20, 40, 80], not {steps!r}.")
    theta = list(theta) if isinstance(theta, Iterable) else theta
    several = isinstance(theta, list) and bool(theta) and isinstance(theta[0], Iterable)
    rows = [{ThetaScheme(each, n, keep="start") for n in counts} for each in (theta if several else [theta])]
    return [sorted(row, key=lambda scheme: scheme.steps) for row in rows]


def convergence(
    problem: Problem,
    steps: Iterable[int] | None = None,
    theta: Thetas = (0.5, 0.5, 0.5),
    *,
    executor: "Workers | None" = None,
    force: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float = 4.0,
    progress: Progress | None = None,
) -> Convergence:
    """Errors of Y(0) and Z(0) for each number of `steps`, and their rates.

    `theta` is a triple or a list of them. `exact` is verified first, within `timeout` seconds, and a
    refuted one is a `ProblemError` unless `force`. Without `exact`, the errors are measured against a
    finer solution.
    """
    read_options(problem, ThetaScheme())
    schemes = _schemes(_DEFAULT_STEPS[problem.d - 1] if steps is None else steps, theta)
    verdict = None if problem.exact is None else verify(problem, timeout=timeout)
    if verdict is not None and not force:
        stop_if_refuted(verdict)
    task = partial(solve_quietly, problem, max_memory=max_memory)
    solutions, every = [], [scheme for row in schemes for scheme in row]
    for result in run_all(task, every, executor, progress, "convergence"):
        if isinstance(result, BaseException):
            raise result
        solutions.append(result)
    values = np.array([_start(solution) for solution in solutions]).reshape(len(schemes), len(schemes[0]), -1)
    doubts = list(dict.fromkeys(message for solution in solutions for message in solution.warnings))
    size = max(1.0, np.abs(values).max())
    floor = _ROUNDING * size
    if verdict is not None:
        target, note = _exact_start(problem), f"Errors are against the exact solution ({verdict.status})."
    else:
        change = np.abs(values[:, -1] - values[:, 0]).max(axis=1).min() / size
        tol = float(np.clip(change / 2000, 1e-10, 1e-5))
        finer = solve_quietly(problem, tol=tol, max_memory=max_memory, progress=progress)
        target, doubts = _start(finer), [*doubts, *finer.warnings]
        floor = max(floor, (finer.error_estimate or 0) * max(1.0, np.abs(target).max()))
        note = f"No exact solution: errors are against a finer solution, good to {finer.error_estimate:.0e}."
    counts, series = tuple(scheme.steps for scheme in schemes[0]), []
    for (scheme, *_), gaps in zip(schemes, np.abs(values - target)):
        y, z = gaps[:, : problem.m].max(axis=1), gaps[:, problem.m :].max(axis=1)
        rates = _rate(counts, y, floor), _rate(counts, z, floor)
        series.append(Series(scheme.theta, scheme.order, tuple(y.tolist()), tuple(z.tolist()), *rates))
    for message in doubts:
        warn_accuracy(message)
    reference = "finer solution" if verdict is None else "exact"
    return Convergence(problem.name, counts, tuple(series), reference, verdict, note, tuple(doubts))
