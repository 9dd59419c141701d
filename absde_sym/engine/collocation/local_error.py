"""The local error of a slab."""

from math import exp

import numpy as np

from ...numerics.arrays import Array
from ...numerics.gaussian_weights import SAMPLED, gaussian_weights
from ...numerics.radau import Radau, over_stages
from ...numerics.stencil import Stencil
from ..analysis.analysis import Analysis
from ..analysis.lipschitz import LARGEST_EXPONENT, SMALL
from ..states.space import Space
from .newton import EPS, Slab
from .settings import Stepping

_SMOOTHING = 0.3
"""In standard deviations: the diffusion that an error is taken to undergo before anyone sees it."""


class LocalError:
    """Estimates in units of the tolerance, weighted by the relevance of each point."""

    def __init__(self, analysis: Analysis, space: Space, rule: Radau, stepping: Stepping) -> None:
        self.analysis, self.space, self.rule, self.stepping = analysis, space, rule, stepping
        self.m, self.lipschitz = analysis.model.m, analysis.lipschitz
        grid = space.grid
        self._crowding = grid.warp.slope(grid.axis(0)) if grid.warp else 1.0
        self._smoothers = [
            Stencil(*gaussian_weights(0.0, max(_SMOOTHING * width / h, SAMPLED), 0, 6), grid.shape, j)
            for j, (width, h) in enumerate(zip(analysis.deviation, grid.spacing))
            if stepping.ripples
        ]
        # Z magnifies the rounding of Y by the inverse of the spacing.
        self._rounding = 100 * EPS * (1 + self._crowding / min(grid.spacing))
        if stepping.ripples:
            self._rounding = self._rounding / self._crowding

    def unit(self, time: float, y: Array) -> float:
        """The size below which errors count as absolute. It is 1, unless a small solution may still grow."""
        least = SMALL * exp(-min(max(self.lipschitz.growth, 0) * time, LARGEST_EXPONENT))
        return 1.0 if least >= 1 else float(np.clip(np.max(np.abs(y) * self.space.relevance), least, 1))

    def of(self, time: float, slab: Slab, unit: float, start_slope: Array | None) -> float:
        """The highest Legendre coefficient in time, and with `start_slope` also the defect at the start.

        The stages cannot see what the generator does before the first of them. The defect can.
        """
        m, rule = self.m, self.rule
        relevance = self._relevance(time)
        fields = slab.fields[:m] if self.stepping.ripples else slab.fields
        sizes = np.abs(fields)
        allowed = self.stepping.tolerance * np.maximum(sizes.min(axis=1), unit)
        allowed += self._rounding * sizes[:m].max(axis=(0, 1))
        error = self._norm(over_stages(rule.to_legendre[-1:], fields)[:, 0], allowed / relevance)
        if start_slope is None:
            return error
        unseen = rule.nodes[1] * slab.step
        slope = over_stages(rule.start_derivative / slab.step, fields[:m] - fields[:m, :1])[:, 0]
        missed = (slope - start_slope) * unseen / (1 + self.lipschitz.in_y * unseen)
        return max(error, self._norm(missed, allowed[:m] / relevance))

    def _relevance(self, time: float) -> Array:
        """A strong drift brings the grid's edge in as a kink, but always outside what matters by then."""
        if not self.analysis.domain.carried.any():
            return self.space.relevance
        done = min(time / self.analysis.shortest_carry, 1)
        return self.analysis.relevance(self.space.grid, 1 - done)

    def _norm(self, errors: Array, allowed: Array) -> float:
        if self.stepping.ripples:
            # Where the grid is crowded, a ripple is narrower and fades sooner.
            errors = errors / self._crowding**2
            for smoother in self._smoothers:
                errors = smoother(errors)
        return float((np.abs(errors) / allowed).max())
