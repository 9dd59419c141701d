"""`solve`: compile a problem, run a solver and wrap its outcome."""

import time
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .compiler.pipeline import models
from .compiler.simulation.pipeline import path_model
from .engine.choice import suited
from .engine.cross_check import CrossChecked
from .engine.error_control.scheme import ErrorControl
from .engine.expectations.distributed import CutOffTooSoon
from .engine.layout import Layout
from .engine.memory import MemoryLimit
from .engine.model import Model
from .engine.scheme import Outcome, Progress, Request, Scheme
from .engine.simulation.scheme import MonteCarlo
from .engine.theta.scheme import ThetaScheme
from .errors import NotFiniteError, ProblemError, warn_accuracy
from .inputs.problem import Problem, check_is_problem
from .language.symbols import MAX_GRID_DIMENSION
from .numerics.arrays import Array
from .results.barriers import Barriers, barriers_of
from .results.deferred import Deferred
from .results.fitted import Fitted
from .results.solution import Solution
from .running import Workers, checked_executor, spread_over

DEFAULT_TOL = 1e-6


class SolveOptions(TypedDict, total=False):
    """The options of `solve` that other functions hand on to it."""

    tol: float | None
    region: ArrayLike | None
    effort: float
    max_memory: float


@dataclass(frozen=True)
class _Simulation:
    scheme: MonteCarlo
    tol: float | None
    effort: float


