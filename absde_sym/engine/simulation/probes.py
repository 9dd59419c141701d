"""Measure how far Ŷ and Ẑ are from Y and Z, by nested simulation.

Paths that branch from one point give independent, unbiased samples of the error there. The product of two
of them has the squared error for its mean. No basis is involved, so a missing feature shows too.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ...numerics.arrays import Array
from .correction import Correction, Theta
from .generator import Linearisation
from .mesh import Mesh
from .model import PathModel
from .moments import Moments, Tally
from .reading import Reading
from .regression import AcrossGap, Nested, Projection, Replay
from .remainder import Misfit
from .sample import Sample
from .streams import stream
from .surrogate import Surrogate

_NODES, _POINTS, _BRANCHES = 8, 32, 24
"""Times, points at each, and paths from each point at richness 1. They resolve a squared error of a
two-hundredth of the paths' variance."""
_SHIFT = 0.5
"""Of a step's standard deviation: how far to each side a point is moved, for the error of Ẑ."""
_INNER_POINTS, _INNER_BRANCHES, _IN_TAIL = 16, 256, 8
"""For the projections: points at each time, the fewest paths from each, and the fewest beyond a quantile."""
_INNER_BATCH = 4
"""Times the usual batch, since these paths keep no record of a correction."""
_DOUBT = 2.0
"""Standard errors that are added to a measured mean square."""
_UNPROBED = 1.0
"""Times the measured gap, added for the points that no probe meets. Beside an atom of a loss, half of a
CVaR's bias can come from a few points at which its fitted quantile lies below the atom."""
_LIFTS = (0.25, 0.5, 0.75, 1.0)
"""Shares of a gap in a loss's law. A fitted VaR may lie anywhere in it, and a generator that is not monotone
may be the same at both ends."""


@dataclass(frozen=True)
class Probe:
    """One that `is_inner` checks the fitted means and quantiles inside the generator."""

    key: tuple[int, ...]
    node: int
    points: int
    branches: int
    is_inner: bool


def _squared_mean(samples: Array) -> Array:
    """Unbiased, over the last axis: the mean product of two different samples."""
    return samples.mean(axis=-1) ** 2 - samples.var(axis=-1, ddof=1) / samples.shape[-1]


