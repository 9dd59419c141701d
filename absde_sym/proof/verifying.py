"""`verify`: prove or refute a problem's `exact`."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from numbers import Real
from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..inputs.problem import Problem, check_is_problem
from ..language.limits import is_singular
from . import reflection
from .algebra.cases import cases, is_rarely_zero, is_real
from .algebra.conditions import Conditions
from .algebra.hazards import hazards
from .algebra.normal_form import is_zero, reduced
from .algebra.points import sign_at
from .algebra.region import Region
from .claims import Claims, Identity
from .confinement import confinement
from .deadline import finishes_within
from .expectations.display import displayed_pde
from .hypotheses import missing_hypotheses
from .joins import joins, poles
from .pushes import Push
from .rounding import Rounding
from .verdict import Verdict, Witness
from .witnesses import Search, search, search_joins

DEFAULT_TIMEOUT = 20.0

_PROVED = "exact is smooth, solves the PDE and meets the terminal data"
_SOLVED = "exact solves the PDE and meets the terminal data"
_PROVED_REFLECTED = "exact solves the variational inequality and meets the terminal data"
_PROVED_EXERCISED = "exact solves the PDE, is reflected at each date of exercise and meets the terminal data"
_INEQUALITIES = {
    "obstacle": "exact lies between the obstacles",
    "pde": "the PDE holds off the obstacles, and its residual has the right sign on them",
    "smoothness": "an obstacle accounts for every kink and jump of exact",
    "terminal": "exact tends to the terminal data as the obstacles reflect it",
    "exercise": "exact takes its reflected value at each date of exercise",
}
_REASONS_SHOWN = 3
_GENERAL_SHARE = 1 / 4
"""Of the time limit, for proving again with symbolic parameters what is already proved."""


def _stated(claims: Claims) -> Iterator[Identity]:
    yield from confinement(claims)
    pde = (each for identity in claims.pde() for each in reflection.variational(claims, identity))
    for identity in chain(pde, reflection.terminal(claims), reflection.at_dates(claims)):
        # Inequalities between continuous functions reach the joins by themselves.
        expr = identity.push.amount if identity.push else identity.expr
        if not claims.state.fills and claims.has_join_in_space(expr):
            claims.blockers.append(
                "The generator or the terminal data has a join, and the state may stay on it, because its "
                "noise is not shown to be regular."
            )
        yield identity
    yield from joins(claims)
    yield from reflection.start(claims)
    yield from reflection.boundaries(claims)


def identities(claims: Claims) -> Iterator[Identity]:
    """Everything that must vanish."""
    if claims.equation.exercise is None or not reflection.has_blurred_date(claims):
        return _stated(claims)
    doubt = claims.blockers[-1]
    return (replace(identity, refutes=False, doubt=doubt) for identity in _stated(claims))


def is_shown(claims: Claims, identity: Identity) -> bool:
    """By exact algebra and certain signs alone."""
    whole = claims.region_of(identity)
    if identity.push:
        return all(push.holds(region) for push, region in identity.push.cases(whole))
    return all(is_zero(*case) for case in cases(identity.expr, whole))


def _all_that_can_refute(claims: Claims) -> Iterator[Identity]:
    yield from identities(claims)
    yield from poles(claims)
    yield from claims.pde_at_start()


def _is_certainly_not_zero(piece: sp.Expr, region: Region) -> bool:
    """Algebra sees a residual such as exp(-10**4) beside terms that cancel, which no precision does."""
    return not piece.has(sp.Integral) and is_rarely_zero(reduced(piece, region), region)


def _vanish(claims: Claims) -> bool:
    """Whether the normal form shows that every identity holds, for symbolic parameters."""
    if not all(is_shown(claims, identity) for identity in identities(claims)):
        return False
    # A rule may divide by a parameter, as the mean of a state that reverts at the rate k divides by k.
    divisors = [each for each in hazards(sp.Tuple(*claims.means)) if claims.conditions.covers(each.guard)]
    return all(is_real(each, claims.region) for each in divisors)


class _Inquiry:
    """Works on the problem at its given values. `verdict` is always what is known so far."""

    def __init__(self, problem: Problem, timeout: float) -> None:
        self.problem = problem
        self.rounding = Rounding(problem, _all_that_can_refute)
        self.unsettled: list[tuple[sp.Expr, Region]] = []
        """The cases that the normal form did not show to be zero."""
        equation = problem._equation
        reflected = _PROVED_REFLECTED if equation.exercise is None else _PROVED_EXERCISED
        self.proved = reflected if equation.has_obstacles else _PROVED
        reason = f"the time limit of {timeout:g} s ran out. Raise it with timeout=... (--timeout)."
        self.verdict = Verdict("undecided", reason, displayed_pde(problem._equation))

    def _conclude(self, **fields: Any) -> None:
        self.verdict = replace(self.verdict, **fields)

    def _refute(self, witness: Witness, residual: sp.Expr) -> None:
        reason = f"{witness}{f' in equation {witness.equation}' if self.problem.m > 1 else ''}."
        self._conclude(status="refuted", reason=reason, residual=residual, witness=witness)

    def _search(
        self, claims: Claims, identity: Identity, piece: sp.Expr, region: Region, push: Push | None = None
    ) -> Search | None:
        """None if the case is proved."""
        # Sampling comes first, to catch a wrong solution quickly and as a check on every proof.
        quick = Search()
        if not piece.has(sp.Integral):
            quick = search(claims, identity, piece, region, self.rounding.explains, thorough=False)
        if quick.witness:
            return quick
        if not (quick.excused or quick.unreachable) and (
            push.holds(region) if push else is_zero(piece, region)
        ):
            return None
        return search(claims, identity, piece, region, self.rounding.explains, thorough=True)

    def _settle(self, claims: Claims, identity: Identity) -> Witness | None:
        """Prove each case, or refute one. What is neither is noted."""
        if identity.push:
            return self._settle_push(claims, identity, identity.push)
        whole, unseen = claims.region_of(identity), []
        for piece, region in cases(identity.expr, whole):
            if (found := self._search(claims, identity, piece, region)) is None:
                continue
            if found.witness:
                return found.witness
            self.unsettled.append((piece, region))
            if not (found.zeros or found.excused or found.undefined or found.unreachable):
                unseen.append(piece)
            elif (
                found.zeros
                and not (found.unreachable or self.rounding.has_floats)
                and _is_certainly_not_zero(piece, region)
            ):
                claims.blockers.append(
                    f"The residual of the {identity.condition} condition is not zero, but is too small to "
                    "evaluate at any point that was tried."
                )
            self._note(claims, identity, found)
        # No point was found in those cases, which may never occur. So try the identity everywhere.
        found = (
            search(claims, identity, identity.expr, whole, self.rounding.explains, True) if unseen else None
        )
        if found and not found.witness:
            self._note(claims, identity, found)
            if not (found.zeros or found.excused):
                claims.blockers.append(f"{str(claims.shown(unseen[0]))[:200]} could not be evaluated.")
            # Those cases are not zero, or the normal form would say so, and simplifying them is slow.
            claims.gaps.append("A branch that was never met could not be ruled out.")
        return found.witness if found else None

    def _lacks_only_equality(self, claims: Claims, identity: Identity, push: Push, region: Region) -> bool:
        """Whether every inequality is proved, and the amount is zero wherever it is tried."""
        if push.amount == 0 or _is_certainly_not_zero(push.amount, region) or not push.stays_inside(region):
            return False
        plain = replace(identity, expr=push.amount, refutes=False, push=None)
        found = search(claims, plain, push.amount, region, self.rounding.explains, thorough=True)
        return bool(found.zeros) and not found.unreachable

    def _settle_push(self, claims: Claims, identity: Identity, stated: Push) -> Witness | None:
        """As `_settle`, but an inequality that merely holds wherever it was tried leaves it undecided."""
        whole, is_open = claims.region_of(identity), False
        for push, region in stated.cases(whole):
            if (found := self._search(claims, identity, push.residual, region, push)) is None:
                continue
            if found.witness:
                return found.witness
            self._note(claims, identity, found)
            self.unsettled.append((push.amount, region))
            if not (found.excused or found.unreachable):
                is_open = is_open or not self._lacks_only_equality(claims, identity, push, region)
        if not is_open:
            return None
        claims.blockers.append(
            f"No rule proves that {_INEQUALITIES[identity.condition]}, and no point shows otherwise."
        )
        return search(claims, identity, identity.expr, whole, self.rounding.explains, thorough=True).witness

    @staticmethod
    def _note(claims: Claims, identity: Identity, found: Search) -> None:
        if found.undefined is not None:
            claims.blockers.append(f"{str(claims.shown(found.undefined))[:200]} is not real everywhere.")
        if found.unreachable:
            claims.blockers.append(
                identity.doubt
                or f"The {identity.condition} condition fails, but only at points that the state is not "
                "shown to reach."
            )

    def _is_refuted(self, claims: Claims) -> bool:
        residuals: list[sp.Expr] = []
        for identity in identities(claims):
            if identity.condition == "pde" and len(residuals) < self.problem.m:
                residuals.append(claims.shown(identity.expr))
                if self.verdict.residual is None or claims.regime == claims.whole.regime0:
                    self._conclude(residual=self._column(residuals))
            if witness := self._settle(claims, identity):
                self._refute(witness, claims.shown(identity.expr))
                return True
        return False

    def _has_hidden_fault(self, claims: Claims) -> bool:
        """A last look for a pole, for a kink that has no closed form, or for a fault at the very start."""
        for start in claims.pde_at_start():
            found = search(claims, start, start.expr, claims.region_of(start), self.rounding.explains, False)
            if found.witness:
                self._refute(found.witness, claims.shown(claims.residuals[start.equation]))
                return True
        for pole in poles(claims):
            found = search(claims, pole, pole.expr, claims.region_of(pole), self.rounding.explains, True)
            if found.witness:
                self._refute(found.witness, claims.shown(claims.exact[pole.equation]))
                return True
        if kink := search_joins(claims):
            self._refute(kink[0], claims.shown(kink[1]))
        return kink is not None

    def _column(self, entries: list[sp.Expr]) -> sp.Expr:
        return entries[0] if self.problem.m == 1 else sp.ImmutableMatrix(entries)

    def run(self) -> None:
        claims = Claims(self.problem._equation, self.problem.parameters)
        regimes = claims.in_each_regime()
        if any(map(self._is_refuted, regimes)):
            return
        if missing := [*claims.blockers, *missing_hypotheses(regimes)]:
            shown = not (claims.blockers or self.unsettled)
            solved = self.proved if claims.whole.has_obstacles else _SOLVED
            lead = [f"{solved}, but may not solve the BSDE."] * shown
            self._conclude(reason=" ".join(lead + list(dict.fromkeys(missing))[:_REASONS_SHOWN]))
            any(map(self._has_hidden_fault, regimes))
            return
        doubts = [self.rounding.in_words()] * bool(self.rounding.blamed) + claims.gaps
        why = doubts[0] if doubts else "No proof was found."
        precision = "zero or nearly so" if self.rounding.blamed else "zero at high precision"
        self._conclude(
            status="numerical", reason=f"every residual is {precision} wherever it was tried. {why}"
        )
        if not doubts and all(
            not is_singular(piece) and is_zero(sp.simplify(piece, doit=False), part)
            for piece, part in self.unsettled
        ):
            given = bool(self.problem.parameters)
            self._conclude(
                status="proved",
                reason=self.proved + (" for the given parameter values." if given else "."),
                residual=self._column([sp.S.Zero] * self.problem.m),
                scope="given values" if given else "general",
            )

    def generalize(self) -> None:
        """Prove it again for symbolic parameters: as declared, then with more and more conditions."""
        given = self.problem.parameters
        free = {s: sp.Dummy(s.name, **{**s.assumptions0, "real": True}) for s in given}
        signs = {s: sign_at(value, {}) for s, value in given.items() if not free[s].is_nonzero}
        signed = free | {
            s: sp.Dummy(s.name, **{**s.assumptions0, "positive" if sign > 0 else "negative": True})
            for s, sign in signs.items()
            if sign
        }
        for symbols, eager in [(free, False), (free, True)] + [(signed, True)] * (signed != free):
            conditions = Conditions({symbols[s]: value for s, value in given.items()}, eager)
            if self._holds_for(symbols, conditions):
                limits = f" with {', '.join(words)}" if (words := conditions.in_words()) else ""
                names = ", ".join(map(str, given))
                reason = f"{self.proved} for all values of {names}{limits} for which the problem is defined."
                self._conclude(scope="general", reason=reason)
                return

    def _holds_for(self, symbols: Mapping[sp.Symbol, sp.Expr], conditions: Conditions) -> bool:
        claims = Claims(self.problem._equation, symbols, conditions)
        if claims.state.fault:
            return False
        regimes = claims.in_each_regime()
        return all(map(_vanish, regimes)) and not (
            claims.blockers or missing_hypotheses(regimes) or claims.gaps
        )


def verify(problem: Problem, *, timeout: float = DEFAULT_TIMEOUT) -> Verdict:
    """Check that `exact` solves the BSDE, within `timeout` seconds.

    The status is "proved", "refuted" (with a witness that the state can reach), "numerical" (every
    residual is zero at high precision wherever tried, or within the rounding of the problem's floats)
    or "undecided".
    """
    check_is_problem(problem)
    if problem._equation.exact is None:
        raise ProblemError("The problem has no exact solution to verify. Give one with exact=...")
    if not isinstance(timeout, Real) or not float(timeout) > 0:
        raise ProblemError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    deadline, inquiry = time.monotonic() + timeout, _Inquiry(problem, timeout)
    finishes_within(timeout, inquiry.run)
    if inquiry.verdict.scope == "given values":
        finishes_within(min(deadline - time.monotonic(), _GENERAL_SHARE * timeout), inquiry.generalize)
    return inquiry.verdict
