"""A box that a diffusion of several factors does not leave, and what it does on each face.

On every face the noise across it vanishes and the drift does not point outward. With continuous
coefficients the state then has a solution inside the box.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...language.branches import branched, switches
from ...language.equation import Equation
from ...language.limits import is_singular
from ...language.symbols import t
from ..algebra.cases import cases, has_sign
from ..algebra.normal_form import is_zero
from ..algebra.points import Span, compare, sign_at, width
from ..algebra.region import Region
from ..algebra.roots import all_roots, factors
from ..algebra.terms import ZERO
from .feller import Local, classify
from .state import Boundary, End


@dataclass(frozen=True)
class _Axis:
    equation: Equation
    axis: int
    clock: Region

    @property
    def x(self) -> sp.Symbol:
        return self.equation.x[self.axis]

    @cached_property
    def drift(self) -> sp.Expr:
        return branched(self.equation.drift[self.axis])

    @cached_property
    def noise(self) -> list[sp.Expr]:
        return list(map(branched, self.equation.sigma[self.axis, :]))

    def _zeros(self) -> list[sp.Expr]:
        """Numbers at which the noise may vanish whatever the other coordinates are, in order."""
        start = self.equation.x0[self.axis]
        exprs = [*self.noise, *switches(self.noise)]
        own = (factor for expr in exprs if expr != 0 for factor in factors(expr) if factor.has(self.x))
        found = {ZERO, start, *(root for factor in own for root in all_roots(factor, self.x) or ())}
        return sorted((each for each in found if each.is_number and each.is_real), key=float)

    def candidates(self, side: int) -> Iterator[sp.Expr]:
        """Ends on one side of x0, the nearest first. One at x0 itself lies behind the drift."""
        start, conditions = self.equation.x0[self.axis], self.clock.conditions
        origin = {t: self.equation.T / 2, **dict(zip(self.equation.x, self.equation.x0))}
        heading = sign_at(self.drift.xreplace(origin), conditions.given) or 1
        for at in self._zeros()[::-side]:
            place = compare(start, at) if start.is_number else conditions.sign(start - at)
            if place == side or (place == 0 and heading == side):
                yield at
        yield -side * sp.oo

    def face(self, spans: list[Span]) -> Region:
        return self.clock.within({x: span for x, span in zip(self.equation.x, spans) if x != self.x})

    def holds(self, at: sp.Expr, side: int, spans: list[Span]) -> bool:
        """Whether the state does not leave through this face."""
        face = self.face(spans)
        there = sp.Tuple(self.drift, *self.noise).xreplace({self.x: at})
        is_quiet = all(is_zero(*case) for entry in there[1:] for case in cases(entry, face))
        return is_quiet and not is_singular(there) and has_sign(side * there[0], face, weak=True)

    def _near(self, end: End, spans: list[Span]) -> tuple[sp.Expr, sp.Expr] | None:
        """The inward drift and the slope of the variance on the face, if both are polynomials across it."""
        y = sp.Dummy(positive=True)
        moves = sp.Tuple(end.side * self.drift, sp.Add(*(entry**2 for entry in self.noise)))
        drift, variance = moves.xreplace({self.x: end.at + end.side * y})
        region = self.face(spans).within({y: (ZERO, width(spans[self.axis]))})
        drift, variance = (sp.expand(region.resolved(each)) for each in (drift, variance))
        if not (drift.is_polynomial(y) and variance.is_polynomial(y)):
            return None
        return drift.xreplace({y: ZERO}), variance.diff(y).xreplace({y: ZERO})

    def classified(self, end: End, spans: list[Span]) -> End:
        """Feller's test, if the coordinate moves by itself. Otherwise the drift of the logarithm of the
        distance may show that the face is never reached. If neither applies, the state may rest there.
        """
        unknown = replace(end, path_moments=ZERO, moments=ZERO)
        resting = replace(unknown, boundary=Boundary.STICKY, certain=False)
        if (near := self._near(end, spans)) is None:
            return resting
        drift, slope = near
        face = self.face(spans)
        own = sp.Tuple(self.drift, *self.noise)
        is_inside = self.clock.conditions.sign(end.side * (self.equation.x0[self.axis] - end.at)) == 1
        is_alone = not own.has(*(set(self.equation.x) - {self.x})) and has_sign(slope, face)
        if is_alone and drift == 0:
            return replace(unknown, boundary=Boundary.ABSORBING)
        if is_alone and has_sign(drift, face):
            found = classify(end, Local(drift, ZERO, slope, sp.S.One), self.clock) or resting
            if not is_inside:
                return replace(unknown, boundary=Boundary.REFLECTING)
            return replace(found, moments=found.path_moments) if own.has(t) else found
        return unknown if is_inside and has_sign(2 * drift - slope, face, weak=True) else resting


def invariant_box(equation: Equation, clock: Region) -> tuple[tuple[Span, ...], tuple[End, ...]]:
    """The spans and their ends. Nothing is known yet of the moments at an infinite one."""
    axes = [_Axis(equation, j, clock) for j in range(equation.d)]
    options = {(each.axis, side): each.candidates(side) for each in axes for side in (1, -1)}
    chosen = {key: next(candidates) for key, candidates in options.items()}
    while True:
        spans = [(chosen[j, 1], chosen[j, -1]) for j in range(equation.d)]
        finite = ((key, at) for key, at in chosen.items() if not at.is_infinite)
        leak = next(((j, side) for (j, side), at in finite if not axes[j].holds(at, side, spans)), None)
        if leak is None:
            break
        chosen[leak] = next(options[leak])
    ends = (End(j, at, side) for (j, side), at in chosen.items())
    return tuple(spans), tuple(
        end if end.at.is_infinite else axes[end.axis].classified(end, spans) for end in ends
    )
