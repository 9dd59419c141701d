"""A diffusion of several factors that is not Gaussian: its box, its moments, and whether it has a density.

The coordinates are taken in blocks, each driven by those before it. A block does not explode if it grows
linearly in its own coordinates. With bounded slopes it has the moments of what drives it, by Gronwall.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ...language.branches import branched, readable, switches
from ...language.equation import Equation, Vector
from ...language.symbols import t
from ..algebra.cases import cases, certain_sign, is_clear, is_real, may_jump
from ..algebra.growth import BOUNDED, Growth, Size
from ..algebra.hazards import Hazard, Need, hazards
from ..algebra.region import Region, sign_on
from ..algebra.terms import ZERO
from .faces import invariant_box
from .moments import least
from .riccati import Ito, exponential_moments
from .shares import Shares
from .state import End, State


def is_elliptic(noise: sp.Matrix, drift: Vector, xs: Vector, region: Region) -> bool:
    """Whether the coefficients are analytic in `xs` on the region, and the rows of `noise` independent."""
    exprs = region.resolved(sp.Tuple(*map(branched, (*drift, *noise))))
    if any(key.has(*xs) for key in switches([exprs])):
        return False
    if not all(is_clear(each, region) for each in hazards(exprs) if each.node.has(*xs)):
        return False
    noise = sp.Matrix(*noise.shape, exprs[len(drift) :])
    noise = noise[:, [k for k in range(noise.cols) if any(noise[:, k])]]
    spread = (noise if noise.is_square else noise * noise.T).det(method="berkowitz")

    def is_nonzero(piece: sp.Expr, part: Region) -> bool:
        known, moving = sp.factor_terms(sp.expand_mul(piece)).as_independent(t, *xs, as_Add=False)
        return region.conditions.is_nonzero(known) and certain_sign(moving, part) is not None

    return all(is_nonzero(*case) for case in cases(spread, region))


@dataclass(frozen=True)
class _Coupled:
    """`box` has the spans and what happens at their finite ends."""

    equation: Equation
    box: State
    clock: Region

    @cached_property
    def xs(self) -> Vector:
        """Inside the box. The coefficients are continuous, so bounds there hold on its faces too."""
        signs = ("positive" if low.is_nonnegative else "real" for low, _ in self.box.spans)
        return tuple(sp.Dummy(x.name, **{sign: True}) for x, sign in zip(self.equation.x, signs))

    @cached_property
    def region(self) -> Region:
        return self.clock.within(dict(zip(self.xs, self.box.spans)))

    @cached_property
    def rows(self) -> list[Vector]:
        """For each axis, the drift and then the noise."""
        inward = dict(zip(self.equation.x, self.xs))
        equation = self.equation
        rows = ((b, *equation.sigma[j, :]) for j, b in enumerate(equation.drift))
        return [tuple(self.region.resolved(branched(e).xreplace(inward)) for e in row) for row in rows]

    def _is_continuous(self, hazard: Hazard) -> bool:
        """On the closed box."""
        guard = hazard.guard
        is_spatial = hazard.node.has(*self.xs)
        if is_spatial and not hazard.is_real_at_zero:
            is_apart = sign_on(guard, self.region.box(guard)) is not None or not guard.has(*self.xs)
            return is_apart and hazard.need is not Need.UNKNOWN and is_clear(hazard, self.region)
        return is_real(hazard, self.region)

    def coefficient_fault(self) -> str | None:
        if may_jump(sp.Tuple(*map(branched, self.equation.drift + self.equation.diffusion)), self.equation.x):
            return "with several factors, a coefficient that may jump in x has no rule"
        growth = Growth(self.region, frozenset(self.xs), clock=(t, self.equation.T))
        for entry in dict.fromkeys(entry for row in self.rows for entry in row):
            for hazard in hazards(entry):
                if not self._is_continuous(hazard):
                    return (
                        f"{readable(hazard.node)} is not shown to be real and finite wherever the state goes"
                    )
            if growth.of(entry).time:
                return f"no bound is found for the state's coefficient {readable(entry)}"
        return None

    @cached_property
    def _drivers(self) -> sp.Matrix:
        """1 where the coefficients of a row's axis hold the coordinate of a column's."""
        return sp.Matrix([[int(sp.Tuple(*row).has(x)) for x in self.xs] for row in self.rows])

    def _shares(self, state: State) -> Shares:
        axes = {x: j for j, x in enumerate(self.xs)}
        return Shares(state, axes, self.region, (t, self.equation.T))

    def _is_linear(self, term: sp.Expr) -> bool:
        return Growth(self.region, clock=(t, self.equation.T)).of(term).is_linear

    def _terms(self, block: list[int]) -> list[sp.Expr]:
        return [
            term for j in block for each in self.rows[j] for term in sp.Add.make_args(sp.expand_mul(each))
        ]

    def _powers(self, block: list[int], state: State) -> sp.Expr | None:
        """The limit of the block's moments. None if it may explode."""
        own = [self.xs[j] for j in block]
        shares = self._shares(state)
        limits = []
        for term in self._terms(block):
            outer, inner = term.as_independent(*own, as_Add=False)
            if not self._is_linear(inner):
                return None
            if term.has(*own) and not self._is_linear(term):
                limits.append(ZERO)
                continue
            others = [x for x in self.xs if x not in own and term.has(x)]
            for forcing in others if term.has(*own) else [outer]:
                limits += [sp.oo if share == 0 else 1 / share for share, _ in shares.of(forcing)]
        return least(limits)

    def _has_gaussian_tails(self, block: list[int], state: State) -> bool:
        growth = self._shares(state).growth
        light = {*growth.normal, *(self.xs[j] for j in block)}
        return all(growth.of(entry) == BOUNDED for j in block for entry in self.rows[j][1:]) and all(
            self._is_linear(term) and term.free_symbols & set(self.xs) <= light for term in self._terms(block)
        )

    def _logarithm(self, j: int) -> Ito | None:
        """That of a positive coordinate which moves in proportion to itself."""
        drift, *noise = relative = [sp.expand_mul(entry / self.xs[j]) for entry in self.rows[j]]
        rests = any(end.axis == j for end in self.box.resting_ends)
        if rests or self.box.spans[j] != (ZERO, sp.oo) or sp.Tuple(*relative).has(self.xs[j]):
            return None
        return Ito(drift - sum(entry**2 for entry in noise) / sp.S(2), tuple(noise))

    def _exponentials(self, y: Ito, side: int, state: State) -> sp.Expr:
        """The limit of the moments of exp(-side·y). A drift with Gaussian tails does not lower it."""
        growth = self._shares(state).growth
        terms = ((term, growth.of(term)) for term in sp.Add.make_args(sp.expand(y.drift)))
        drift = sp.Add(*(term for term, size in terms if size != Size(normal=1)))
        y = Ito(-side * drift, tuple(-side * entry for entry in y.noise))
        axes = [j for j, x in enumerate(self.xs) if sp.Tuple(y.drift, *y.noise).has(x)]
        for j in axes:
            axes += [k for k in range(len(self.xs)) if self._drivers[j, k] and k not in axes]
        axes = [j for j in axes if not self.box.spans[j][0].is_infinite and self.box.spans[j][1].is_infinite]
        total = [sp.Add(*(self.rows[j][k] for j in axes)) for k in range(len(self.xs) + 1)]
        w = Ito(total[0], tuple(total[1:]))
        factors = tuple(self.xs[j] for j in axes)
        return exponential_moments(y, w, factors, growth, self.equation.T)

    def _with_block(self, block: list[int], state: State) -> State:
        """`state` knows the moments of the blocks that drive this one."""
        if (powers := self._powers(block, state)) is None:
            names = " and ".join(str(self.equation.x[j]) for j in block)
            return replace(
                state, fault=f"{names} may explode, by a drift or a noise of more than linear growth"
            )
        logarithm = self._logarithm(block[0]) if len(block) == 1 else None
        is_light = self._has_gaussian_tails(block, state)

        def known(end: End) -> End:
            if logarithm:
                limit = self._exponentials(logarithm, end.side, state)
                limit = powers if end.at.is_infinite and (limit == 0 or powers == sp.oo) else limit
                return replace(end, path_moments=limit, moments=limit)
            if not end.at.is_infinite:
                return end
            drift, *noise = self.rows[end.axis]
            steep = sp.oo if is_light else self._exponentials(Ito(drift, tuple(noise)), end.side, state)
            return replace(
                end, path_moments=powers, moments=powers, gaussian_tail=is_light, exponential_moments=steep
            )

        logs = list(state.logs)
        shares = self._shares(state)
        if logarithm:
            logs[block[0]] = all(map(shares.has_every_moment, (logarithm.drift, *logarithm.noise)))
        ends = tuple(known(end) if end.axis in block else end for end in state.ends)
        return replace(state, ends=ends, logs=tuple(logs))

    def state(self) -> State:
        ends = tuple(
            replace(e, path_moments=ZERO, moments=ZERO) if e.at.is_infinite else e for e in self.box.ends
        )
        state = replace(self.box, ends=ends, logs=(False,) * len(self.xs), fault=self.coefficient_fault())
        for block in self._drivers.strongly_connected_components():
            if not state.fault:
                state = self._with_block(block, state)
        if state.fault or state.resting_ends:
            return state
        drift, noise = tuple(row[0] for row in self.rows), sp.Matrix([row[1:] for row in self.rows])
        return replace(state, fills=is_elliptic(noise, drift, self.xs, self.region))


def coupled_state(equation: Equation, clock: Region) -> State:
    return _Coupled(equation, State(*invariant_box(equation, clock), fills=False), clock).state()
