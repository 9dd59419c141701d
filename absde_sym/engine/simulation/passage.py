"""What the drift carries the state past between two nodes, which longer steps miss alike."""

import numpy as np

from ...numerics.arrays import Array
from .correction import Correction
from .mesh import Mesh
from .state import State

_SAMPLE = 256
"""Paths on which the drift is compared with the noise."""
_UNREACHED = 1e-6
"""Of the drift: a part of it in a direction without noise, which is more than rounding."""


def outruns_noise(state: State, mesh: Mesh, x: Array) -> bool:
    """Whether the drift moves the state farther in a step than its noise does, in some direction.

    If not, the laws at successive nodes overlap, and leave nothing between them unseen.
    """
    for node in np.flatnonzero(mesh.lengths[: mesh.end])[[0, -1]]:
        clock, length = mesh.clock(node), mesh.lengths[node]
        centre = np.median(x[node, :, :_SAMPLE], axis=1, keepdims=True)
        move = state.drifted(clock, centre, length) - centre
        shocks = state.shifted(clock, centre, np.sqrt(length) * np.eye(state.d)) - centre
        deviations = np.linalg.lstsq(shocks, move)[0]
        unreached = np.abs(shocks @ deviations - move)
        if np.linalg.norm(deviations) > 1 or np.any(unreached > _UNREACHED * np.abs(move).max()):
            return True
    return False


def passed_over(step: Correction) -> Array:
    """The error of the trapezoid rule for the generator, as the drift alone moves each path: (m, paths)."""
    state, mesh, x = step.model.state, step.mesh, step.paths.x
    shares = step.random.random((1, x.shape[-1]))
    total = np.zeros(step.y0.shape)
    # One share for all nodes makes a delay read the same share of its own step.
    for share, weight in (shares, 1.0), (1.0, -shares):
        moved = np.array([state.drifted(mesh.clock(n), x[n], h * share) for n, h in enumerate(mesh.lengths)])
        for node in np.flatnonzero(mesh.lengths[: mesh.end]).tolist():
            total += weight * mesh.lengths[node] * step.linearisations[node].moved_to(moved)
    return total
