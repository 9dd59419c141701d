"""The numbers that make up a solution, and how to evaluate them."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine.grids.dense import Dense
from ..engine.layout import Layout
from ..errors import ProblemError
from ..numerics.arrays import Array
from .barriers import Barriers
from .deferred import Deferred
from .fitted import Fitted

Values = float | NDArray[np.float64]
"""A float where there is one number, else an array."""

Interval = tuple[float, float]

START_ONLY = (
    "This solution holds only t = 0. To keep later times, solve with "
    'ThetaScheme(..., keep="all"), or sweep with keep_dense=True.'
)
_SIMULATED_START_ONLY = "This simulation holds only Y(0) and Z(0). For more, sweep with keep_dense=True."
_MOST_AXES = 3
"""That a message lists."""


def checked_index(given: Any, name: str, count: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) < count:
        known = f"Use a whole number from 0 to {count - 1}." if count > 1 else "Leave it out."
        raise ProblemError(f"This solution has no {name} {given!r}. {known}")
    return int(given)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """What is saved and drawn. `Solution` adds the queries, the checks of accuracy and the exports."""

    output: Deferred | None
    """The values on a grid. A simulation has `fitted` instead."""
    at_start: Array
    """Y(0) and Z(0) in `regime0`. A refined output agrees with them only within the tolerance."""
    layout: Layout
    regime0: int
    bounds: Array
    dynamics: Array
    start: Array
    T: float
    error_estimate: float | None
    stats: dict[str, Any]
    warnings: tuple[str, ...]
    name: str | None
    parameters: dict[str, float]
    description: str
    barriers: Barriers | None = None
    fitted: Fitted | None = None

    @property
    def d(self) -> int:
        return len(self.start)

    @property
    def m(self) -> int:
        return self.layout.equations

    @property
    def x0(self) -> Values:
        return float(self.start[0]) if self.d == 1 else self.start.copy()

    @property
    def region(self) -> Interval | tuple[Interval, ...]:
        """(low, high) in x, or with d > 1 one such pair for each axis."""
        pairs = tuple((low, high) for low, high in self.bounds.T.tolist())
        return pairs[0] if self.d == 1 else pairs

    @property
    def dense(self) -> Dense:
        if self.output is None:
            raise ProblemError("A simulation has no grid. Read its regression with y(t, x) and z(t, x).")
        return self.output.get()[0]

    @property
    def is_simulated(self) -> bool:
        return self.output is None

    @property
    def last_time(self) -> float:
        """The latest that it holds: T, or 0."""
        if self.output:
            return float(self.dense.edges[0])
        return self.T if self.fitted else 0.0

    @property
    def has_obstacles(self) -> bool:
        return self.barriers is not None or bool(self.fitted and self.fitted.dates)

    @property
    def errors(self) -> Array | None:
        """Of Y, and of Z and U, across the region: one row for each slab, then one for t = 0."""
        errors = self.output.get()[1] if self.output else None
        return None if errors is None else errors.reshape(len(errors), 2, -1).max(axis=-1)

    @property
    def error_map(self) -> Array | None:
        """`errors` for each of some equal blocks of the grid, if that is known."""
        errors = self.output.get()[1] if self.output else None
        return None if errors is None or errors.ndim == 2 else errors

    @property
    def trusted_until(self) -> float | None:
        """The time up to which `y` and `z` meet the tolerance across the region, or None if there is none."""
        return self._trusted_until(slice(None))

    @property
    def y_trusted_until(self) -> float | None:
        """The same for `y` alone, which near a kink is the more accurate of the two."""
        return self._trusted_until(slice(1))

    def _trusted_until(self, columns: slice) -> float | None:
        if self.errors is None:
            return None
        doubtful = np.any(self.errors[:, columns] > self.stats["tol"], axis=1)
        return None if doubtful[-1] else float(self.dense.edges[np.flatnonzero(doubtful).max(initial=-1) + 1])

    def labelled(self) -> dict[str, float]:
        """Each component of Y(0) and Z(0) under its name."""
        names = ["Y0", "Z0"]
        if (self.m, self.d) != (1, 1):
            names = [f"Y0[{i}]" for i in range(self.m)] + [
                f"Z0[{i}][{j}]" for i in range(self.m) for j in range(self.d)
            ]
        return dict(zip(names, self.at_start.tolist()))

    def _points(self, t: ArrayLike, x: ArrayLike) -> list[Array]:
        try:
            times, states = np.asarray(t, dtype=float), np.asarray(x, dtype=float)
            if self.d > 1 and states.shape[-1:] != (self.d,):
                raise ValueError(f"the last axis of x must have length d = {self.d}")
            arrays = np.broadcast_arrays(times, *([states] if self.d == 1 else np.moveaxis(states, -1, 0)))
        except (TypeError, ValueError) as fault:
            raise ProblemError(f"t and x must be numbers or arrays that broadcast: {fault}.") from None
        for axis, (values, (low, high)) in enumerate(zip(arrays, [(0, self.T), *self.bounds.T])):
            slack = 1e-12 * (high - low)
            outside = values[~((low - slack <= values) & (values <= high + slack))]
            if outside.size and axis == 0:
                raise ProblemError(
                    f"t = {outside[0]:g} is outside the solved time span [0, {self.T:g}]. "
                    "After T the solution is the terminal data; to widen the span, raise T."
                )
            if outside.size:
                shown = self.region if self.d <= _MOST_AXES else f"({low:g}, {high:g}) of x[{axis - 1}]"
                raise ProblemError(
                    f"x = {outside[0]:g} is outside the solved region {shown}. "
                    "Widen it with solve(..., region=(low, high))."
                )
        if self.last_time == 0 and np.any(arrays[0] > 0):
            raise ProblemError(_SIMULATED_START_ONLY if self.is_simulated else START_ONLY)
        return [np.clip(values, *ends) for values, ends in zip(arrays, [(0, self.T), *self.bounds.T])]

    def _is_start(self, times: Array, states: list[Array]) -> Array:
        return (times == 0) & np.all([state == start for state, start in zip(states, self.start)], axis=0)

    def _regime(self, regime: int | None) -> int:
        return self.regime0 if regime is None else checked_index(regime, "regime", self.layout.regimes)

    def _dense_times(self, times: Array) -> Array:
        return times if self.barriers is None else self.barriers.past_dates(times, self.T)

    def _reflected(self, times: Array, states: list[Array]) -> tuple[Array, Array]:
        """The whole field at a flat list of the points, and the side of each Y."""
        assert self.barriers is not None
        times, x = times.ravel(), [state.ravel() for state in states]
        field = self.dense.at(self._dense_times(times), x, slice(None))
        return field, self.barriers.apply(field, self.layout, times, x, self.T)

    def _regressed(self, times: Array, states: list[Array], regime: int) -> tuple[Array, Array]:
        """A simulation's Y and Z at a flat list of the points, and the side of each Y."""
        if self.fitted is not None:
            return self.fitted.at(times.ravel(), [state.ravel() for state in states], regime)
        if regime != self.regime0 or not self._is_start(times, states).all():
            raise ProblemError(_SIMULATED_START_ONLY)
        return self.at_start[:, None].repeat(times.size, axis=1), np.zeros((self.m, times.size), int)

    def _contact(self, t: ArrayLike, x: ArrayLike, regime: int | None = None) -> Array:
        """With a last axis for the equations."""
        times, *states = self._points(t, x)
        regime = self._regime(regime)
        if self.is_simulated:
            if self.fitted is None:
                raise ProblemError(_SIMULATED_START_ONLY)
            sides = self._regressed(times, states, regime)[1]
        elif self.barriers is None:
            sides = np.zeros((self.m, times.size), int)
        else:
            sides = self._reflected(times, states)[1][self.layout.y(regime)]
        return sides.T.reshape(*times.shape, self.m)

    def _components(self, t: ArrayLike, x: ArrayLike, components: list[int]) -> Array:
        """On a last axis, without the check of accuracy."""
        times, *states = self._points(t, x)
        if self.is_simulated:
            # The components asked for at once are of one regime.
            rows = (self.layout.y_and_z(k) for k in range(self.layout.regimes))
            regime, held = next((k, each) for k, each in enumerate(rows) if components[0] in each)
            values = self._regressed(times, states, regime)[0][list(map(held.index, components))]
        elif self.barriers is None:
            values = self.dense.at(times.ravel(), [state.ravel() for state in states], components)
        else:
            values = self._reflected(times, states)[0][components]
        own = self.layout.y_and_z(self.regime0)
        at_start = self._is_start(times, states).ravel()
        for row, component in zip(values, components):
            if component in own:
                row[at_start] = self.at_start[own.index(component)]
        return values.T.reshape(*times.shape, len(components))

    def _evaluate(self, t: ArrayLike, x: ArrayLike, of_z: bool, regime: int | None = None) -> Array:
        """Y or Z with the component axes last, even if m = d = 1."""
        values = self._components(t, x, (self.layout.z if of_z else self.layout.y)(self._regime(regime)))
        return values.reshape(*values.shape[:-1], self.m, *[self.d] * of_z)

    def _mean_changes(self, t: ArrayLike, x: ArrayLike, regime: int | None = None) -> Array:
        """U averaged over the marks, with last axes for the equations and the sources."""
        own = self._regime(regime)
        return np.stack(
            [self._components(t, x, self.layout.u(own, k)) for k in range(self.layout.sources)], -1
        )
