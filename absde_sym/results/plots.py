"""Matplotlib figures of a solution."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..engine.paths import sample
from ..errors import require
from ..numerics.arrays import Array
from .record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 12
_BAND_PATHS = 2000
_BOUNDARY_POINTS = (500, 160, 80)
"""Along each side of the picture of a free boundary, by dimension."""
_MOST_Z = 3
"""In more dimensions than this, only the first column of Z is drawn."""
_SIMULATED_BAND_PATHS = 400


def new_panels(title: str | None, count: int) -> tuple["Figure", list["Axes"]]:
    """A figure that pyplot knows, so that `plt.show()` and notebooks display it."""
    pyplot = require("matplotlib.pyplot", "plot")
    count = min(count, _MAX_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(4.8 * columns, 3.6 * rows), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _fields(solution: Record, t: Array, x: Array, regime: int) -> dict[str, Array]:
    """Each component under its name. The last axis of `x` is the state's."""
    layout, x = solution.layout, x[..., 0] if solution.d == 1 else x
    components = layout.y_and_z(regime)
    names = [name.replace("0", "", 1) for name in solution.labelled()]
    for k in range(layout.sources):
        components += layout.u(regime, k)
        names += [f"mean U{name[1:]}{f', source {k}' * (layout.sources > 1)}" for name in names[: solution.m]]
    if solution.d > _MOST_Z:
        own = [*range(solution.m), *range(solution.m, len(names), solution.d)]
        names, components = [names[i] for i in own], [components[i] for i in own]
    return dict(zip(names, np.moveaxis(solution._components(t, x, components), -1, 0)))


def _title(solution: Record) -> str | None:
    note = "by regression, which the tolerance does not cover"
    return ", ".join(filter(None, [solution.name, note])) if solution.is_simulated else solution.name


def _mark_doubt(solution: Record, axes: "Axes") -> None:
    until = solution.trusted_until
    if solution.errors is not None and solution.barriers is None and (until or 0) < solution.T:
        axes.axvline(until or 0, color="0.4", linestyle=":", label="tolerance holds to here")
        axes.legend(loc="upper left", fontsize="small")


def _line(solution: Record, count: int) -> tuple[Array, Array]:
    """Points along x[0] through x0: that coordinate, and the states with an axis left for the times."""
    line = np.linspace(solution.bounds[0, 0], solution.bounds[1, 0], count)
    x = np.tile(solution.start, (count, 1, 1))
    x[:, 0, 0] = line
    return line, x


def _draw_boundary(solution: Record, axes: "Axes", equation: int, regime: int) -> None:
    """A curve for each obstacle that is met, or its points at the exercise dates."""
    held_by = solution.barriers or solution.fitted
    assert held_by is not None
    dates = held_by.dates
    line, x = _line(solution, _BOUNDARY_POINTS[min(solution.d, len(_BOUNDARY_POINTS)) - 1])
    t = np.array(dates) if dates else np.linspace(0, solution.T, len(line))
    sides = solution._contact(t, x[..., 0] if solution.d == 1 else x, regime)[..., equation]
    for side, name, colour in (-1, "lower", "white"), (1, "upper", "red"):
        held = sides == side
        if not held.any() or held.all():
            continue
        if dates:
            place, date = np.nonzero(np.diff(held, axis=0))
            axes.plot(
                t[date], (line[place] + line[place + 1]) / 2, ".", color=colour, label=f"{name} boundary"
            )
        else:
            axes.contour(t, line, held, [0.5], colors=colour, linewidths=1.2, zorder=3)
            axes.plot([], [], color=colour, label=f"{name} boundary")
        axes.legend(loc="upper left", fontsize="small", facecolor="0.7")


def plot_surfaces(solution: Record, regimes: Sequence[int]) -> "Figure":
    t = np.linspace(0, solution.T, 81)
    line, x = _line(solution, 161)
    by_regime = {regime: _fields(solution, t, x, regime) for regime in regimes}
    fields = {
        f"{name}{f', regime {regime}' * (solution.layout.regimes > 1)}": own[name]
        for name in by_regime[regimes[0]]
        for regime, own in by_regime.items()
    }
    figure, panels = new_panels(_title(solution), len(fields))
    if solution.has_obstacles:
        # The Y's come first, in the same order.
        for axes, (i, regime) in zip(panels, product(range(solution.m), regimes)):
            _draw_boundary(solution, axes, i, regime)
    for axes, (name, values) in zip(panels, fields.items()):
        # Z has a spike at a jump in the terminal data, which must not set the colour scale.
        spare = 1e-6 * (1 + np.abs(values).mean())
        low, high = np.quantile(values, [0.002, 0.998]) + [-spare, spare]
        mesh = axes.pcolormesh(t, line, values, shading="gouraud", vmin=low, vmax=high, rasterized=True)
        figure.colorbar(mesh, ax=axes)
        axes.set(title=name, xlabel="t", ylabel="x" if solution.d == 1 else "x[0], the rest at x0")
        _mark_doubt(solution, axes)
    return figure


def sample_states(solution: Record, count: int, seed: int, steps: int = 100) -> tuple[Array, Array, Array]:
    """Times, and Euler paths of the state (times, count, d) and the regime, held inside the solved region."""
    if solution.fitted is not None:
        t, x, regimes = solution.fitted.sample(count, seed)
        return t, np.clip(x, *solution.bounds), regimes
    chart = solution.dense.chart.uncrowded()
    start, box = np.array(chart.to_xi(list(solution.start))), chart.box(solution.bounds)
    xi, regimes = sample(
        solution.dynamics, solution.layout, box, solution.T, (start, solution.regime0), steps, count, seed
    )
    x = np.stack(chart.to_x(list(xi)), axis=-1)
    return np.linspace(0, solution.T, steps + 1), np.clip(x, *solution.bounds), regimes


def plot_paths(solution: Record, count: int, seed: int) -> "Figure":
    for_bands = _SIMULATED_BAND_PATHS if solution.is_simulated else _BAND_PATHS // solution.d**2
    t, x, regimes = sample_states(solution, max(count, for_bands), seed)
    fields: dict[str, Array] = {}
    for regime in np.unique(regimes).tolist():
        here = regimes == regime
        times = np.broadcast_to(t[:, None], here.shape)[here]
        for name, values in _fields(solution, times, x[here], regime).items():
            fields.setdefault(name, np.empty(here.shape))[here] = values
    figure, panels = new_panels(_title(solution), len(fields))
    for axes, (name, values) in zip(panels, fields.items()):
        for low, shade in (5, 0.15), (25, 0.3):
            band = np.percentile(values, [low, 100 - low], axis=1)
            axes.fill_between(
                t, band[0], band[1], color="C0", alpha=shade, linewidth=0, label=f"{low}–{100 - low}%"
            )
        axes.plot(t, np.median(values, axis=1), color="C0", label="median")
        axes.plot(t, values[:, :count], color="0.25", linewidth=0.6)
        axes.set(title=name, xlabel="t", xlim=(0, solution.T))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
