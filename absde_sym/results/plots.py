"""Matplotlib figures of a solution."""

from typing import TYPE_CHECKING

import numpy as np

from ..errors import require
from ..numerics.arrays import Array
from ..numerics.interpolation import interpolate
from .record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 12
_BAND_PATHS = 2000


def new_panels(title: str | None, count: int) -> tuple["Figure", list["Axes"]]:
    """A figure that pyplot knows, so that `plt.show()` and notebooks display it."""
    pyplot, count = require("matplotlib.pyplot", "plot"), min(count, _MAX_PANELS)
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(4.8 * columns, 3.6 * rows), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _fields(solution: Record, t: Array, x: Array) -> dict[str, Array]:
    """Each component under its name. The last axis of `x` is the state's."""
    x = x[..., 0] if solution.d == 1 else x
    y, z = (solution._evaluate(t, x, of_z) for of_z in (False, True))
    values = np.concatenate([y, z.reshape(*y.shape[:-1], -1)], axis=-1)
    return {name.replace("0", "", 1): values[..., i] for i, name in enumerate(solution.labelled())}


def _mark_doubt(solution: Record, axes: "Axes") -> None:
    until = solution.trusted_until
    if solution.errors is not None and (until or 0) < solution.T:
        axes.axvline(until or 0, color="0.4", linestyle=":", label="tolerance holds to here")
        axes.legend(loc="upper left", fontsize="small")


def plot_surfaces(solution: Record) -> "Figure":
    t, line = np.linspace(0, solution.T, 81), np.linspace(solution.bounds[0, 0], solution.bounds[1, 0], 161)
    x = np.tile(solution.start, (len(line), 1, 1))
    x[:, 0, 0] = line
    fields = _fields(solution, t, x)
    figure, panels = new_panels(solution.name, len(fields))
    for axes, (name, values) in zip(panels, fields.items()):
        # Z has a spike at a jump in the terminal data, which must not set the colour scale.
        spare = 1e-6 * (1 + np.abs(values).mean())
        low, high = np.quantile(values, [0.002, 0.998]) + [-spare, spare]
        mesh = axes.pcolormesh(t, line, values, shading="gouraud", vmin=low, vmax=high, rasterized=True)
        figure.colorbar(mesh, ax=axes)
        axes.set(title=name, xlabel="t", ylabel="x" if solution.d == 1 else "x[0], the rest at x0")
        _mark_doubt(solution, axes)
    return figure


def sample_states(solution: Record, count: int, seed: int, steps: int = 100) -> tuple[Array, Array]:
    """Times, and Euler paths (times, count, d) of the state, held inside the solved region."""
    chart, table, generator = solution.dense.chart, solution.dynamics, np.random.default_rng(seed)
    box, dt = chart.box(solution.bounds)[:, :, None], solution.T / steps / 4
    xi = np.repeat(np.array(chart.to_xi(list(solution.start)))[:, None], count, axis=1)
    paths = [xi]
    for n in range(4 * steps):
        places = (xi - box[0]) / (box[1] - box[0]) * (table.shape[2] - 1)
        row = np.array(n * dt / solution.T * (table.shape[1] - 1))
        *drift, volatility = interpolate(table, [row, *places], 2)
        noise = np.sqrt(dt) * generator.standard_normal(xi.shape)
        xi = np.clip(xi + np.array(drift) * dt + volatility * noise, *box)
        paths.append(xi)
    x = np.stack(chart.to_x(list(np.swapaxes(paths[::4], 0, 1))), axis=-1)
    return np.linspace(0, solution.T, steps + 1), np.clip(x, *solution.bounds)


def plot_paths(solution: Record, count: int, seed: int) -> "Figure":
    t, x = sample_states(solution, max(count, _BAND_PATHS // solution.d**2), seed)
    fields = _fields(solution, t[:, None], x)
    figure, panels = new_panels(solution.name, len(fields))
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
