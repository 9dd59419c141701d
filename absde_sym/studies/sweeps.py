"""`sweep`: solve a problem at every combination of some parameter values."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, product
from math import prod
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar, Unpack, overload

import numpy as np
from sympy import Symbol

from ..engine.scheme import Progress
from ..engine.simulation.scheme import MonteCarlo
from ..engine.theta.scheme import ThetaScheme
from ..errors import ProblemError, SolverError, require, warn_accuracy
from ..inputs.problem import Problem, check_is_problem
from ..results.deferred import Deferred
from ..results.record import Values
from ..results.solution import Solution
from ..results.tables import Table
from ..running import Workers, run_all
from ..solving import SolveOptions, read_options, solve_quietly
from .plots import Curves, plot_curves
from .report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

Key = TypeVar("Key", bound=Symbol | str)

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """One combination, with its `solution` or the `error` that stopped it. Then `y0` and `z0` raise."""

    parameters: dict[str, float]
    solution: Solution | None
    error: str | None = None

    def _solved(self) -> Solution:
        if self.solution is None:
            raise SolverError(f"The point {self.parameters} failed. {self.error}")
        return self.solution

    @property
    def y0(self) -> Values:
        return self._solved().y0

    @property
    def z0(self) -> Values:
        return self._solved().z0


@dataclass(frozen=True, repr=False)
class Sweep(Report):
    """A sequence of points, in which the last parameter varies fastest."""

    name: str | None
    values: dict[str, list[float]]
    points: tuple[Point, ...]

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    @overload
    def __getitem__(self, index: int) -> Point: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Point, ...]: ...

    def __getitem__(self, index: int | slice) -> Point | tuple[Point, ...]:
        return self.points[index]

    @property
    def failures(self) -> list[Point]:
        return [point for point in self if point.solution is None]

    def _names_beside(self, taken: Iterable[str]) -> list[str]:
        """The parameters' names, with "_parameter" after any that a result has taken."""
        taken, names = set(taken), list[str]()
        for own in self.values:
            name = own
            while name in taken or (name != own and name in self.values):
                name += "_parameter"
            names.append(name)
        return names

    def table(self) -> Table:
        names = next((list(point.solution.shown()) for point in self if point.solution), [])
        rows = []
        for point in self:
            solution = point.solution
            cells = solution.shown().values() if solution else [""] * len(names)
            status = (" ".join(solution.warnings) or "ok") if solution else f"failed: {point.error}"
            rows.append([*(f"{value:.12g}" for value in point.parameters.values()), *cells, status])
        columns = [*names, "status"]
        return Table(self.name or "Sweep", [*self._names_beside(columns), *columns], rows)

    def to_dict(self) -> dict[str, Any]:
        points = [
            {
                **(point.solution.to_dict() if point.solution else {}),
                "parameters": point.parameters,
                "error": point.error,
            }
            for point in self
        ]
        return {"name": self.name, "points": points}

    def to_xarray(self) -> "Dataset":
        """y0, z0, the error estimate and any error over the parameters. A failed point is NaN.

        A parameter with the name of one of these, such as `y0`, becomes the dimension `y0_parameter`.
        """
        xarray, quantities = require("xarray", "xarray"), ("y0", "z0", "error_estimate")
        solved = next((point.solution for point in self if point.solution), None)
        components = ("equation", "noise") if solved and np.ndim(solved.z0) else ()
        names = self._names_beside(["error", *quantities, *components])
        shape = tuple(map(len, self.values.values()))
        variables: dict[str, Any] = {
            "error": (names, np.reshape([point.error or "" for point in self], shape))
        }
        for quantity in quantities:
            blank = np.full(np.shape(getattr(solved, quantity, np.nan)), np.nan)
            data = np.array([getattr(point.solution, quantity, blank) for point in self], dtype=float)
            variables[quantity] = [*names, *components[: blank.ndim]], data.reshape(*shape, *blank.shape)
        return xarray.Dataset(variables, dict(zip(names, self.values.values())), {"name": self.name or ""})

    def plot(self) -> "Figure":
        """A Matplotlib figure of Y(0) and Z(0) against the first parameter."""
        first, *others = self.values
        quantities: dict[str, Curves] = {}
        for point in self:
            if point.solution is None:
                continue
            label = ", ".join(f"{name} = {point.parameters[name]:g}" for name in others)
            for name, value in zip(point.solution.shown(), point.solution.at_start):
                curve = quantities.setdefault(name, {}).setdefault(label, [])
                curve.append((point.parameters[first], value))
        if not quantities:
            raise ProblemError(
                "Every point of the sweep failed, so there is nothing to plot. See its failures."
            )
        return plot_curves(self.name, first, quantities)


