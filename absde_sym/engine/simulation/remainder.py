"""The bias that the Newton step leaves: its terms of second order, at errors of the measured size."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .correction import Correction

_SAFETY = 2.0
"""On the mean square errors. They are measured over all paths and times, and may be larger at a kink."""


@dataclass(frozen=True)
class Misfit:
    """For each equation: the mean square of Y - Ŷ as a share of that of e, those of Z - Ẑ and U - Û,
    and the mean errors of the generator from its fitted means and quantiles, and from a VaR that leaps."""

    y_share: Array
    z_square: Array
    u_square: Array
    gap: Array
    leap: Array


def _likely_errors(step: Correction, misfit: Misfit) -> dict[str, Array]:
    """That of Ŷ is a multiple of e, which bounds it by Jensen's inequality.

    The direction of that of Ẑ is unknown, and is taken as half along Ẑ and half at random.
    """
    y = step.errors["y"] * np.sqrt(np.minimum(_SAFETY * misfit.y_share, 1))[:, None]
    z, span = np.zeros(step.paths.z.shape), step.model.z_span
    m, count = step.y0.shape
    if span.size:
        size = np.sqrt(_SAFETY * misfit.z_square / 2)[:, None, None]
        anyhow = span @ step.random.standard_normal((m, span.shape[1], count)) / np.sqrt(span.shape[1])
        factor = step.random.standard_normal((m, 1, count))
        for n in range(step.mesh.end):
            own = step.fields[n].z
            own = own if span.shape[1] == len(span) else span @ (span.T @ own)
            length = np.sqrt(np.einsum("ijp,ijp->ip", own, own))[:, None] + np.finfo(float).tiny
            z[n] = ((own / length * factor + anyhow) * size).reshape(z[n].shape)
    u = np.sqrt(_SAFETY * misfit.u_square)[:, None] * step.random.standard_normal(step.paths.u.shape[1:])
    return {"y": y, "z": z, "u": np.broadcast_to(u, step.paths.u.shape)}


def remainder(step: Correction, misfit: Misfit) -> Array:
    """At the measured errors of the fit: (m, paths)."""
    return _carried(step, _likely_errors(step, misfit), (misfit.gap + misfit.leap)[:, None])


def crossings(step: Correction) -> Array:
    """The error from not knowing when in a step the solution's drift takes the generator over a jump.

    It does not vary smoothly with the step, so longer steps may hide it.
    """
    moves = {block: np.zeros(each.shape) for block, each in step.errors.items()}
    for n, linearisation in step.linearisations.items():
        moves["y"][n] = step.mesh.lengths[n] * linearisation.value
    return _carried(step, moves, 0.0)


def _carried(step: Correction, likely: dict[str, Array], gap: Array | float) -> Array:
    """What the linear BSDE leaves out at each node if it has those errors, carried back to 0 by that BSDE."""
    surrogate, mesh, paths = step.surrogate, step.mesh, step.paths
    carried = {block: np.zeros(each.shape) for block, each in step.errors.items()}
    total, plain = carried["y"], np.zeros_like(step.y0)
    for n in reversed(range(mesh.end + 1)):
        own, h = np.zeros(plain.shape), mesh.lengths[n]
        if surrogate.is_date(n):
            step.carry_over_date(n, carried)
            after, error = paths.y[n + 1], likely["y"][n + 1]
            ends = surrogate.obstacles(n, paths.x[n])
            own += np.abs((np.clip(after + error, *ends) + np.clip(after - error, *ends)) / 2 - paths.y[n])
        elif h:
            total[n] = total[n + 1]
            if step.changes:
                carried["u"][n] = step.changes[n].errors(total[n])
            if carried["z"].size:
                carried["z"][n] = (total[n, :, None] / h * step.noise.brownian[n]).reshape(-1, own.shape[1])
        weight, linearisation = (h + mesh.lengths[n - 1]) / 2, step.linearisations[n]
        own += weight * (linearisation.remainder(likely) + gap)
        total[n] += own + weight * linearisation.change(carried, of_means=False)
        plain += own
    # The signs of the terms are unknown, so a linear BSDE that makes them cancel is not believed.
    grows = np.abs(total[0].mean(axis=1, keepdims=True)) > plain.mean(axis=1, keepdims=True)
    return np.where(grows, total[0], plain)
