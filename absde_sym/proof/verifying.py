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
from ..kernels.enclosure import Interval
from ..language.limits import is_singular
from .claims import Claims, Identity, state_spans
from .deadline import finishes_within
from .normal_form import is_zero
from .region import Region, Span, cases, sign_at
from .residual import displayed_pde
from .sampling import Point, sample
from .verdict import Verdict, Witness

DEFAULT_TIMEOUT = 20.0


class _Inquiry:
    """Works on the problem at its given values. `verdict` is always what is known so far."""

    def __init__(self, problem: Problem, timeout: float) -> None:
        self.problem = problem
        self.spans: list[Span] = []
        reason = f"the time limit of {timeout:g} s ran out. Raise it with timeout=... (--timeout)."
        self.verdict = Verdict("undecided", reason, displayed_pde(problem._equation))

    def _conclude(self, **fields: Any) -> None:
        self.verdict = replace(self.verdict, **fields)

    def _refute(self, claims: Claims, identity: Identity, found: tuple[Point, Interval]) -> None:
        point, value = found
        point = point | {symbol: root.xreplace(point) for symbol, root in identity.fixed.items()}
        witness = Witness({claims.outward.get(s, s): point[s] for s in claims.region.spans})
        witness.condition, witness.equation = identity.condition, identity.equation
        witness.value = sp.Float(sp.Float(value.mid._mpi_[0], 30), 6)
        reason = f"{witness}{f' in equation {identity.equation}' if len(claims.exact) > 1 else ''}."
        if abs(witness.value) < 1e-11 and any(
            n.q > 10**10 and abs(n.p) > 10**10 for n in identity.expr.atoms(sp.Rational)
        ):
            reason += (
                " That may be the rounding of a float such as 1/3 or exp(0.5). If so, write Rational(1, 3) "
                "or exp(Rational(1, 2)), or make the number a parameter."
            )
        self._conclude(status="refuted", reason=reason, residual=claims.shown(identity.expr), witness=witness)

    def _open_cases(self, claims: Claims, identity: Identity) -> list[tuple[sp.Expr, Region]] | None:
        """The cases that the normal form does not settle, or None after a refutation."""
        unsettled = []
        for piece, region in cases(identity.expr, claims.region_of(identity)):
            # Sampling comes first, to catch a wrong solution quickly and as a check on every proof.
            samples = sample(piece, region, 2, thorough=False) if not piece.has(sp.Integral) else None
            if (samples is None or samples.witness is None) and is_zero(piece, region):
                if samples and samples.undefined:
                    claims.obstacles.append(f"{claims.shown(samples.undefined[1])} is not real everywhere.")
                continue
            samples = samples if samples and samples.witness else sample(piece, region, 12, thorough=True)
            if samples.witness:
                self._refute(claims, identity, samples.witness)
                return None
            if samples.undefined or not samples.zeros:
                culprit = claims.shown(samples.undefined[1] if samples.undefined else piece)
                claims.obstacles.append(
                    f"In one case, {str(culprit)[:200]} could not be evaluated as a real number."
                )
            unsettled.append((piece, region))
        return unsettled

    def _pde(self, claims: Claims) -> Iterator[Identity]:
        found = claims.pde(substituted=False)
        if self.problem.parameters and (not found or any(is_singular(identity.expr) for identity in found)):
            claims.obstacles.clear()
            found = claims.pde(substituted=True)
        if found:
            residuals = [claims.shown(identity.expr) for identity in found]
            self._conclude(residual=residuals[0] if len(found) == 1 else sp.ImmutableMatrix(residuals))
        yield from found

    def run(self) -> None:
        self.spans = state_spans(self.problem)
        claims = Claims(self.problem._equation, self.spans, self.problem.parameters)
        unsettled = []
        for identity in chain(self._pde(claims), claims.terminal(), claims.joins()):
            if (more := self._open_cases(claims, identity)) is None:
                return
            unsettled += more
        claims.check_regularity()
        claims.check_generator_is_real()
        if claims.obstacles:
            self._conclude(reason=" ".join(list(dict.fromkeys(claims.obstacles))[:3]))
            return
        why = claims.gaps[0] if claims.gaps else "No proof was found."
        self._conclude(
            status="numerical",
            reason=f"every residual is zero at high precision wherever it was tried. {why}",
        )
        if not claims.gaps and all(
            is_zero(sp.simplify(piece, doit=False), region) for piece, region in unsettled
        ):
            reason = "exact is smooth, solves the PDE and meets the terminal data"
            scope, suffix = (
                ("given values", " for the given parameter values.")
                if self.problem.parameters
                else ("general", ".")
            )
            zero = sp.S.Zero if self.problem.m == 1 else sp.ImmutableMatrix.zeros(self.problem.m, 1)
            self._conclude(status="proved", reason=reason + suffix, residual=zero, scope=scope)

    def generalize(self) -> None:
        """Prove it again for symbolic parameters: as declared, or else with the signs of their values."""
        free = {s: sp.Dummy(s.name, **{**s.assumptions0, "real": True}) for s in self.problem.parameters}
        signs = {
            s: sign
            for s, value in self.problem.parameters.items()
            if (sign := sign_at(value, {})) and not free[s].is_nonzero
        }
        signed = free | {
            s: sp.Dummy(s.name, **{"positive" if sign > 0 else "negative": True}) for s, sign in signs.items()
        }
        limits = " with " + ", ".join(f"{s} {'>' if sign > 0 else '<'} 0" for s, sign in signs.items())
        for values, condition in [(free, "")] + [(signed, limits)] * bool(signs):
            if self._holds_for(values):
                general = f"for all values of {', '.join(map(str, free))}{condition} for which it is defined"
                self._conclude(
                    scope="general",
                    reason=self.verdict.reason.replace("for the given parameter values", general),
                )
                return

    def _holds_for(self, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
        claims = Claims(self.problem._equation, self.spans, values)
        for identity in chain(claims.pde(substituted=False), claims.terminal(), claims.joins()):
            if not all(is_zero(*case) for case in cases(identity.expr, claims.region_of(identity))):
                return False
        claims.check_regularity()
        return not claims.obstacles and not claims.gaps


def verify(problem: Problem, *, timeout: float = DEFAULT_TIMEOUT) -> Verdict:
    """Check `exact` against the anticipated PDE, the terminal data and smoothness, within `timeout` seconds.

    The status is "proved", "refuted" (with a witness), "numerical" (zero at high precision wherever
    tried, but not proved) or "undecided".
    """
    check_is_problem(problem)
    if problem._equation.exact is None:
        raise ProblemError("The problem has no exact solution to verify. Give one with exact=...")
    if not isinstance(timeout, Real) or not float(timeout) > 0:
        raise ProblemError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    deadline, inquiry = time.monotonic() + timeout, _Inquiry(problem, timeout)
    finishes_within(timeout, inquiry.run)
    if inquiry.verdict.scope == "given values":
        finishes_within(min(deadline - time.monotonic(), timeout / 4), inquiry.generalize)
    return inquiry.verdict
