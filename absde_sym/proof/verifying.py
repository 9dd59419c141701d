"""`verify`: prove or refute a problem's `exact`."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import sympy as sp

from ..errors import ProblemError
from ..inputs.problem import Problem, check_is_problem
from ..language.limits import is_singular
from .algebra.cases import cases, is_rarely_zero
from .algebra.normal_form import is_zero, reduced
from .algebra.points import OutOfRange
from .algebra.region import Region
from .claims import Claims, Identity
from .deadline import finishes_within
from .expectations.display import displayed_pde
from .generalizing import general_conditions
from .hypotheses import missing_hypotheses
from .identities import identities
from .joins import poles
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


def _all_that_can_refute(claims: Claims) -> Iterator[Identity]:
    yield from identities(claims)
    yield from poles(claims)
    yield from claims.pde_at_start()


def _is_certainly_not_zero(piece: sp.Expr, region: Region) -> bool:
    """Algebra sees a residual such as exp(-10**4) beside terms that cancel, which no precision does."""
    return not piece.has(sp.Integral) and is_rarely_zero(reduced(piece, region), region)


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

    def _search_whole(self, claims: Claims, identity: Identity, thorough: bool = True) -> Search:
        """Without splitting the identity into cases."""
        region = claims.region_at(identity.fixed)
        return search(claims, identity, identity.expr, region, self.rounding.explains, thorough)

    def _search_case(
        self, claims: Claims, identity: Identity, piece: sp.Expr, region: Region, push: Push | None = None
    ) -> Search | None:
        """None if the case is proved."""
        # Sampling comes first, to catch a wrong solution quickly and as a check on every proof.
        quick = Search()
        if not piece.has(sp.Integral):
            quick = search(claims, identity, piece, region, self.rounding.explains, thorough=False)
        if quick.witness:
            return quick
        has_failed = quick.excused or quick.unreachable
        if not has_failed and (push.holds(region) if push else is_zero(piece, region)):
            return None
        return search(claims, identity, piece, region, self.rounding.explains, thorough=True)

    def _settle(self, claims: Claims, identity: Identity) -> Witness | None:
        """Prove each case, or refute one. What is neither is noted."""
        if identity.push:
            return self._settle_push(claims, identity, identity.push)
        unseen = []
        for piece, region in cases(identity.expr, claims.region_at(identity.fixed)):
            if (found := self._search_case(claims, identity, piece, region)) is None:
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
        if not unseen:
            return None
        # No point was found in those cases, which may never occur. So try the identity everywhere.
        found = self._search_whole(claims, identity)
        if not found.witness:
            self._note(claims, identity, found)
            if not (found.zeros or found.excused):
                claims.blockers.append(f"{str(claims.shown(unseen[0]))[:200]} could not be evaluated.")
            # Those cases are not zero, or the normal form would say so, and simplifying them is slow.
            claims.gaps.append("A branch that was never met could not be ruled out.")
        return found.witness

    def _lacks_only_equality(self, claims: Claims, identity: Identity, push: Push, region: Region) -> bool:
        """Whether every inequality is proved, and the amount is zero wherever it is tried."""
        if push.amount == 0 or _is_certainly_not_zero(push.amount, region) or not push.stays_inside(region):
            return False
        plain = replace(identity, expr=push.amount, refutes=False, push=None)
        found = search(claims, plain, push.amount, region, self.rounding.explains, thorough=True)
        return bool(found.zeros) and not found.unreachable

    def _settle_push(self, claims: Claims, identity: Identity, stated: Push) -> Witness | None:
        """As `_settle`, but an inequality that merely holds wherever it was tried leaves it undecided."""
        is_open = False
        for push, region in stated.cases(claims.region_at(identity.fixed)):
            if (found := self._search_case(claims, identity, push.residual, region, push)) is None:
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
        return self._search_whole(claims, identity).witness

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
            if witness := self._search_whole(claims, start, thorough=False).witness:
                self._refute(witness, claims.shown(claims.residuals[start.equation]))
                return True
        for pole in poles(claims):
            if witness := self._search_whole(claims, pole).witness:
                self._refute(witness, claims.shown(claims.exact[pole.equation]))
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
            for each in regimes:
                if self._has_hidden_fault(each):
                    break
        else:
            self._conclude_without_fault(claims)

    def _conclude_without_fault(self, claims: Claims) -> None:
        """The verdict is numerical until `simplify`, which may not finish, settles the last cases."""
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
        if (conditions := general_conditions(self.problem)) is not None:
            words = conditions.in_words()
            limits = f" with {', '.join(words)}" if words else ""
            names = ", ".join(map(str, self.problem.parameters))
            reason = f"{self.proved} for all values of {names}{limits} for which the problem is defined."
            self._conclude(scope="general", reason=reason)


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
    deadline = time.monotonic() + timeout
    inquiry = _Inquiry(problem, timeout)
    try:
        finishes_within(timeout, inquiry.run)
    except OutOfRange as fault:
        return replace(inquiry.verdict, status="undecided", reason=f"{fault} Rescale the problem.")
    if inquiry.verdict.scope == "given values":
        with suppress(OutOfRange):
            finishes_within(min(deadline - time.monotonic(), _GENERAL_SHARE * timeout), inquiry.generalize)
    return inquiry.verdict