@dataclass(frozen=True, eq=False)
class Prober:
    model: PathModel
    theta: Theta
    surrogate: Surrogate

    def plan(self, key: tuple[int, ...], richness: float, batch_paths: int) -> list[Probe]:
        mesh, inner = self.surrogate.mesh, self.model.generator.conditionals[:-1]
        nodes = [n for n in range(mesh.end) if mesh.lengths[n]]
        if self.model.generator.is_linear:
            # Then the errors matter only at the exercise dates.
            nodes = [n for n in nodes if n and self.surrogate.is_date(n - 1)] or nodes
        chosen = np.linspace(0, len(nodes) - 1, _NODES).round().astype(int)
        kinds = [(_POINTS, float(_BRANCHES), batch_paths, False)]
        if inner:
            tails = (_IN_TAIL / min(each.level, 1 - each.level) for each in inner if each.level)
            kinds.append((_INNER_POINTS, max([_INNER_BRANCHES, *tails]), _INNER_BATCH * batch_paths, True))
        probes: list[Probe] = []
        for points, usual_branches, most_paths, is_inner in kinds:
            branches = 2 * (min(round(usual_branches * richness), most_paths) // 2)
            count = ceil(points / (most_paths // branches))
            for place in chosen.repeat(count):
                probes.append(Probe((*key, len(probes)), nodes[place], points // count, branches, is_inner))
        return probes

    def _inner(self, probe: Probe, start: Array) -> dict[str, Array]:
        """How much the generator changes, as (m, points). "gap" is for projections from each point's own
        paths, and "leap" for a VaR on the other side of a gap in its law, which its window blurs."""
        surrogate, random = self.surrogate.since(probe.node), stream(*probe.key, 0)
        mesh, start = surrogate.mesh, start.repeat(probe.branches, axis=1)
        reading = Reading.drawn(self.model.generator, mesh, 0, start.shape[1], random)
        sample = Sample.drawn(surrogate, Mesh(mesh.times[: reading.last_node + 1], mesh.end), start, random)
        paths, _ = sample.paths(self.model, random)
        window = surrogate.window

        def at_points(values: Array) -> Array:
            return values.reshape(-1, probe.points, probe.branches).mean(axis=-1)

        def generator(project: Projection) -> Array:
            return at_points(Linearisation(reading, paths, project).value)

        fitted = Linearisation(reading, paths, Replay(sample.fields[0].projections, window))
        whole, halves = (generator(Nested(probe.branches // parts, window)) for parts in (1, 2))
        # With an exact fit, the two would have the same mean.
        found = {"gap": np.abs(at_points(fitted.value + fitted.change({})) - whole) - np.abs(halves - whole)}
        if count := self.model.generator.var_count:
            foot = generator(AcrossGap(probe.branches, window, 0, np.zeros(count)))

            def change(sign: int, which: Array) -> Array:
                lifted = (generator(AcrossGap(probe.branches, window, sign, s * which)) for s in _LIFTS)
                return np.max([np.abs(each - foot) for each in lifted], axis=0)

            def leap(sign: int) -> Array:
                """Lifted together, VaRs may cancel, and lifted alone, the factors of a product do nothing."""
                alone = np.sum([change(sign, which) for which in np.eye(count)], axis=0)
                return alone if count == 1 else np.maximum(alone, change(sign, np.ones(count)))

            found["leap"] = leap(1) - leap(-1)
        return found

    def _errors(self, probe: Probe, start: Array) -> Array:
        """(m, points, branches). Every start of one probe gets the same random numbers."""
        surrogate, random = self.surrogate.since(probe.node), stream(*probe.key, 0)
        sample = Sample.drawn(surrogate, surrogate.mesh, start.repeat(probe.branches, axis=1), random)
        errors = Correction(self.model, self.theta, sample, random).errors["y"][0]
        return errors.reshape(-1, probe.points, probe.branches)

    def _samples(self, probe: Probe) -> dict[str, Array]:
        state, mesh, random = self.model.state, self.surrogate.mesh, stream(*probe.key)
        x = state.simulate(mesh, state.noise(mesh, probe.points, random), random)[probe.node]
        if probe.is_inner:
            return self._inner(probe, x)
        clock, span = mesh.clock(probe.node), self.model.z_span
        distance = _SHIFT * np.sqrt(mesh.lengths[probe.node])
        ends = [x]
        if span.size:
            direction = span @ random.standard_normal((span.shape[1], probe.points))
            shift = distance * direction / np.linalg.norm(direction, axis=0)
            ends = [state.shifted(clock, x, sign * shift) for sign in (1, -1)]
        errors = [self._errors(probe, each) for each in ends]
        slope = (errors[0] - errors[-1]) / (2 * distance)
        of_u = np.zeros((self.model.m, len(self.model.channels), probe.points))
        for c, channel in enumerate(self.model.channels):
            landing = channel.landing(clock, ends[0], channel.source.draw(probe.points, random))
            of_u[:, c] = _squared_mean(self._errors(probe, landing) - errors[0])
        return {
            "y": _squared_mean(errors[0]),
            "paths": (errors[0] ** 2).mean(axis=-1),
            "z": span.shape[1] * _squared_mean(slope),
            "u": of_u.reshape(-1, probe.points),
        }

    def __call__(self, probe: Probe) -> Tally:
        with np.errstate(all="ignore"):
            return {name: Moments.of(values) for name, values in self._samples(probe).items()}


def misfit(tally: Tally) -> Misfit:
    """At the upper end of what the probes allow."""
    most = {name: np.maximum(each.mean, 0) + _DOUBT * each.standard_error for name, each in tally.items()}
    share = np.minimum(most["y"] / (tally["paths"].mean + np.finfo(float).tiny), 1)
    gap = leap = 0 * share
    if "gap" in tally:
        gap = most["gap"] + _UNPROBED * np.maximum(tally["gap"].mean, 0)
    if "leap" in tally:
        # Most laws have no gap, so one counts only if it stands out from the noise.
        leap = most["leap"] * (tally["leap"].mean > _DOUBT * tally["leap"].standard_error)
    return Misfit(share, most["z"], most["u"], gap, leap)
