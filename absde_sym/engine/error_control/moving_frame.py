"""Follow a strong drift, so that a kink stands still on the grid and does not cross it cell by cell."""

import numpy as np

from ...numerics.arrays import Array
from ..analysis.analysis import Analysis, analysis_of

_STRONG_DRIFT = 20
"""Standard deviations drifted by T. Measured: from here on the wider grid costs less than the extra steps."""


def in_moving_frame(analysis: Analysis) -> tuple[Analysis, Array | None]:
    """The analysis to solve with and, if its frame moves, that frame's velocity in ξ."""
    model, velocity, chart = analysis.model, analysis.state.constant_drift, analysis.state.chart
    if not model.rough or velocity is None:
        return analysis, None
    is_strong = np.abs(velocity).max() * np.sqrt(model.T) > _STRONG_DRIFT
    if not is_strong or (moving := model.comoving()) is None:
        return analysis, None
    # Seen from that frame, the region drifts the other way.
    shift = chart.matrix @ velocity * model.T
    ends = chart.to_v(chart.to_xi(list(analysis.region.T)))
    at_end = chart.from_v([each - by for each, by in zip(ends, shift)])
    swept = np.sort(np.vstack([analysis.region, np.transpose(at_end)]), axis=0)[[0, -1]]
    return analysis_of(moving, swept), velocity
