"""Matplotlib figures of studies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..results.plots import new_panels
from .series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Curves = dict[str, list[tuple[float, float]]]
"""The points of each curve, under its label."""

# A logarithmic axis has no zero, so an exact result is drawn just below the rounding of 1.
_LOWEST_ERROR = 1e-17
# A reference slope starts at this share of the first error, so that it does not hide the data.
_SLOPE_OFFSET = 0.6


def plot_errors(title: str | None, counts: Sequence[int], every: Sequence[Series]) -> "Figure":
    figure, panels = new_panels(title, 2)
    steps = np.array(counts)
    for axes, letter in zip(panels, "yz"):
        anchors = {}
        for series in every:
            errors = np.maximum(getattr(series, f"{letter}_errors"), _LOWEST_ERROR)
            axes.loglog(steps, errors, "o-", label=f"θ = {series.label}")
            anchors[series.order] = errors[0] * _SLOPE_OFFSET
        for order, anchor in anchors.items():
            line = anchor * (steps[0] / steps) ** order
            axes.loglog(steps, line, ("k:", "k--")[order - 1], label=f"slope {order}")
        axes.set(title=f"error in {letter.upper()}(0)", xlabel="steps")
        axes.set_xticks(steps, map(str, steps))
        axes.set_xticks([], minor=True)
    panels[0].legend(fontsize="small")
    return figure


def plot_curves(title: str | None, parameter: str, quantities: Mapping[str, Curves]) -> "Figure":
    """One panel for each quantity, against `parameter`."""
    figure, panels = new_panels(title, len(quantities))
    for axes, (name, curves) in zip(panels, quantities.items()):
        drawn = [axes.plot(*zip(*sorted(pairs)), ".-")[0] for pairs in curves.values()]
        axes.set_title(name)
        axes.set_xlabel(parameter, parse_math=False)
        if any(curves) and axes is panels[0]:
            for text in axes.legend(drawn, list(curves), fontsize="small").get_texts():
                text.set_parse_math(False)
    return figure
