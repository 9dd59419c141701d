"""Y and Z away from the start, as the regressions of a simulation have them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.simulation.mesh import SAME_TIME
from ..engine.simulation.streams import stream
from ..engine.simulation.surrogate import Surrogate
from ..numerics.arrays import Array

_AT_ONCE = 4096
"""Points whose basis functions are held together."""


@dataclass(frozen=True)
class Fitted:
    surrogate: Surrogate

    @property
    def dates(self) -> list[float]:
        """Of exercise."""
        surrogate, mesh = self.surrogate, self.surrogate.mesh
        nodes = [*filter(surrogate.is_date, range(mesh.end)), *[mesh.end] * surrogate.reflects_at_end]
        return mesh.times[nodes].tolist()

    def at(self, times: Array, states: Sequence[Array], regime: int) -> tuple[Array, Array]:
        """At a flat list of points, linear in time: Y and then Z row by row, and the side of each Y."""
        surrogate, mesh = self.surrogate, self.surrogate.mesh
        x, m = surrogate.state.in_regime(np.array(states), regime), len(surrogate.data.terminal)
        nodes, slack = mesh.times[: mesh.end + 1], SAME_TIME * mesh.times[mesh.end]
        # At a date this is the node before the choice.
        above = np.minimum(nodes.searchsorted(times - slack), mesh.end)
        gaps = nodes[above] - times
        shares = np.divide(gaps, mesh.lengths[above - 1], out=np.zeros(len(times)), where=gaps > slack)
        field, sides = np.zeros((m * (1 + len(states)), len(times))), np.zeros((m, len(times)), int)
        for node in np.union1d(above, above[shares > 0] - 1).tolist():
            weights = (above == node) * (1 - shares) + (above == node + 1) * shares
            every = np.flatnonzero(weights)
            for here in (every[first : first + _AT_ONCE] for first in range(0, len(every), _AT_ONCE)):
                with np.errstate(all="ignore"):
                    own = surrogate.at(node, x[:, here])
                field[:, here] += weights[here] * np.concatenate([own.y, own.z.reshape(-1, len(here))])
                if own.side is not None:
                    sides[:, here] = own.side * (weights[here] == 1)
        return field, sides

    def sample(self, count: int, seed: int) -> tuple[Array, Array, Array]:
        """The times of the steps, and on seeded paths the state (times, count, d) and the regime."""
        state, mesh, random = self.surrogate.state, self.surrogate.mesh, stream(seed)
        state = replace(state, tilt=0 * state.tilt)
        with np.errstate(all="ignore"):
            x = state.simulate(mesh, state.noise(mesh, count, random), random)[: mesh.end + 1]
        regimes = np.einsum("k,nkp->np", np.arange(x.shape[1] - state.d), x[:, state.d :]).astype(int)
        return mesh.times[: mesh.end + 1], x[:, : state.d].swapaxes(1, 2), regimes
