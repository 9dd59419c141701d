"""From a plan to the engine's records, with a kernel for each expression."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from ..engine.expectations.distributed import DistributedDelay
from ..engine.expectations.generator import Program
from ..engine.expectations.joint import Joint
from ..engine.expectations.product import Product
from ..engine.expectations.shortfall import Shortfall
from ..engine.expectations.term import Term
from ..kernels.kernel import Kernel, Signature
from ..kernels.rewriting import explicit_parts
from ..language.branches import Branch, branched, readable
from ..language.delays import CUTOFF
from ..language.equation import Equation, Vector
from ..language.integrals import peel
from ..language.symbols import t
from .landmarks import clock_landmarks
from .plan import Distributed, Expectation, Plan
from .slots import Slot, in_slots, slot_at
from .split import later_times
from .switches import compile_switches


@dataclass(frozen=True)
class Reader:
    """Kernels for an expression in later values.

    Rough terminal data is substituted where a time lies at or after T. A function of its values on the
    grid would see the ripples around each kink.
    """

    expr: sp.Expr
    signature: Signature
    slots: tuple[Slot, ...]
    rough_terminal: Vector | None
    state: tuple[sp.Symbol, ...]
    values: tuple[float, ...] = ()
    compiled: dict[tuple[bool, ...], Kernel] = field(default_factory=dict, repr=False)
    bound: dict[tuple[bool, ...], Kernel] = field(default_factory=dict, repr=False)

    def given(self, values: tuple[float, ...]) -> "Reader":
        return replace(self, values=values, bound={})

    def __call__(self, after: tuple[bool, ...]) -> Kernel:
        key = after if self.rough_terminal else ()
        if key not in self.bound:
            if key not in self.compiled:
                self.compiled[key] = Kernel([self._substituted(key)], self.signature, "generator")
            self.bound[key] = self.compiled[key].given(self.values)
        return self.bound[key]

    def _substituted(self, after: tuple[bool, ...]) -> sp.Expr:
        known: dict[sp.Symbol, sp.Expr] = {}
        for slot in (slot for slot, is_after in zip(self.slots, after) if is_after):
            shift = {t: slot.time, **dict(zip(self.state, slot.x))}
            known |= {
                symbol: data.xreplace(shift) for symbol, data in zip(slot.field, self.rough_terminal or ())
            }
        return self.expr.xreplace(known)


@dataclass(frozen=True)
class Lowering:
    equation: Equation
    rough_terminal: Vector | None
    rough: bool
    """Whether anything in the problem has a kink or a jump in space."""

    def program(self, plan: Plan) -> Program:
        equation = self.equation
        now = slot_at(equation, t, equation.x)
        signature = Signature(equation.parameters, plan.clocks, equation.x, now.field)
        terms: list[Term] = []
        for term in plan.terms:
            if isinstance(term, Distributed):
                terms.append(self._distributed(term, plan))
            else:
                terms.append(
                    self._product(term, plan) if term.splits else self._joint(term, plan, now, signature)
                )
            signature = replace(signature, fields=(*signature.fields, term.symbol))
        return Program(
            tuple(terms), Kernel([in_slots(expr, [now]) for expr in plan.exprs], signature, "generator")
        )

    def _timed(self, exprs: Sequence[sp.Expr], clocks: tuple[sp.Symbol, ...]) -> Kernel:
        return Kernel(
            [branched(expr) for expr in exprs], Signature(self.equation.parameters, clocks), "delay"
        )

    def _product(self, term: Expectation, plan: Plan) -> Product:
        equation, times, factors = self.equation, later_times(term.integrand), []
        for time in times:
            slot = slot_at(equation, time, equation.x)
            own = [
                arg for arg in sp.Mul.make_args(term.integrand) if (later_times(arg) or times[:1]) == [time]
            ]
            signature = Signature(equation.parameters, plan.clocks, equation.x, slot.field)
            factors.append(
                Reader(in_slots(sp.Mul(*own), [slot]), signature, (slot,), self.rough_terminal, equation.x)
            )
        return Product(self._timed(times, plan.clocks), tuple(factors))

    def _joint(self, term: Expectation, plan: Plan, now: Slot, signature: Signature) -> Joint:
        times = later_times(term.integrand)
        slots = tuple(slot_at(self.equation, time) for time in times)
        integrand = in_slots(term.integrand, [now, *slots])
        uses_present = bool(integrand.free_symbols & {*signature.space, *signature.fields})
        signature = replace(
            signature, fields=(*signature.fields, *(s for slot in slots for s in (*slot.x, *slot.field)))
        )
        reader = Reader(integrand, signature, slots, self.rough_terminal, self.equation.x)
        common = self._timed(times, plan.clocks), readable(term.integrand), reader, uses_present
        return Joint(*common) if term.level is None else Shortfall(*common, self._timed([term.level], ()))

    def _distributed(self, term: Distributed, plan: Plan) -> DistributedDelay:
        inner = [each for each in term.plan.terms if isinstance(each, Expectation)]
        times = later_times(sp.Tuple(*(each.integrand for each in inner)))
        roots = any(
            not power.exp.is_Integer
            for expr in term.plan.exprs
            for power in expr.atoms(sp.Pow)
            if power.free_symbols
        )
        singular = self.rough or roots or not all(each.splits for each in inner)
        (integrand, r, low, high), clocks = peel(term.integral), term.plan.clocks
        arrivals, known = [branched(time) for time in times], {*clocks, *self.equation.parameters}
        curved, weights = (
            [part for part in parts if part.has(r) and (part.has(Branch) or part.diff(r).has(r))]
            for parts in (arrivals, explicit_parts(integrand, known))
        )
        signature = Signature(self.equation.parameters, clocks)
        return DistributedDelay(
            label=readable(term.integral),
            limits=self._timed([low, high], plan.clocks),
            arrivals=self._timed(times, clocks),
            program=self.program(term.plan),
            switches=compile_switches([integrand], self.equation, clocks),
            endless=(low.has(CUTOFF), high.has(CUTOFF)),
            singular=singular,
            curved=bool(curved),
            weights=Kernel([*weights, *curved], signature, "delay", strict=False),
            marks=clock_landmarks([*weights, *curved], signature),
        )
