"""From a plan to the engine's records, with a kernel for each expression."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..engine.expectations.distributed import DistributedDelay
from ..engine.expectations.generator import Program
from ..engine.expectations.joint import Joint
from ..engine.expectations.marks import OverMarks
from ..engine.expectations.product import Product
from ..engine.expectations.shortfall import Shortfall
from ..engine.expectations.term import Term
from ..engine.expectations.value_at_risk import ValueAtRisk
from ..kernels.kernel import Kernel, Signature
from ..kernels.rewriting import explicit_parts
from ..language.branches import Branch, branched, readable
from ..language.delays import CUTOFF
from ..language.equation import Equation
from ..language.integrals import peel
from ..language.symbols import CVaR, Value, VaR, t
from .landmarks import clock_landmarks
from .marks import changing_marks, check_draws, details, draws
from .plan import Distributed, Expectation, Plan
from .readers import Reader, RoughTerminal
from .slots import Slot, in_components, in_slots, layout_of, slot_at
from .split import later_times
from .switches import compile_switches, drawn_distances

_RISKS = {CVaR: Shortfall, VaR: ValueAtRisk}


def _nonlinear(exprs: Iterable[sp.Expr], variable: sp.Symbol) -> list[sp.Expr]:
    return [e for e in exprs if e.has(variable) and (e.has(Branch) or e.diff(variable).has(variable))]


@dataclass(frozen=True)
class Lowering:
    equation: Equation
    rough_terminal: RoughTerminal | None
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
            elif term.splits:
                terms.append(self._product(term, plan))
            else:
                terms.append(self._joint(term, plan, now, signature))
            signature = replace(signature, fields=(*signature.fields, *term.symbols))
        exprs = [
            in_slots(in_components(expr, equation, regime), [now])
            for expr, regime in zip(plan.exprs, plan.regimes)
        ]
        return Program(tuple(terms), Kernel(exprs, signature, "generator"))

    def _timed(self, exprs: Sequence[sp.Expr], clocks: tuple[sp.Symbol, ...]) -> Kernel:
        return Kernel(
            [branched(expr) for expr in exprs], Signature(self.equation.parameters, clocks), "delay"
        )

    def _product(self, term: Expectation, plan: Plan) -> Product:
        equation = self.equation
        times = later_times(term.integrand)
        factors = []
        for time in times:
            slot = slot_at(equation, time, equation.x)
            own = [
                arg for arg in sp.Mul.make_args(term.integrand) if (later_times(arg) or times[:1]) == [time]
            ]
            signature = Signature(equation.parameters, plan.clocks, equation.x, slot.field)
            factors.append(Reader(sp.Mul(*own), equation, signature, (slot,), self.rough_terminal))
        return Product(self._timed(times, plan.clocks), tuple(factors))

    def _joint(self, term: Expectation, plan: Plan, now: Slot, signature: Signature) -> Term:
        equation, integrand = self.equation, term.integrand
        sources = tuple(sorted(draws(integrand, equation)))
        times = later_times(integrand) or [t]
        now = replace(now, drawn=slot_at(equation, t, equation.x, sources).drawn)
        slots = tuple(slot_at(equation, time, None, sources) for time in times)
        uses_present = integrand.has(*signature.space, *signature.fields, *changing_marks(equation))
        uses_present |= times == [t] or any(value.time == t for value in integrand.atoms(Value))
        later = (symbol for slot in slots for symbol in (*slot.x, *slot.values))
        signature = replace(signature, fields=(*signature.fields, *now.drawn, *later))
        reader = Reader(integrand, equation, signature, slots, self.rough_terminal, now, term.regime, sources)
        arrivals = self._timed(times, plan.clocks)
        steady = self._is_steady(integrand, plan)
        common = arrivals, readable(integrand), reader, uses_present, term.regime, steady
        joint = Joint(*common)
        if term.risk:
            level = self._timed([term.risk.level], ())
            joint = _RISKS[term.risk.measure](*common, level, *self._gains(term.symbols[0], plan))
        if not sources:
            return joint
        check_draws(equation, integrand, term.risk.measure if term.risk else None, uses_present)
        return OverMarks(
            arrivals,
            joint,
            layout_of(equation),
            sources,
            tuple(details(integrand, equation, k) for k in sources),
            tuple(
                replace(joint, integrand=replace(reader, expr=each, compiled={}, bound={}))
                for each in drawn_distances(integrand, equation)
            ),
        )

    def _gains(self, symbol: sp.Symbol, plan: Plan) -> tuple[bool, Kernel | None]:
        """Whether the generator is linear in a term that nothing else uses, and its slopes if constant."""
        inner = (each.integrand for each in plan.terms if isinstance(each, Expectation))
        switching = (branch.args[0] for branch in sp.Tuple(*plan.exprs).atoms(Branch))
        slopes = sp.Tuple(*(expr.diff(symbol) for expr in plan.exprs))
        if sp.Tuple(*inner, *switching, *slopes).has(symbol):
            return False, None
        constant = slopes.free_symbols <= set(self.equation.parameters) and not slopes.has(Value)
        return True, self._timed(slopes, ()) if constant and len(plan.clocks) == 1 else None

    def _is_steady(self, integrand: sp.Expr, plan: Plan) -> bool:
        """Whether no clock is left in its kernels, where rough terminal data may stand for a later value."""
        explicit = integrand.xreplace({value: sp.Dummy() for value in integrand.atoms(Value)})
        terminal = self.rough_terminal.field if self.rough_terminal else ()
        landings = (each.exprs for regime in self.equation.regimes for each in regime.jumps)
        return not sp.Tuple(explicit, *terminal, *landings).has(*plan.clocks)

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
        integrand, r, low, high = peel(term.integral)
        clocks = term.plan.clocks
        curved = _nonlinear(map(branched, times), r)
        weights = _nonlinear(explicit_parts(integrand, {*clocks, *self.equation.parameters}), r)
        signature = Signature(self.equation.parameters, clocks)
        return DistributedDelay(
            label=readable(term.integral),
            limits=self._timed([low, high], plan.clocks),
            arrivals=self._timed(times, clocks),
            program=self.program(term.plan),
            switches=compile_switches([(integrand, term.plan.regimes[0])], self.equation, clocks),
            endless=(low.has(CUTOFF), high.has(CUTOFF)),
            singular=singular,
            curved=bool(curved),
            weights=Kernel([*weights, *curved], signature, "delay", strict=False),
            marks=clock_landmarks([*weights, *curved], signature),
        )
