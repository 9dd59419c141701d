"""Times at which the state's equation has no meaning, since a coefficient cannot be integrated."""

from contextlib import suppress
from itertools import product

import numpy as np

from ...errors import NotFiniteError, ProblemError
from .dynamics import Dynamics

_GAPS = np.array([1e-7, 1e-9, 1e-11])
"""From a pole, as shares of the horizon. Nearer than these, rounding would blur the time."""
_DIVERGENT = 0.9
"""At a pole of order one, each gap adds as much to the integral. This share allows for rounding."""


def check_poles(dynamics: Dynamics) -> None:
    if dynamics.homogeneous:
        return
    x0, d = dynamics.x0, dynamics.d
    pieces = np.array(dynamics.pieces(0, dynamics.horizon))
    # Within a shorter piece the gaps would reach across its other end.
    pieces = pieces[np.ptp(pieces, axis=1) > 2 * dynamics.horizon * _GAPS[0]]
    times = pieces[..., None] + dynamics.horizon * np.outer([1, -1], _GAPS)
    # A factor in x may hide the pole at x0.
    for regime, x in product(dynamics.each_regime, (x0, x0 + dynamics.aside, x0 - dynamics.aside)):
        # A point beside x0 may lie outside the state's domain.
        with suppress(NotFiniteError):
            sizes = np.abs(regime.coefficients.at(times, *x))
            shares = np.concatenate([sizes[:d], sizes[d:] ** 2]) * _GAPS
            diverges = np.all(shares[..., 1:] > _DIVERGENT * shares[..., :-1], axis=-1)
            for row, piece, end in np.argwhere(diverges):
                name, integrand = ("drift", "it") if row < d else ("diffusion", "its square")
                raise ProblemError(
                    f"The {name} has a pole at t = {pieces[piece, end]:.6g}, where {integrand} cannot be "
                    "integrated. That is not supported: cap it, or let T and the delays end before that time."
                )
