"""The θ-scheme's grid, and the doubts that its fixed steps and spacing leave."""

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.frozen import pulse
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..memory import MemoryLimit
from ..states.transition import Precision

ORDER = 8
"""Of interpolation and differences. On the paper's grid their error is far below that of the steps."""
_FEWEST_POINTS = 16
_FEATURE_ACCURACY, _FEATURE_ORDER = 1e-2, 4
"""A grid sees a feature if cubic interpolation, like the paper's spline, gives it to 1%."""
_GENERAL_SPACING = {False: 0.9, True: 0.5}
"""In standard deviations, times the eighth root of the steps' error, without kinks and with them.
The paper's spacing serves a cubic spline, and would make a general state's transition far too dear."""
_STABLE_STEP = 0.5
"""An explicit step is trusted while Δt times the Lipschitz constant stays below this."""


def lay_out(
    analysis: Analysis, steps: int, order: int, dx: float | None, memory: MemoryLimit
) -> tuple[Grid, Precision, list[str]]:
    """A grid and quadrature whose errors stay below that of `steps` steps of the given `order`."""
    model, doubts = analysis.model, []
    dt, accuracy = model.T / steps, min(float(steps) ** -order, 1e-3)
    # The error of a mirror at the edge is far below the chance of reaching it.
    box, depth = analysis.domain.extent(np.sqrt(-2 * np.log(min(10 * accuracy, 1e-3))))
    usual = dt ** ((order + 1) / 4)
    if analysis.state.is_general:
        usual = _GENERAL_SPACING[model.rough] * analysis.deviation * (steps**-order) ** (1 / ORDER)
    spacing = np.minimum(dx or usual, (box[1] - box[0]) / _FEWEST_POINTS)
    needs = analysis.resolution.needs(_FEATURE_ACCURACY, _FEATURE_ORDER, box)
    feature = np.minimum([axis.met_by(Warp()) for axis in needs], 0.75 * analysis.deviation)
    if model.d == 1:
        feature = np.minimum(feature, np.diff(analysis.resolution.fixed_joins(box)).min(initial=np.inf) / 2)
    if np.any(feature < np.minimum(spacing, analysis.deviation / 2)):
        doubts.append(
            f"The data has features finer than the grid's dx = {spacing.max():.3g}. "
            f"Pass dx={feature.min():.2g} or less, or take more steps."
        )
    if (time := pulse(model, analysis.state, analysis.box, dt)) is not None:
        doubts.append(
            f"The generator has a pulse at t = {time:.6g} that is narrower than a step of {dt:.3g}. "
            "Take more steps, or solve to a tolerance."
        )
    extra_tail = max((term.extra_tail for term in model.program.all_terms()), default=0)
    precision = Precision(
        order=ORDER,
        tail=max(7.0, depth + 3) + extra_tail,
        # At a kink the rule is of order 8 or more, so its error falls at least like the scheme's.
        spacing=float(np.clip(steps**-0.25, 0.1, 0.6)),
        feature=float(feature.min()),
        substeps=4,
        accuracy=accuracy * 1e-3,
        memory=memory,
    )
    return analysis.grid(box, spacing, Warp()), precision, doubts


def stiffness(analysis: Analysis) -> float:
    """The fastest rate of change that comes from Y and U, from Z or from the state's mean reversion."""
    box, lipschitz = analysis.box, analysis.lipschitz
    quartiles = box + np.array([[0.25], [-0.25]]) * (box[1] - box[0])
    reversion = np.abs(np.diff(analysis.drift(quartiles))[:, 0] / (quartiles[1] - quartiles[0])).max()
    return max(
        lipschitz.in_y + float(lipschitz.in_u.sum()),
        float(np.sum(lipschitz.in_z**2)) / 2,
        float(reversion) / 2,
    )


def too_few_steps(rate: float, T: float, steps: int) -> list[str]:
    """A warning, unless the rate is so large that it comes from a jump and no step count would help."""
    if not _STABLE_STEP * steps < rate * T < 1e9:
        return []
    return [
        f"The equation's Lipschitz constant is about {rate:.3g}, too large for {steps} explicit steps. "
        f"Use at least steps={int(np.ceil(1.1 * rate * T / _STABLE_STEP))}, or solve to a tolerance."
    ]
