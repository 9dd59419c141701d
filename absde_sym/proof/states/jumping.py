"""A box that holds a state with jumps or regimes, in every regime that it may reach.

The box must hold the diffusion of each regime, and the landing of every jump. It may be larger than the
set that the state visits, so it serves proofs. Witnesses need `visits`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...language.branches import Branch, branched, readable
from ...language.equation import Equation
from ...language.jumps import is_drawn
from ...language.symbols import t
from ..algebra.cases import cases, has_sign, is_real
from ..algebra.growth import Size
from ..algebra.hazards import hazards
from ..algebra.normal_form import is_zero
from ..algebra.points import LINE, Span
from ..algebra.region import Region
from .dynamics import Move, dynamics, exits, moves
from .marks import spans_of
from .moments import Moments
from .state import Boundary, End, State

_POSITIVE: Span = (sp.S.Zero, sp.oo)
_STRICTLY_POSITIVE = ("rate", "shape")
"""The parameters of a law at whose zero it has no limit."""


def _plain_ends(spans: tuple[Span, ...]) -> tuple[End, ...]:
    return tuple(End(axis, at, side) for axis, span in enumerate(spans) for at, side in zip(span, (1, -1)))


def _larger_limit(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """Of two limits on the order of a moment, neither of which is negative."""
    if a == 0 or b == sp.oo:
        return b
    return a if b == 0 or a == sp.oo else sp.Max(a, b)


def _coefficients(regimes: Iterable[Equation], axis: int) -> list[sp.Expr]:
    """The drift and the noise of one coordinate."""
    return [e for each in regimes for e in (each.drift[axis], *each.sigma[axis, :])]


@dataclass(frozen=True)
class _Box:
    """One candidate. `state` has its spans and ends, and the regimes that may be reached."""

    equation: Equation
    state: State
    clock: Region

    @cached_property
    def _inward(self) -> dict[sp.Symbol, sp.Symbol]:
        return {x: self.state.coordinate(axis, x.name) for axis, x in enumerate(self.equation.x)}

    @cached_property
    def _region(self) -> Region:
        return self.clock.within(dict(zip(self._inward.values(), self.state.spans)))

    @cached_property
    def _regimes(self) -> list[Equation]:
        return [self.equation.regimes[i] for i in self.state.regimes]

    @cached_property
    def _moves(self) -> list[Move]:
        """Those that happen. U reads the solution at the landing of the others too."""
        is_read = any(is_drawn(f) for each in self._regimes for f in each.generator)
        return [move for each in self._regimes for move in moves(each) if is_read or move.rate != 0]

    def _inside(self, expr: sp.Expr) -> sp.Expr:
        return branched(expr).xreplace(self._inward)

    def moments(self, logs: tuple[bool, ...]) -> Moments:
        vs = tuple(sp.Dummy(real=True) if log else x for x, log in zip(self._inward.values(), logs))
        spans = {v: LINE if log else span for v, log, span in zip(vs, logs, self.state.spans)}
        regimes = [dynamics(self.equation, i, vs, logs) for i in self.state.regimes]
        return Moments(regimes, vs, self.clock.within(spans), self.equation.T)

    @cached_property
    def _plain(self) -> Moments:
        return self.moments((False,) * self.equation.d)

    def holds_landings(self) -> bool:
        for move in self._moves:
            region = self._region.within(spans_of(move.noises))
            for x, size, span in zip(self.equation.x, move.size, self.state.spans):
                landing = self._inside(x + size)
                gaps = [side * (landing - end) for end, side in zip(span, (1, -1)) if not end.is_infinite]
                # Signs are shown only between the joins, and a state without noise may stay on one.
                if gaps and landing.has(Branch) and not self.state.fills:
                    return False
                if not all(has_sign(sp.factor_terms(sp.expand_mul(gap)), region) for gap in gaps):
                    return False
        return True

    def _unreal(self, exprs: list[sp.Expr], region: Region) -> Iterator[str]:
        for hazard in hazards(sp.Tuple(*map(self._inside, exprs))):
            if not is_real(replace(hazard, everywhere=hazard.everywhere or not self.state.fills), region):
                yield f"{readable(hazard.node)} is not shown to be real wherever the state goes"

    def coefficient_faults(self) -> Iterator[str]:
        """For a box that Feller's test did not give: the diffusions stay in it if they grow linearly."""
        yield from self._unreal(
            [e for each in self._regimes for e in each.drift + each.diffusion], self._region
        )
        if not self.moments(tuple(span == _POSITIVE for span in self.state.spans)).has_linear_coefficients:
            yield "no range is found that holds the state in every regime and after every jump"

    def _rates(self) -> Iterator[sp.Expr]:
        for i, each in zip(self.state.regimes, self._regimes):
            yield from (*exits(self.equation, i).values(), *(source.rate for source in each.jumps))

    def _sums(self) -> Iterator[tuple[str, sp.Expr]]:
        """What must vanish. `Problem` has checked it only at x0, which settles a constant."""
        count = len(self.equation.regimes)
        for i, each in zip(self.state.regimes, self._regimes):
            yield f"row {i} of regimes to 0", sp.Add(*self.equation.rates[i * count : (i + 1) * count])
            for law in (law for source in each.jumps for law in source.marks if law.is_finite):
                yield f"the chances of {law.symbol} to 1", sum(chance for _, chance in law.outcomes) - 1

    def law_faults(self) -> Iterator[str]:
        """Why the rates and the marks may not define a process."""
        region = self._region
        rates = list(dict.fromkeys(self._rates()))
        laws = [law for each in self._regimes for source in each.jumps for law in source.marks]
        yield from self._unreal([*rates, *(each for law in laws for each in law.parameters)], region)
        for move in self._moves:
            yield from self._unreal(list(move.size), region.within(spans_of(move.noises)))
        for rate in rates:
            if not has_sign(self._inside(rate), region, weak=True):
                yield f"the rate {readable(rate)} may be negative somewhere that the state goes"
            size = self._plain.size(self._inside(rate))
            if size != Size(far=size.far):
                yield f"the rate {readable(rate)} is not shown to be bounded by a power of x"
        for law in laws:
            for name, value in law.conditions.items():
                if not has_sign(self._inside(value), region, weak=name not in _STRICTLY_POSITIVE):
                    yield f"the {name} of the mark {law.symbol} may be out of range where the state goes"
        for name, total in self._sums():
            if total.has(t, *self.equation.x) and not all(
                is_zero(*case) for case in cases(self._inside(total), region)
            ):
                yield f"no rule sums {name} wherever the state goes"

    def _is_geometric(self, axis: int) -> bool:
        own = _coefficients(self._regimes, axis)
        sizes = [move.size[axis] for move in self._moves]
        return self.state.spans[axis] == _POSITIVE and sp.Tuple(*own, *sizes).has(self.equation.x[axis])

    def with_moments(self) -> State:
        """Under bounded rates the state cannot explode. Otherwise it takes a finite moment to show that."""
        powers = self._plain.powers()
        if powers == 0 and not (self._plain.has_bounded_rates and self._plain.has_bounded_exits):
            return replace(self.state, fault="a rate is not shown to be bounded, and it may explode")
        logs = tuple(map(self._is_geometric, range(self.equation.d)))
        exponentials = (self.moments(logs) if any(logs) else self._plain).exponentials()

        def bounded(end: End) -> End:
            own = exponentials[end.axis, end.side]
            far = powers if end.at.is_infinite else sp.S.Zero
            if logs[end.axis]:
                far = _larger_limit(far, own)
            steep = own if end.at.is_infinite and not logs[end.axis] else sp.S.Zero
            return replace(end, path_moments=far, moments=far, gaussian_tail=False, exponential_moments=steep)

        return replace(self.state, ends=tuple(map(bounded, self.state.ends)), logs=logs)


