"""The generator with jumps and regimes: Lu = diffusion + Σ rate·(E[u(landing)] - u) + Q·u."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ....errors import ProblemError
from ....numerics.arrays import Array
from ....numerics.heaviside import corrected_weights
from ...grids.chart import Chart
from ...grids.grid import Grid
from ...kernel import Kernel
from ..differences import DiffusionOperator
from ..dynamics import Dynamics
from ..operator import Coefficients, Operator
from ..resolvent import Block, Solve, banded_resolvent
from ..transition import Precision
from .landing import Landing
from .landings import Landings

_EVENTS_PER_STEP = 1.5
"""Measured: with more jumps or switches than this in a step, iterating on them costs more than two steps."""
_FEW_EVENTS = 4
"""Up to this many jumps in all, it is cheaper to iterate on them than to widen the band matrix."""
_FAR_SHARE = 1e-3
"""Of the jumps: those that the band matrix need not hold."""
_BAND_WORK = 2e7
"""The most points times the squared half-width of that band: about 50 ms for each factorization."""
_SHIFT_PER_RATE = 6
"""Radau's shifts are at least this over the step."""
_NEGATIVE = -1e-12
"""Of the largest rate: what rounding can leave of a rate that vanishes."""


class Rates(NamedTuple):
    """What L needs of some times. The lists run over the regimes, and `jumps` then over the sources."""

    times: Any
    diffusions: list[Coefficients]
    jumps: list[list[Array]]
    switches: Array | None


