"""Assertions about a problem. Each returns what it computed."""

from collections.abc import Iterable

import numpy as np

from ..inputs.problem import Problem, check_is_problem
from ..language.symbols import MAX_GRID_DIMENSION
from ..proof.verdict import Verdict
from ..proof.verifying import DEFAULT_TIMEOUT, verify
from ..results.solution import Solution
from ..solving import solve_quietly
from ..studies.rates import Convergence, Thetas, convergence


def assert_verifies(
    problem: Problem, *, allow_numerical: bool = True, timeout: float = DEFAULT_TIMEOUT
) -> Verdict:
    """`exact` is proved, or if allowed is zero at high precision wherever tried."""
    __tracebackhide__ = True
    verdict = verify(problem, timeout=timeout)
    if verdict.status != "proved" and not (allow_numerical and verdict.status == "numerical"):
        raise AssertionError(f"{problem.name or problem} does not verify.\n{verdict}")
    return verdict


def assert_solves(problem: Problem, tol: float | None = None) -> Solution:
    """The solver reaches `tol`: by default 1e-4, or 1e-2 where it must simulate."""
    __tracebackhide__ = True
    check_is_problem(problem)
    if tol is None:
        tol = 1e-4 if problem.d <= MAX_GRID_DIMENSION else 1e-2
    solution = solve_quietly(problem, tol=tol)
    if solution.warnings:
        raise AssertionError(f"{problem.name or problem} does not solve. {' '.join(solution.warnings)}")
    return solution


def assert_converges(
    problem: Problem,
    order: float = 2,
    *,
    steps: Iterable[int] | None = None,
    theta: Thetas = (0.5, 0.5, 0.5),
    slack: float = 0.3,
) -> Convergence:
    """The θ-scheme's error falls at a rate of at least `order - slack`, or is only rounding.

    The error is the larger of Y's and Z's, since either alone can pass through zero by chance.
    """
    __tracebackhide__ = True
    study = convergence(problem, steps, theta, force=True)
    if study.verdict is not None and study.verdict.status == "refuted":
        raise AssertionError(f"{problem.name or problem} does not verify.\n{study.verdict}")
    if len(study.steps) < 2:
        raise AssertionError("A rate needs at least two step counts.")
    for series in study.series:
        errors = np.maximum(series.y_errors, series.z_errors)
        rate = -np.polyfit(np.log(study.steps), np.log(errors + 1e-300), 1)[0]
        if rate < order - slack and not (np.isnan(series.y_rate) and np.isnan(series.z_rate)):
            raise AssertionError(f"The rate is {rate:.2f}, not {order:g}, for θ = {series.label}.\n{study}")
    return study
