"""The range of a diffusion on a line that is not Gaussian: walk from x0 to the first end on each side."""

from dataclasses import dataclass, replace
from functools import cmp_to_key

import sympy as sp

from ...language.branches import Branch, branched, readable
from ...language.equation import Equation
from ...language.symbols import t
from ..algebra.cases import certain_sign, is_real
from ..algebra.growth import BOUNDED, Growth
from ..algebra.hazards import Need, hazards
from ..algebra.points import LINE, Span, compare
from ..algebra.region import Region
from ..algebra.roots import all_roots, factors
from .feller import Local, classify, direction, local_form
from .state import Boundary, End, State


class _Unknown(Exception):
    """Why the walk cannot go on, and where it stopped."""

    def __init__(self, reason: str, at: sp.Expr) -> None:
        self.reason, self.at = reason, at


@dataclass(frozen=True)
class _Diffusion:
    drift: sp.Expr
    noise: sp.Expr
    x: sp.Symbol
    start: sp.Expr
    T: sp.Expr
    clock: Region

    def _zeros(self, expr: sp.Expr) -> list[sp.Expr] | None:
        """Numbers outside which `expr` does not vanish, change sign or switch, at any time."""
        if branch := next((n for n in sp.postorder_traversal(expr) if isinstance(n, Branch)), None):
            switch, *sides = branch.args
            parts = [switch] * switch.has(self.x) + [expr.xreplace({branch: side}) for side in sides]
            # A branch that is zero throughout shows in the leading terms beside its switch.
            found = [self._zeros(part) for part in parts if part != 0 or not switch.has(self.x)]
        else:
            found = [self._factor_zeros(factor) for factor in factors(expr)]
        return None if None in found else [zero for zeros in found for zero in zeros or ()]

    def _factor_zeros(self, factor: sp.Expr) -> list[sp.Expr] | None:
        if self.clock.conditions.covers(factor):
            return [] if self.clock.conditions.is_nonzero(factor) else None
        roots = all_roots(factor, self.x)
        if roots is not None and all(root.is_number for root in roots):
            return roots
        return [] if certain_sign(factor, self.clock) else None

    def special_points(self) -> list[sp.Expr] | None:
        """In order, every point at which the noise may vanish or a coefficient may be singular."""
        risks = [each for each in hazards(sp.Tuple(self.drift, self.noise)) if each.guard.has(self.x)]
        found = [self._zeros(expr) for expr in (self.noise, *(each.guard for each in risks))]
        if None in found or any(each.need is Need.UNKNOWN for each in hazards(self.noise)):
            return None
        points = {zero for zeros in found for zero in zeros or ()}
        if any(not compare(a, b) for a in points for b in points if a != b):
            return None
        return sorted(points, key=cmp_to_key(lambda a, b: compare(a, b) or 0))

    def _local(self, at: sp.Expr, side: int) -> Local:
        local = local_form(self.drift, self.noise, self.x, at, side)
        # The leading terms must hold uniformly in time.
        if local is None or not all(map(self._is_steady, (local.beta, local.s))):
            raise _Unknown(f"Feller's test cannot be applied to the state at {self.x} = {at}", at)
        return local

    def _is_steady(self, coefficient: sp.Expr) -> bool:
        return Growth(self.clock, clock=(t, self.T)).of(coefficient) == BOUNDED

    def _is_passed(self, at: sp.Expr, side: int, near: Local) -> bool:
        """Whether the state goes through a point: it is ordinary, or the drift carries it across."""
        carried = near.p == 0 and 0 < near.q < sp.oo and direction(near, self.clock) == -1
        if not (near.is_ordinary or carried):
            return False
        far = self._local(at, -side)
        if near.is_sticky or far.is_sticky:
            return False
        is_noisy = far.q < sp.oo and certain_sign(far.s, self.clock) == 1
        onward = far.p == 0 and far.q >= 0 and direction(far, self.clock) == 1
        return bool(is_noisy and (onward or (near.is_ordinary and far.is_ordinary)))

    def _rests_at(self, point: sp.Expr) -> bool:
        return all(each.xreplace({self.x: point}) == 0 for each in (self.drift, self.noise))

    def _classified(self, at: sp.Expr, side: int, local: Local) -> End:
        end = classify(End(0, at, side), local, self.clock)
        if end is None or (end.boundary is Boundary.ABSORBING and not self._rests_at(at)):
            fate = "may explode" if at.is_infinite else f"may reach {self.x} = {at}, with no rule to go on by"
            raise _Unknown(f"the state {fate}", at)
        if self.drift.has(t) or self.noise.has(t):
            return replace(end, moments=end.path_moments)
        return end

    def linear_end(self, span: Span, side: int) -> End | None:
        """An infinite end, if both coefficients grow at most linearly on `span`."""
        growth = Growth(self.clock.within({self.x: span}), clock=(t, self.T))
        drift, noise = growth.of(self.drift), growth.of(self.noise)
        if not (drift.is_linear and noise.is_linear):
            return None
        return End(0, -side * sp.oo, side, gaussian_tail=noise == BOUNDED)

    def _end(self, points: list[sp.Expr], last: sp.Expr, side: int) -> End:
        """Walk through `points`. `last` is the outermost special point on that side, or any number."""
        for at in points:
            local = self._local(at, side)
            if local.q == sp.oo:
                raise _Unknown(f"the state has no noise beside {self.x} = {at}", at)
            if not self._is_passed(at, side, local):
                return self._classified(at, side, local)
        at = -side * sp.oo
        tail = (at, last - 1) if side == 1 else (last + 1, at)
        return self.linear_end(tail, side) or self._classified(at, side, self._local(at, side))

    def _place(self, point: sp.Expr) -> int:
        gap = self.start - point
        side = compare(self.start, point) if gap.is_number else self.clock.conditions.sign(gap)
        if side is None:
            raise _Unknown(f"x0 cannot be compared with {point}", point)
        return side

    def _entry(self, side: int) -> End | None:
        """The end at x0 itself, if the noise vanishes there and the drift leads to `side`."""
        local = self._local(self.start, side)
        if local.p != 0 or local.q <= 0 or direction(local, self.clock) != 1:
            return None
        return End(0, self.start, side, local.boundary, sp.S.Zero, sp.S.Zero)

    def _walk(self, points: list[sp.Expr], side: int) -> End:
        outward = points[::-side]
        if any(self._place(point) == 0 for point in points):
            if entry := self._entry(side):
                return entry
            if not self._local(self.start, -side).is_ordinary and not self._entry(-side):
                raise _Unknown(f"the state starts at the singular point {self.x} = {self.start}", self.start)
        ahead = [point for point in outward if self._place(point) == side]
        return self._end(ahead, outward[-1] if outward else sp.S.Zero, side)

    def state(self) -> State:
        if self._rests_at(self.start):
            return State((LINE,), pinned={self.x: self.start})
        points = self.special_points()
        if points is None:
            ends = [self.linear_end(LINE, side) for side in (1, -1)]
            fault = None if all(ends) else "the range of the state cannot be found from its coefficients"
            return self._checked(State((LINE,), tuple(filter(None, ends)), fills=False, fault=fault))
        found, limits, faults = [], [], []
        for side in 1, -1:
            try:
                found.append(self._walk(points, side))
                limits.append(found[-1].at)
            except _Unknown as unknown:
                limits.append(unknown.at)
                faults.append(unknown.reason)
        span = (limits[0], limits[1])
        if faults:
            return State((span if compare(*span) == -1 else LINE,), fills=False, fault=faults[0])
        # With no special point, a branch without noise would have to cover the whole line.
        fills = bool(points) or not self.noise.has(Branch) or certain_sign(self.noise, self.clock) is not None
        return self._checked(State((span,), tuple(found), fills=fills))

    def _checked(self, state: State) -> State:
        region = self.clock.within({self.x: state.spans[0]})
        for hazard in hazards(sp.Tuple(self.drift, self.noise)):
            if not state.fault and not is_real(hazard, region):
                fault = f"{readable(hazard.node)} is not shown to be real wherever the state goes"
                return replace(state, fills=False, fault=fault)
        return state


def diffusion_state(equation: Equation, clock: Region) -> State:
    drift, noise = branched(equation.drift[0]), branched(equation.diffusion[0])
    return _Diffusion(drift, noise, equation.x[0], equation.x0[0], equation.T, clock).state()