class JumpOperator(Operator):
    def __init__(
        self,
        dynamics: Dynamics,
        chart: Chart,
        diffusions: Sequence[DiffusionOperator],
        grid: Grid,
        precision: Precision,
        reachable: Array,
    ) -> None:
        """Outside the box `reachable`, which a grid may exceed, a negative rate counts as zero."""
        inside = ((low <= xi) & (xi <= high) for xi, (low, high) in zip(grid.points(), reachable.T))
        self._reachable = reduce(np.logical_and, inside)
        self.dynamics, self.diffusions, self.grid, self.order = dynamics, diffusions, grid, precision.order
        self.regimes, self.sources = len(diffusions), len(dynamics.regimes[0].jumps)
        self.landings = Landings(dynamics, chart, grid, precision, np.array(grid.spacing), means_only=True)
        self.derived = grid.d + self.sources
        self.inverts_exactly = grid.d == 1 and not self.sources
        self.inverts_roughly = any(each.inverts_roughly for each in diffusions)
        self._x = chart.to_x(grid.points())
        self._start = tuple(
            int(np.rint(grid.index(j, at)).clip(0, grid.shape[j] - 1))
            for j, at in enumerate(self.landings.start)
        )
        self._steady = self._rates(0.0) if dynamics.homogeneous else None

    def _on_grid(self, kernel: Kernel, times: Any, names: Sequence[str | None]) -> Array:
        """Rates, weighted where they jump. Each that has a name must be finite and not negative."""
        clock = np.reshape(times, (*np.shape(times), *[1] * self.grid.d))
        shape = (*np.shape(times), *self.grid.shape)
        values, usable = kernel.bind((clock,), self._x, shape)(), np.ones(shape, bool)
        for name, rate in zip(names, values):
            if name is not None:
                usable &= self._checked(name, rate, clock)
        rule = partial(corrected_weights, axes=self.grid.d, order=self.order)
        return np.where(usable, kernel.bind((clock,), self._x, shape, rule)() if kernel.rough else values, 0)

    def _checked(self, name: str, rate: Array, clock: Array) -> Array:
        """Where a rate is valid, as it must be at every point that the state can reach."""
        finite = np.isfinite(rate)
        valid = finite & (rate >= _NEGATIVE * np.abs(rate).max(initial=0, where=finite))
        bad = np.argwhere(~valid & self._reachable)
        if not len(bad):
            return valid
        # Of the points at fault, the one nearest to x0 says most.
        point = tuple(bad[np.abs(bad[:, -self.grid.d :] - self._start).sum(axis=1).argmin()])
        time, *x = (float(np.broadcast_to(each, rate.shape)[point]) for each in (clock, *self._x))
        if rate[point] < 0:
            fault, remedy = f"{rate[point]:.6g}", "Clip it with Max(rate, 0)."
        else:
            fault, remedy = "not finite", "Bound it, as with Min(rate, 1000)."
        raise ProblemError(
            f"{name} is {fault} at t = {time:.6g}, x = {', '.join(f'{c:.6g}' for c in x)}, which the state "
            f"can reach. {remedy}"
        )

    def _rates(self, times: Any) -> Rates:
        jumps = [
            [
                self._on_grid(source.rate, times, [f"The rate of jump {k}"])[0]
                for k, source in enumerate(each.jumps)
            ]
            for each in self.dynamics.regimes
        ]
        switches, count = None, self.regimes
        if self.dynamics.rates is not None:
            names = [
                f"The rate from regime {i} to regime {j}" if i != j else None
                for i, j in np.ndindex(count, count)
            ]
            switches = self._on_grid(self.dynamics.rates, times, names)
            switches = switches.reshape(count, count, *switches.shape[1:])
        return Rates(times, [each.coefficients(times) for each in self.diffusions], jumps, switches)

    def coefficients(self, times: Any) -> Rates:
        return self._steady or self._rates(times)

    def _change(self, y: Array, source: int, regime: int, times: Any) -> Array:
        """U, averaged over the marks."""
        if np.ndim(times) == 0 or self.dynamics.regimes[regime].jumps[source].steady:
            return self.landings.at(source, regime, np.ravel(times).item(0)).mean(y) - y
        means = [
            self.landings.at(source, regime, time).mean(y[:, i]) for i, time in enumerate(times.tolist())
        ]
        return np.stack(means, axis=1) - y

    def _parts(self, y: Array, derived: Array) -> tuple[Array, Array]:
        """Views of Z and U, with axes for the equations, the regimes, and the noises or the sources."""
        count, lead = len(y) * self.grid.d, (len(y) // self.regimes, self.regimes)
        z, u = derived[:count], derived[count:]
        return z.reshape(*lead, self.grid.d, *y.shape[1:]), u.reshape(*lead, self.sources, *y.shape[1:])

    def apply(self, y: Array, coefficients: Rates, derived: Array | None = None) -> Array:
        total, count = np.empty(y.shape), self.regimes
        z, u = (None, None) if derived is None else self._parts(y, derived)
        for k, (diffusion, own) in enumerate(zip(self.diffusions, coefficients.diffusions)):
            values = y[k::count]
            slopes = None if z is None else np.empty((len(values) * self.grid.d, *y.shape[1:]))
            moved = diffusion.apply(values, own, slopes)
            if z is not None and slopes is not None:
                z[:, k] = slopes.reshape(z[:, k].shape)
            for source, rate in enumerate(coefficients.jumps[k]):
                change = self._change(values, source, k, coefficients.times)
                moved += rate * change
                if u is not None:
                    u[:, k, source] = change
            if coefficients.switches is not None:
                for j in range(count):
                    if j != k:
                        moved += coefficients.switches[k, j] * (y[j::count] - values)
            total[k::count] = moved
        return total

    def derive(self, y: Array, coefficients: Rates, derived: Array) -> None:
        z, u = self._parts(y, derived)
        for k, (diffusion, own) in enumerate(zip(self.diffusions, coefficients.diffusions)):
            values = y[k :: self.regimes]
            z[:, k] = diffusion.field(values, own)[len(values) :].reshape(z[:, k].shape)
            for source in range(self.sources):
                u[:, k, source] = self._change(values, source, k, coefficients.times)

    def range(self, start: float, end: float, deviations: float) -> float:
        return np.inf if self.sources else max(each.range(start, end, deviations) for each in self.diffusions)

    @cached_property
    def _typical(self) -> Rates:
        """At a few times, of which each rate's largest at x0 counts."""
        return self._rates(self.dynamics.horizon * np.array([0.02, 0.31, 0.67, 0.98]))

    def _at_start(self, rate: Array) -> float:
        return float(np.abs(np.moveaxis(rate, 0, -1)[self._start]).max())

    @cached_property
    def _radius(self) -> int:
        """Of the band of jumps that the resolvent holds, in cells."""
        events = max(sum(map(self._at_start, rates)) for rates in self._typical.jumps) * self.dynamics.T
        if self.grid.d > 1 or events <= _FEW_EVENTS:
            return 0
        wanted = max(landing.radius(_FAR_SHARE) for _, _, landing in self._each_landing(self.dynamics.T / 2))
        return int(min(wanted, self.grid.size - 1, np.sqrt(_BAND_WORK / (self.grid.size * self.regimes**3))))

    def _each_landing(self, time: float) -> list[tuple[int, int, Landing]]:
        return [(k, s, self.landings.at(s, k, time)) for k, s in np.ndindex(self.regimes, self.sources)]

    @cached_property
    def longest_step(self) -> float:  # type: ignore[override]
        return min(1 / (self.explicit_rate + 1e-300), *(each.longest_step for each in self.diffusions))

    @cached_property
    def overshoot(self) -> float:  # type: ignore[override]
        return max(each.overshoot for each in self.diffusions)

    @cached_property
    def explicit_rate(self) -> float:  # type: ignore[override]
        rates = np.zeros(self.regimes)
        for k, source, landing in self._each_landing(self.dynamics.T / 2):
            far = 1 - landing.near(self._radius)[1][self._start] if self._radius else 1
            rates[k] += abs(far) * self._at_start(self._typical.jumps[k][source])
        if self.grid.d > 1 and (switches := self._typical.switches) is not None:
            rates += [self._at_start(switches[k, k]) / 2 for k in range(self.regimes)]
        return float(rates.max()) / _EVENTS_PER_STEP

    @cached_property
    def cost(self) -> float:  # type: ignore[override]
        landings = sum(landing.cost for _, _, landing in self._each_landing(self.dynamics.T / 2))
        return landings / self.regimes + self.diffusions[0].cost

    def resolvent(self, shifts: Array, time: float, jacobian: Array | None = None) -> Solve:
        """It leaves out jumps beyond a band on a line, and all of them on several axes. Where those are
        frequent it keeps the loss that they cause, so that the iteration still contracts."""
        stiff = np.abs(shifts).min() / _SHIFT_PER_RATE
        if self.grid.d > 1:
            return self._factorized(shifts, time, jacobian, stiff)
        m = self.regimes if jacobian is None else len(jacobian)
        return banded_resolvent(shifts, self.blocks(time, m, jacobian, stiff), m)

    def blocks(
        self, time: float, m: int, jacobian: Array | None = None, stiff: float = np.inf
    ) -> list[Block]:
        rates, count, blocks = self.coefficients(time), self.regimes, list[Block]()
        for k, diffusion in enumerate(self.diffusions):
            ((_, _, own),) = diffusion.blocks(time, 1)
            blocks += [(i, i, own) for i in range(k, m, count)]
            if jacobian is not None:
                volatility = rates.diffusions[k].volatility
                blocks += diffusion.jacobian_blocks(jacobian, range(k, m, count), volatility)
        for k, source, landing in self._each_landing(time):
            size, radius = self.grid.size, self._radius
            band, mass = landing.near(radius) if radius else (np.zeros((1, size)), 0)
            rows = (np.arange(size) + np.arange(len(band))[:, None] - radius).clip(0, size - 1)
            for i in range(k, m, count):
                # A generator that rises with U acts as a further rate.
                added = 0 if jacobian is None else jacobian[i, 2 * m + i * self.sources + source]
                rate = rates.jumps[k][source] + added
                lost = rate * np.where(rate * (1 - mass) > stiff, 1, mass)
                blocks += [(i, i, rate[rows] * band), (i, i, -lost[None])]
        if rates.switches is not None:
            pairs = ((first, k, j) for first in range(0, m, count) for k, j in np.ndindex(count, count))
            blocks += [(first + k, first + j, rates.switches[k, j][None]) for first, k, j in pairs]
        return blocks

    def _factorized(self, shifts: Array, time: float, jacobian: Array | None, stiff: float) -> Solve:
        """Each regime's own resolvent, and then the pointwise one of the switches and the losses."""
        rates, count, shape = self.coefficients(time), self.regimes, self.grid.shape
        solves = [
            each.resolvent(
                shifts, time, None if jacobian is None else jacobian[k::count, k : len(jacobian) : count]
            )
            for k, each in enumerate(self.diffusions)
        ]
        local = np.zeros((count, count, *shape)) if rates.switches is None else rates.switches.copy()
        for k, own in enumerate(rates.jumps):
            local[k, k] -= sum(rate * (rate > 2 * stiff) for rate in own)
        inverse = None
        if local.any():
            local = local[:, :, *[slice(1)] * len(shape)] if self.dynamics.constant_rates else local
            scaled = np.moveaxis(local, (0, 1), (-2, -1)) / shifts.reshape(-1, *[1] * (len(shape) + 2))
            inverse = np.linalg.inv(np.eye(count) - scaled)

        def solve(values: Array) -> Array:
            solved = np.stack([each(values[k::count]) for k, each in enumerate(solves)], axis=1)
            if inverse is not None:
                solved = np.einsum("...kj,ij...->ik...", inverse, solved)
            return solved.reshape(values.shape)

        return solve
