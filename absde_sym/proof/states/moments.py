"""Which moments a state with jumps or regimes has along its path, by Lyapunov functions.

If the generator takes V to at most a multiple of V, then E[sup V**θ] is finite for every θ < 1. That holds

- for V = (1 + |x|²)**(p/2), if the coefficients grow linearly, and each source has either a bounded rate
  and a size below (1 + |x|)·g, or a rate of linear growth and a size below g, where E[g**p] is finite;
- for V = 1 + exp(±p·v) on one axis, if the noise and the rates are bounded, the drift does not push
  outward, and E[exp(±p·size)] is bounded. With every such moment, any linear drift will do, by Gronwall.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import sympy as sp

from ...language.equation import Vector
from ...language.symbols import t
from ..algebra.growth import BOUNDED, Growth, Size, is_below
from ..algebra.region import Region, upper_bound
from ..algebra.terms import ZERO, coefficients
from .dynamics import Dynamics, Move
from .marks import GAMMA, NORMAL, spans_of


def least(limits: Iterable[sp.Expr]) -> sp.Expr:
    """The smallest of some limits on the order of a moment."""
    finite = set(limits) - {sp.oo}
    return ZERO if ZERO in finite else sp.Min(*finite)


def _noises(move: Move, *families: str) -> frozenset[sp.Symbol]:
    return frozenset(noise.symbol for noise in move.noises if noise.family in families)


@dataclass(frozen=True)
class Moments:
    """For the `regimes` that may be reached, in the coordinates `vs`, which range with t over `region`."""

    regimes: list[Dynamics]
    vs: Vector
    region: Region
    T: sp.Expr

    @property
    def _moves(self) -> list[Move]:
        return [move for each in self.regimes for move in each.moves]

    def size(self, expr: sp.Expr) -> Size:
        return Growth(self.region, clock=(t, self.T)).of(expr)

    @property
    def has_linear_coefficients(self) -> bool:
        return all(self.size(e).is_linear for each in self.regimes for e in (*each.drift, *each.noise))

    @property
    def has_bounded_rates(self) -> bool:
        return all(self.size(move.rate) == BOUNDED for move in self._moves)

    @property
    def has_bounded_exits(self) -> bool:
        return all(self.size(rate) == BOUNDED for each in self.regimes for rate in each.exits.values())

    def _growth(self, move: Move, normal: frozenset[sp.Symbol]) -> Growth:
        return Growth(self.region.within(spans_of(move.noises)), normal, clock=(t, self.T))

    def _tilt_limit(self, tilt: sp.Expr) -> sp.Expr:
        """E[exp(p·tilt·G)] is bounded for p below this, if G is a standard gamma variable."""
        conditions = self.region.conditions
        if tilt == 0 or self.region.weak_sign(tilt) == -1:
            return sp.oo
        if conditions.covers(tilt):
            return {1: 1 / tilt, -1: sp.oo}.get(conditions.sign(tilt) or 0, ZERO)
        bound = upper_bound(tilt, self.region)
        return 1 / bound if 0 < bound < sp.oo else ZERO

    def _untilted(self, exponent: sp.Expr, move: Move) -> tuple[sp.Expr, sp.Expr]:
        """The exponent without its terms that are linear in a gamma noise, and the limit that those set."""
        limits, gammas = [], _noises(move, GAMMA)
        for noise in sorted(gammas, key=sp.default_sort_key):
            line = coefficients(exponent, noise, 1)
            if line and not line[1].has(*_noises(move, GAMMA, NORMAL)):
                exponent = line[0]
                limits.append(self._tilt_limit(line[1]))
        return exponent, least(limits)

    def _has_steady_shapes(self, move: Move) -> bool:
        return all(self.size(each) == BOUNDED for noise in move.noises for each in noise.parameters)

    def _power_limit(self, term: sp.Expr, move: Move) -> sp.Expr:
        """For one term of a size."""
        factors = sp.Mul.make_args(term)
        exponent = sp.Add(*(each.args[0] for each in factors if isinstance(each, sp.exp)))
        exponent, limit = self._untilted(exponent, move)
        rest = sp.Mul(sp.exp(exponent), *(each for each in factors if not isinstance(each, sp.exp)))
        size = self._growth(move, _noises(move, NORMAL, GAMMA)).of(rest)
        if size.exponential and rest.has(*_noises(move, GAMMA)):
            return ZERO
        in_state = replace(size, exponential=0.0, normal=0.0) * self.size(move.rate)
        return limit if in_state.is_linear and self._has_steady_shapes(move) else ZERO

    def powers(self) -> sp.Expr:
        """E[sup |V|**p] is finite for every p below this."""
        if not self.has_linear_coefficients:
            return ZERO
        limit = least(
            self._power_limit(term, move)
            for move in self._moves
            for each in move.size
            for term in sp.Add.make_args(sp.expand_mul(each))
        )
        if self.has_bounded_rates or limit == sp.oo:
            return limit
        # Ever more frequent jumps act like a drift, which needs their mean.
        return limit if self.region.conditions.sign(limit - 1) == 1 else ZERO

    def _exponential_limit(self, step: sp.Expr, move: Move) -> sp.Expr:
        """E[exp(p·step)] is bounded for every p below this."""
        growth = self._growth(move, _noises(move, NORMAL))
        if step == 0 or growth.region.weak_sign(step) == -1:
            return sp.oo
        rest, limit = self._untilted(sp.expand_mul(step), move)
        sizes = (growth.of(term) for term in sp.Add.make_args(rest) if growth.region.weak_sign(term) != -1)
        is_light = all(size == Size(normal=size.normal) and is_below(size.normal, 2) for size in sizes)
        return limit if is_light and self._has_steady_shapes(move) else ZERO

    def _is_restoring(self, drift: sp.Expr, v: sp.Symbol) -> bool:
        offset, slope = coefficients(drift, v, 1) or (drift, ZERO)
        is_inward = slope == 0 or self.region.weak_sign(slope) == -1
        return is_inward and self.size(offset) == self.size(slope) == BOUNDED

    def exponentials(self) -> dict[tuple[int, int], sp.Expr]:
        """For each axis and side, as in `End`: E[sup exp(-side·p·V[axis])] is finite for p below this."""
        ends = [(axis, side) for axis in range(len(self.vs)) for side in (1, -1)]
        is_noise_bounded = all(self.size(entry) == BOUNDED for each in self.regimes for entry in each.noise)
        if not (is_noise_bounded and self.has_bounded_rates and self.has_linear_coefficients):
            return dict.fromkeys(ends, ZERO)
        limits = {
            (axis, side): least(self._exponential_limit(-side * m.size[axis], m) for m in self._moves)
            for axis, side in ends
        }
        if set(limits.values()) == {sp.oo}:
            return limits
        restores = [
            all(self._is_restoring(each.drift[axis], v) for each in self.regimes)
            for axis, v in enumerate(self.vs)
        ]
        return {(axis, side): limit if restores[axis] else ZERO for (axis, side), limit in limits.items()}