def _solve_at(
    problem: Problem,
    scheme: ThetaScheme | MonteCarlo | None,
    options: SolveOptions,
    keep_dense: bool,
    values: dict[str, Any],
) -> Solution:
    solution = solve_quietly(problem.with_parameters(values), scheme, **options)
    if keep_dense:
        return solution
    if solution.output is None:
        return replace(solution, fitted=None)
    dense, errors = solution.output.unrefined
    return replace(
        solution, output=Deferred((dense.at_start(), None if errors is None else errors[[-1, -1]]))
    )


def _axes(problem: Problem, values: Mapping[Key, Iterable[SupportsFloat]]) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise ProblemError("A sweep needs the values to try, as {symbol: [values]}.")
    axes: dict[str, list[Any]] = {}
    for key, given in values.items():
        name = problem._parameter(key).name
        if name in axes:
            raise ProblemError(f"The values of {name} are given twice. Put them in one list.")
        several = isinstance(given, Iterable) and not isinstance(given, str)
        axes[name] = list(islice(given, MAX_POINTS + 1)) if several else []
        try:
            usable = [float(value) for value in axes[name]]
        except (TypeError, ValueError):
            usable = []
        if not usable:
            raise ProblemError(f"The values of {name} must be a list of numbers, not {given!r}.")
    if prod(map(len, axes.values())) > MAX_POINTS:
        raise ProblemError(f"The sweep has more than the limit of {MAX_POINTS} points. Use fewer values.")
    return axes


def sweep(
    problem: Problem,
    values: Mapping[Key, Iterable[SupportsFloat]],
    executor: "Workers | None" = None,
    *,
    scheme: ThetaScheme | MonteCarlo | None = None,
    keep_dense: bool = False,
    progress: Progress | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Solve at each combination of `values`, {symbol or name: values}, with the options of `solve`.

    `executor` is any `concurrent.futures.Executor`, or a Dask client; each worker compiles once. A
    point that fails is reported and the others are kept. Each solution holds only t = 0, unless `keep_dense`.
    """
    check_is_problem(problem)
    axes = _axes(problem, values)
    read_options(problem, scheme, **options)
    combinations = [dict(zip(axes, combination)) for combination in product(*axes.values())]
    results = run_all(
        partial(_solve_at, problem, scheme, options, keep_dense), combinations, executor, progress, "sweep"
    )
    points = []
    for combination, result in zip(combinations, results):
        parameters = {name: float(value) for name, value in combination.items()}
        if isinstance(result, Solution):
            points.append(Point(parameters, result))
        else:
            points.append(Point(parameters, None, f"{type(result).__name__}: {result}"))
    troubled = [point for point in points if point.solution is None or point.solution.warnings]
    if troubled:
        first = troubled[0]
        cause = first.solution.warnings[0] if first.solution else first.error
        warn_accuracy(
            f"{len(troubled)} of {len(points)} points failed or are doubtful. At {first.parameters}: {cause}"
        )
    return Sweep(problem.name, {name: list(map(float, axis)) for name, axis in axes.items()}, tuple(points))