def _shared(diffusions: Mapping[int, State]) -> State | None:
    """The range of the diffusions, if it is the same for all, and none of them rests on an end."""
    first, *others = states = list(diffusions.values())
    if any(each.fault or each.pinned or each.resting_ends for each in states):
        return None
    if any(each.spans != first.spans for each in others):
        return None
    reached = {(e.axis, e.side) for each in states for e in each.reached_ends}
    ends = tuple(
        replace(end, boundary=Boundary.REFLECTING, certain=False) if (end.axis, end.side) in reached else end
        for end in _plain_ends(first.spans)
    )
    return State(first.spans, ends, fills=all(each.fills for each in states), diffusions=diffusions)


def _box(equation: Equation, diffusions: Mapping[int, State], clock: Region) -> tuple[_Box, str | None]:
    """The first box that holds the state, or else the whole space and why not even that is shown to."""
    if (shared := _shared(diffusions)) and (box := _Box(equation, shared, clock)).holds_landings():
        return box, None

    def keeps_sign(axis: int) -> bool:
        own = _coefficients((equation.regimes[i] for i in diffusions), axis)
        rests = all(each.xreplace({equation.x[axis]: sp.S.Zero}) == 0 for each in own)
        return rests and clock.conditions.sign(equation.x0[axis]) == 1

    def spanning(spans: tuple[Span, ...]) -> _Box:
        return _Box(equation, State(spans, _plain_ends(spans), fills=False, diffusions=diffusions), clock)

    box = spanning(tuple(_POSITIVE if keeps_sign(axis) else LINE for axis in range(equation.d)))
    if box.holds_landings() and not any(box.coefficient_faults()):
        return box, None
    box = spanning((LINE,) * equation.d)
    return box, next(box.coefficient_faults(), None)


def jumping_state(equation: Equation, diffusions: Mapping[int, State], clock: Region) -> State:
    """`diffusions` has the state that each regime which may be reached would give from x0, without jumps."""
    box, fault = _box(equation, diffusions, clock)
    if undefined := next(box.law_faults(), None):
        return replace(box.state, fault=fault or undefined, is_defined=False)
    return replace(box.state, fault=fault) if fault else box.with_moments()
