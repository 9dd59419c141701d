"""Atoms of the state's law that lie on a jump of the data.

A grid gives such a place the mean of its two sides, in every pass. An atom is found by pushing the noise
and the marks in several ways, and seeing that the switch does not move. Points have the axes (d, atoms,
pushes), and the first push is none.
"""

import numpy as np

from ...errors import NotFiniteError, ProblemError
from ...numerics.arrays import Array
from ..kernel import Kernel
from ..model import Model
from ..states.dynamics import Dynamics, Source
from ..states.jumps.marks import draw

_PUSH = 0.1
"""In standard deviations."""
_WAVES = 3
"""Cosines in time that push each noise: one for each link of the longest chain in which a coordinate steers
the next."""
_STEPS, _LOOKS = 32, 4
"""Of Heun's rule on [0, T], and the times among them at which the atoms are looked at."""
_VARIATES = np.array([-1.37, 0.21, 1.53])
"""Of a continuous mark. It has an atom where the size is flat."""
_MOST_ATOMS = 1000
_STILL, _NEAR = 1e-9, 0.01
"""Of the change over a standard deviation: a move that is only rounding, and a distance that two passes may
both fail to resolve."""
_REMEDY = "No grid sees that. Solve with MonteCarlo (--seed), smooth the jump, or add a little diffusion."


def _paths(regime: Dynamics, x: Array) -> list[Array]:
    """Between jumps, at each look."""
    d, h, seen = regime.d, regime.T / _STEPS, []

    def velocity(time: float, x: Array) -> Array:
        coefficients = regime.coefficients.at(time, *x)
        waves = np.cos(np.pi * np.arange(_WAVES) * time / regime.T)
        rates = np.hstack([np.zeros((d, 1)), np.kron(np.eye(d), waves)]) * _PUSH / np.sqrt(regime.T)
        return coefficients[:d] + np.einsum("ijap,jp->iap", coefficients[d:].reshape(d, *x.shape), rates)

    for n in range(_STEPS):
        first = velocity((n + 0.25) * h, x)
        x = x + h * (first + velocity((n + 0.75) * h, x + h * first)) / 2
        seen.append(x)
    return seen[_STEPS // _LOOKS - 1 :: _STEPS // _LOOKS]


def _landings(source: Source, time: float, x: Array) -> Array:
    found = []
    for push in range(x.shape[-1]):
        origins = list(x[..., push])
        drawn = draw(source, time, origins, [_VARIATES + _PUSH * push / x.shape[-1]] * len(source.marks))
        landed = source.landing.at(time, *map(drawn.spread, origins), *drawn.marks)
        found.append(landed.reshape(len(x), -1))
    return np.stack(found, axis=-1)


def _starts(dynamics: Dynamics, start: Array, scale: Array) -> Array:
    """x0, and where jumps lead from it while some coordinate takes single values."""
    sources = [source for regime in dynamics.regimes for source in regime.jumps]
    found, fresh, known = [start], start, set[bytes]()
    while sources and fresh.size and len(known) < _MOST_ATOMS:
        landed = np.concatenate([_landings(each, dynamics.T / 2, fresh) for each in sources], axis=1)
        places = landed / scale[:, None, None]
        still = np.ptp(places, axis=-1) < _STILL
        kept = []
        for i in np.flatnonzero(still.any(axis=0)):
            # Adding zero turns -0.0 into 0.0, whose bytes differ.
            key = (np.round(places[:, i, 0] * still[:, i] / _NEAR) + 0.0).tobytes()
            if key not in known:
                known.add(key)
                kept.append(i)
        fresh = landed[:, kept]
        found.append(fresh)
    return np.concatenate(found, axis=1)


def _on_steps(steps: Kernel, time: float, x: Array, scale: Array) -> Array:
    """For each step and each atom, whether it lies there."""
    values = steps.at(time, *x)
    around = steps.at(time, *(x[..., :1] + np.hstack([np.diag(scale), -np.diag(scale)])[:, None]))
    sizes, changes = np.abs(values[..., 0]), np.abs(around - values[..., :1]).max(axis=-1)
    is_near, is_still = sizes < _NEAR * changes, np.ptp(values, axis=-1) < _STILL * changes
    # A height that is as near to zero as its switch is that of a kink.
    return is_near[::2] & is_still[::2] & ~(sizes <= (4 * _NEAR) ** 2 * changes)[1::2]


def _check_moves(dynamics: Dynamics, start: Array, scale: Array) -> None:
    for regime in dynamics.regimes:
        ends = _paths(regime, start)[-1][:, 0] / scale[:, None]
        if np.isfinite(ends).all() and np.linalg.matrix_rank(ends - ends[:, :1], _STILL) < dynamics.d:
            raise ProblemError(
                "The generator jumps with the move between two times, but without diffusion that move takes "
                f"a single value with positive probability. {_REMEDY}"
            )


def _check_places(model: Model, start: Array, scale: Array) -> None:
    dynamics, steps = model.dynamics, model.steps
    first = dynamics.regimes[model.regime0] if dynamics.regimes else dynamics
    noise = first.coefficients.at(dynamics.T / 2, *dynamics.x0)[dynamics.d :].reshape(dynamics.d, -1)
    if np.linalg.matrix_rank(noise / scale[:, None], _STILL) == dynamics.d:
        return
    paths = _paths(first, _starts(dynamics, start, scale))
    times = dynamics.T * np.arange(1, _LOOKS + 1) / _LOOKS
    at_end = _on_steps(steps.terminal, dynamics.T, paths[-1], scale)
    # An atom that only crosses a step spends no time on it.
    before = sum(_on_steps(steps.running, time, x, scale) for time, x in zip(times, paths)) > 1
    atoms = np.concatenate([at_end, before]).any(axis=0)
    if atoms.any():
        place = ", ".join(f"{each:.6g}" for each in paths[-1][:, atoms.argmax(), 0])
        raise ProblemError(
            f"The data jumps at or very near x = {place}, where no noise crosses and the state lies with "
            f"positive probability. {_REMEDY}"
        )


def check_atoms(model: Model, scale: Array) -> None:
    """`scale` is the state's standard deviation on each axis."""
    steps, dynamics = model.steps, model.dynamics
    in_places = len(steps.terminal) or len(steps.running)
    if not (steps.in_moves or in_places):
        return
    start = np.tile(dynamics.x0[:, None, None], 1 + _WAVES * dynamics.d)
    try:
        if steps.in_moves:
            _check_moves(dynamics, start, scale)
        if in_places:
            _check_places(model, start, scale)
    except NotFiniteError:
        # A push has left the coefficients' domain, so there is noise. The solver judges the domain itself.
        return
