"""`Solution`: the values at the start, and Y and Z anywhere in the solved region."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, require, warn_accuracy
from ..numerics.arrays import Array
from .plots import plot_paths, plot_surfaces
from .record import Record, Values, checked_index
from .storage import read_record, write_record
from .tables import Table, trusted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_UNCOVERED = (
    "Away from (0, x0) a simulation gives its regression, which the tolerance and the error estimate do not "
    "cover. For a value with an estimate, solve again from that point."
)
_MESH_POINTS = 101, 31, 11
"""On each axis of an exported mesh, by dimension."""
_MOST_SHOWN_Z = 12
"""A simulation with more components of Z(0) prints none of them."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Record):
    """A solved problem.

    `error_estimate` is in the units of `tol`: an error divided by max(1, size). It is None for a
    θ-scheme without `estimate`. `stats` has the settings and counters, and `warnings` the
    text of each `AccuracyWarning` that came with the result.
    """

    @property
    def y0(self) -> Values:
        """Y(0): a float if m = d = 1, else of shape (m,)."""
        return float(self.at_start[0]) if self.m == self.d == 1 else self.at_start[: self.m].copy()

    @property
    def z0(self) -> Values:
        """Z(0): a float if m = d = 1, else of shape (m, d)."""
        z = self.at_start[self.m :].reshape(self.m, -1)
        return z.item() if self.m == self.d == 1 else z.copy()

    def y(self, t: ArrayLike, x: ArrayLike, regime: int | None = None) -> Values:
        """u(t, x), broadcast, in `regime` or else in `regime0`.

        With d > 1 the last axis of `x` is the state's. Unless m = d = 1, an axis of size m is added.
        """
        return self._query(t, x, False, regime)

    def z(self, t: ArrayLike, x: ArrayLike, regime: int | None = None) -> Values:
        """(∇u)σ at (t, x), broadcast like `y`. Unless m = d = 1, axes of sizes m and d are added."""
        return self._query(t, x, True, regime)

    def u(
        self,
        t: ArrayLike,
        x: ArrayLike,
        *,
        source: int | None = None,
        regime: int | None = None,
        size: ArrayLike | None = None,
    ) -> Values:
        """The change in Y at a jump or a switch, shaped like `y`.

        `regime` alone is a switch to it from `regime0`, as in U(t, regime=j). Otherwise it is a jump in that
        regime: one of the given `size`, or else one of `source`, in the mean over its marks.
        """
        if size is not None:
            if source is not None:
                raise ProblemError("Give source for the mean change, or size for that of one jump, not both.")
            return self.y(t, self._landing(x, size), regime) - self.y(t, x, regime)
        if source is None and regime is not None and self.layout.regimes > 1:
            return self.y(t, x, regime) - self.y(t, x)
        count = self.layout.sources
        if not count or (source is None and count > 1):
            choices = [f"source=0 to source={count - 1}"] if count else []
            if self.layout.regimes > 1:
                choices.append("regime=j")
            raise ProblemError(f"Say which change you mean, with {', '.join([*choices, 'size=...'])}.")
        own = self.layout.u(self._regime(regime), checked_index(source or 0, "source", count))
        values = self._components(t, x, own)
        self._check_accuracy(t, x, "U")
        return self._shaped(values, 1)

    def contact(self, t: ArrayLike, x: ArrayLike, regime: int | None = None) -> Any:
        """-1 where the lower obstacle holds Y, 1 where the upper one does, and else 0, shaped like `y`."""
        sides = self._contact(t, x, regime)
        if self.is_simulated and self.has_obstacles:
            warn_accuracy(_UNCOVERED)
        sides = sides[..., 0] if self.m == self.d == 1 else sides
        return sides if sides.ndim else int(sides)

    @staticmethod
    def _landing(x: ArrayLike, size: ArrayLike) -> Array:
        try:
            return np.asarray(x, dtype=float) + np.asarray(size, dtype=float)
        except (TypeError, ValueError) as fault:
            raise ProblemError(f"x and size must be numbers or arrays that broadcast: {fault}.") from None

    def _query(self, t: ArrayLike, x: ArrayLike, of_z: bool, regime: int | None) -> Values:
        values = self._evaluate(t, x, of_z, regime)
        self._check_accuracy(t, x, "Z" if of_z else "Y", regime)
        return self._shaped(values, 1 + of_z)

    def _shaped(self, values: Array, axes: int) -> Values:
        if self.m == self.d == 1:
            values = values.reshape(values.shape[:-axes])
        return values if values.ndim else float(values)

    def _check_accuracy(self, t: ArrayLike, x: ArrayLike, letter: str, regime: int | None = None) -> None:
        if self.is_simulated:
            times, *states = self._points(t, x)
            if regime not in (None, self.regime0) or not self._is_start(times, states).all():
                warn_accuracy(_UNCOVERED)
        if self.errors is None or self.error_estimate is None:
            return
        times, *states = self._points(t, x)
        errors = np.where(
            self._is_start(times, states), 0, self._errors_at(times, states)[..., int(letter != "Y")]
        )
        if errors.max(initial=0) > max(self.stats["tol"], self.error_estimate):
            until = self.y_trusted_until if letter == "Y" else self.trusted_until
            holds = "at (0, x0) only" if until is None else f"for t <= {until:.6g}"
            extrapolated = self.stats["method"] == "extrapolation"
            feature = "the free boundary or a kink" if extrapolated else "a kink or jump"
            remedy = "a larger effort extends that"
            if not self.dense.edges[0]:
                remedy = "a sweep with keep_dense=True refines it"
            elif extrapolated or self.barriers is not None:
                remedy = "a smaller tol makes this error smaller"
            warn_accuracy(
                f"{letter} at t = {times.flat[errors.argmax()]:.6g} may be off by "
                f"{errors.max():.1e} near {feature}, more than tol = {self.stats['tol']:g}. "
                f"The tolerance holds {holds}; {remedy}."
            )

    def _errors_at(self, times: Array, states: list[Array] | None = None) -> Array:
        """Across the region, or if it is known, at those states."""
        assert self.errors is not None
        dense = self.dense
        rows = np.where(times == 0, -1, dense.slab_of(self._dense_times(times)))
        if self.error_map is None or states is None:
            return self.errors[rows]
        axes = zip(dense.chart.to_xi(states), dense.grid.shape, self.error_map.shape[2:])
        blocks = (
            (dense.grid.index(j, xi) * count // n).astype(int).clip(0, count - 1)
            for j, (xi, n, count) in enumerate(axes)
        )
        return np.moveaxis(self.error_map, 1, -1)[rows, *blocks]

    def to_xarray(self, times: int = 21, points: int | None = None) -> "Dataset":
        """Y, Z and any mean U on a regular mesh as an `xarray.Dataset`, with the error at each time."""
        xarray = require("xarray", "xarray")
        if self.d > len(_MESH_POINTS):
            raise ProblemError(
                f"A mesh in d = {self.d} dimensions is too large. Use y(t, x) at the points you need."
            )
        last, points = self.last_time, points or _MESH_POINTS[self.d - 1]
        t = np.linspace(0, last, times if last else 1)
        axes = [np.linspace(low, high, points) for low, high in self.bounds.T]
        names = ["x"] if self.d == 1 else [f"x_{j}" for j in range(self.d)]
        x = axes[0] if self.d == 1 else np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        clock = t.reshape(-1, *[1] * self.d)
        regimes = range(self.layout.regimes)
        shared = ["regime", "t", *names, "equation"]
        variables: dict[str, Any] = {
            "Y": (shared, [self._evaluate(clock, x, False, k) for k in regimes]),
            "Z": ([*shared, "noise"], [self._evaluate(clock, x, True, k) for k in regimes]),
        }
        if self.has_obstacles:
            variables["contact"] = shared, [self._contact(clock, x, k) for k in regimes]
        if self.layout.sources:
            variables["U"] = [*shared, "source"], [self._mean_changes(clock, x, k) for k in regimes]
        if self.errors is not None:
            variables["error_estimate"] = "t", self._errors_at(t).max(axis=1)
        attributes = {"name": self.name or "", "problem": self.description, "method": self.stats["method"]}
        attributes |= {"note": _UNCOVERED} if self.is_simulated else {}
        dataset = xarray.Dataset(variables, {"t": t, **dict(zip(names, axes))}, attributes)
        if len(regimes) == 1:
            dataset = dataset.squeeze("regime")
        else:
            dataset = dataset.assign_coords(regime=list(regimes))
        return dataset.squeeze(["equation", "noise"]) if self.m == self.d == 1 else dataset

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to one file, atomically. `load_solution` reads it."""
        write_record(self, path)

    def plot(self, regime: int | None = None) -> "Figure":
        """A Matplotlib figure of Y, Z and any mean U over (t, x), in each regime or in one.

        With d > 1 it runs along x[0] through x0.
        """
        return plot_surfaces(self, range(self.layout.regimes) if regime is None else [self._regime(regime)])

    def plot_paths(self, count: int = 8, seed: int = 0) -> "Figure":
        """A Matplotlib figure of `count` seeded sample paths of Y and Z, with quantile bands."""
        return plot_paths(self, count, seed)

    def shown(self) -> dict[str, str]:
        """`labelled`, rounded to the digits that the tolerance and the error estimate support."""
        error = None if self.error_estimate is None else max(self.error_estimate, self.stats.get("tol", 0))
        errors = [error] * self.m
        if not self.is_simulated or self.m * self.d <= _MOST_SHOWN_Z:
            errors += [self.stats.get("z0_error_estimate", error)] * (self.m * self.d)
        return {name: trusted(value, own) for (name, value), own in zip(self.labelled().items(), errors)}

    def _grid_rows(self) -> list[tuple[str, str]]:
        stats = self.stats
        if self.error_estimate is None:
            rows = [("scheme", f"θ = {tuple(stats['theta'])}, no error estimate")]
        elif "tol" not in stats:
            rows = [
                ("scheme", f"θ = {tuple(stats['theta'])}"),
                ("error estimate", f"{self.error_estimate:.1e}"),
            ]
        else:
            rows = [("error estimate", f"{self.error_estimate:.1e} (tol {stats['tol']:g})")]
        return [*rows, ("grid", f"{stats['steps']} steps, {' × '.join(map(str, stats['grid']))} points")]

    def _simulation_rows(self) -> list[tuple[str, str]]:
        stats = self.stats
        target = f", tol {stats['tol']:g}" if "tol" in stats else ""
        return [
            ("error estimate", f"{self.error_estimate:.1e} in Y0 (99% confidence{target})"),
            ("its parts", ", ".join(f"{name} {part:.1e}" for name, part in stats["errors"].items())),
            ("error estimate of Z0", f"{stats['z0_error_estimate']:.1e}"),
            ("simulation", f"{stats['steps']} steps, {stats['paths']} paths, seed {stats['seed']}"),
        ]

    def table(self) -> Table:
        """The values at the start and how they were found."""
        rows = list(self.shown().items())
        if self.layout.regimes > 1:
            rows.append(("regime", f"{self.regime0} of 0 to {self.layout.regimes - 1}"))
        rows += self._simulation_rows() if self.is_simulated else self._grid_rows()
        return Table(self.name or "Solution", ("quantity", "value"), rows, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The values at the start and the settings, as plain data."""
        return {
            "name": self.name,
            "parameters": self.parameters,
            "y0": np.asarray(self.y0).tolist(),
            "z0": np.asarray(self.z0).tolist(),
            **({"regime0": self.regime0} if self.layout.regimes > 1 else {}),
            "error_estimate": self.error_estimate,
            "region": self.region,
            "stats": self.stats,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.shown().items())
        estimate = "" if self.error_estimate is None else f", error_estimate={self.error_estimate:.1e}"
        return f"Solution({values}{estimate})"

    def _repr_html_(self) -> str:
        return self.table().to_html()


def load_solution(path: str | PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote. Nothing in the file is unpickled or evaluated."""
    return Solution(**vars(read_record(path)))