def _positive(value: object, name: str, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        bound = "" if below == np.inf else f" below {below:g}"
        raise ProblemError(f"{name} must be a positive number{bound}, not {value!r}.")
    return float(value)


def _read_region(region: ArrayLike | None, d: int) -> Array | None:
    if region is None:
        return None
    try:
        ends = np.broadcast_to(np.array(region, dtype=float), (d, 2))
    except (TypeError, ValueError):
        ends = np.full((d, 2), np.nan)
    if not (np.isfinite(ends).all() and np.all(ends[:, 0] < ends[:, 1])):
        raise ProblemError(
            f"region must be (low, high) with low < high, or one such pair for each axis, not {region!r}."
        )
    return ends.T


def read_options(
    problem: Problem,
    scheme: ThetaScheme | MonteCarlo | None = None,
    tol: float | None = None,
    region: ArrayLike | None = None,
    effort: float = 1.0,
    max_memory: float = 4.0,
    progress: Progress | None = None,
) -> tuple[Scheme | _Simulation, Request]:
    """Check the arguments of `solve`."""
    check_is_problem(problem)
    if scheme is not None and not isinstance(scheme, ThetaScheme | MonteCarlo):
        raise ProblemError(
            f"scheme must be a ThetaScheme or a MonteCarlo, not {scheme!r}. For a tolerance, write "
            "solve(problem, tol=...)."
        )
    if problem.d > MAX_GRID_DIMENSION:
        if isinstance(scheme, ThetaScheme):
            raise ProblemError(
                f"The θ-scheme's grid cannot have d = {problem.d}: the limit is d = {MAX_GRID_DIMENSION}, "
                "because its size is exponential in d. Solve with MonteCarlo (--seed)."
            )
        scheme = scheme or MonteCarlo()
    if isinstance(scheme, ThetaScheme) and tol is not None:
        raise ProblemError("A ThetaScheme takes fixed steps and cannot meet tol. Give only one of them.")
    memory = MemoryLimit(_positive(max_memory, "max_memory"))
    request = Request(_read_region(region, problem.d), memory, progress or (lambda *_: None))
    tol = None if tol is None else _positive(tol, "tol", 1)
    effort = _positive(effort, "effort")
    if isinstance(scheme, MonteCarlo):
        return _Simulation(scheme, tol, effort), request
    if scheme is not None and scheme.estimate:
        barriers = barriers_of(problem)
        return CrossChecked(scheme, lambda model, outcome: _at_start(model, outcome, barriers)[0]), request
    return scheme or ErrorControl(tol or DEFAULT_TOL, effort), request


def _at_start(model: Model, outcome: Outcome, barriers: Barriers | None) -> tuple[Array, list[str]]:
    """Y(0) and Z(0) in `regime0`, and any doubt that an exercise date at 0 leaves."""
    layout, field, doubts = model.layout, outcome.at_start, []
    if barriers is not None:
        start = np.zeros(1), list(model.dynamics.x0[:, None])
        raw = outcome.dense.at(*start, slice(None))
        raw[: len(field), 0] = field
        margin = np.zeros(raw.shape)
        margin[: layout.m] = (outcome.estimate or 0) * np.maximum(np.abs(raw[: layout.m]), 1)
        sides = [barriers.apply(raw + side * margin, layout, *start, model.T) for side in (-1, 1)]
        if np.any((sides[0] != sides[1])[layout.y(model.regime0)]):
            doubts.append(
                "x0 is on the exercise boundary of the date 0, where Z(0) jumps. Move x0 to choose a side."
            )
        barriers.apply(raw, layout, *start, model.T)
        field = raw[:, 0]
    return field[layout.y_and_z(model.regime0)], doubts


def _run(problem: Problem, scheme: Scheme, request: Request) -> tuple[Model, Outcome, float]:
    """The model that was solved, the outcome, and the seconds that it took once compiled."""
    fault = None
    for model in models(problem, scheme.accuracy):
        began = time.perf_counter()
        try:
            return model, suited(scheme, model).solve(model, request), time.perf_counter() - began
        except CutOffTooSoon as raised:
            fault = raised
        except NotFiniteError:
            if fault is None:
                raise
            break
    raise ProblemError(str(fault))


def _names(problem: Problem) -> dict[str, Any]:
    parameters = {symbol.name: value for symbol, value in zip(problem.parameters, problem._numbers)}
    return {"name": problem.name, "parameters": parameters, "description": repr(problem)}


def _by_simulation(
    problem: Problem, how: _Simulation, request: Request, executor: "Workers | None"
) -> Solution:
    workers = checked_executor(executor)
    model, began = path_model(problem), time.perf_counter()
    spread = None if workers is None else partial(spread_over, workers)
    with np.errstate(all="ignore"):
        outcome = how.scheme.solve(model, request, how.tol, how.effort, spread)
    request.progress("done", 1.0)
    return Solution(
        output=None,
        at_start=outcome.at_start,
        layout=Layout(model.m, model.d, model.state.regimes),
        regime0=problem.regime0,
        bounds=outcome.region,
        dynamics=np.empty(0),
        start=model.state.x0[: model.d],
        T=model.T,
        error_estimate=outcome.estimate,
        stats=outcome.stats | {"seconds": time.perf_counter() - began},
        warnings=tuple(outcome.doubts),
        fitted=Fitted(outcome.surrogate),
        **_names(problem),
    )


def _on_grid(problem: Problem, chosen: Scheme, request: Request) -> Solution:
    with np.errstate(all="ignore"):
        model, outcome, seconds = _run(problem, chosen, request)
    request.progress("done", 1.0)
    barriers = barriers_of(problem) if model.obstacles else None
    at_start, doubts = _at_start(model, outcome, barriers)
    return Solution(
        output=Deferred((outcome.dense, outcome.errors), outcome.refine),
        at_start=at_start,
        layout=model.layout,
        regime0=model.regime0,
        bounds=outcome.region,
        dynamics=outcome.dynamics,
        start=model.dynamics.x0,
        T=model.T,
        error_estimate=outcome.estimate,
        stats=outcome.stats | {"seconds": seconds},
        warnings=(*outcome.doubts, *doubts),
        barriers=barriers,
        **_names(problem),
    )


def solve_quietly(
    problem: Problem,
    scheme: ThetaScheme | MonteCarlo | None = None,
    *,
    executor: "Workers | None" = None,
    progress: Progress | None = None,
    **options: Unpack[SolveOptions],
) -> Solution:
    """`solve`, with any doubts left in `Solution.warnings` for the caller to report."""
    chosen, request = read_options(problem, scheme, progress=progress, **options)
    if isinstance(chosen, _Simulation):
        return _by_simulation(problem, chosen, request, executor)
    if executor is not None:
        raise ProblemError(
            "Workers share the paths of a simulation, and a grid is solved in one process. "
            "Leave them out, or solve with MonteCarlo (--seed)."
        )
    return _on_grid(problem, chosen, request)


def solve(
    problem: Problem,
    scheme: ThetaScheme | MonteCarlo | None = None,
    *,
    tol: float | None = None,
    region: ArrayLike | None = None,
    effort: float = 1.0,
    max_memory: float = 4.0,
    executor: "Workers | None" = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve `problem` with a `ThetaScheme`, or else to within `tol * max(1, size)`, by default 1e-6.

    `MonteCarlo` solves by simulation, and is the default if d > 3. Its tolerance, by default 1e-3, is on Y(0)
    alone. `executor`, a `concurrent.futures.Executor` or a Dask client, then shares the paths.

    `region` is the range of x in which the solution is wanted: (low, high), or one pair for each axis.
    `effort` scales the limit on the work spent on a tolerance, and `max_memory` is in GiB.
    `progress(task, fraction)` is called after each step. A result that may be less accurate than
    asked comes with an `AccuracyWarning`.
    """
    options: SolveOptions = {"tol": tol, "region": region, "effort": effort, "max_memory": max_memory}
    solution = solve_quietly(problem, scheme, executor=executor, progress=progress, **options)
    for message in solution.warnings:
        warn_accuracy(message)
    return solution
