"""What must hold for the generator to be real along a claimed solution, before any terms can cancel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from ...compiler.split import later_times
from ...language.branches import Branch, branched
from ...language.equation import Vector
from ...language.symbols import Change, StateValue, Value, t
from ..algebra.hazards import Hazard, hazards
from ..algebra.points import Span
from ..algebra.provisos import Provisos
from ..states.dynamics import onward
from ..states.marks import outcomes, spans_of
from .fields import component
from .residual import Substitution


@dataclass(frozen=True)
class _Survey:
    """Each symbol that it leaves free in a guard joins the `spans`."""

    substitution: Substitution
    spans: dict[sp.Symbol, Span]

    def _later_state(self) -> Vector:
        later = self.substitution.new_state()
        self.spans.update(zip(later, self.substitution.state.spans))
        return later

    def guards_along(self, guard: sp.Expr) -> Iterator[sp.Expr]:
        """One for each path of the regimes and each outcome of the finite marks."""
        equation, regime, now = self.substitution.equation, self.substitution.regime, self.substitution.now
        guard = self.substitution.explicit(guard.xreplace(dict(zip(equation.x, now))))
        states = {t: now} | {time: self._later_state() for time in later_times(guard)}
        for path in product([regime], *[onward(equation, regime)] * (len(states) - 1)):
            along, noises = self.substitution.fields.along(guard, states, dict(zip(states, path)))
            self.spans.update(spans_of(noises))
            for values, _ in outcomes(noises):
                yield along.xreplace(values).xreplace(dict(zip(now, equation.x)))

    def terminal_hazards(self, value: Value) -> Iterator[Hazard]:
        """Those of the terminal data where a later value reads it."""
        equation = self.substitution.equation
        named = [value.regime] if isinstance(value, Change) and value.regime >= 0 else []
        shift = {t: value.time, **dict(zip(equation.x, self._later_state()))}
        for regime in dict.fromkeys(onward(equation, self.substitution.regime) + named):
            _, after = self.substitution.fields.of(regime)
            for hazard in hazards(after[component(value)]):
                yield replace(hazard, guard=Branch(equation.T - value.time, 1, hazard.guard.xreplace(shift)))

    def state_hazards(self, value: Value) -> Iterator[Hazard]:
        """Those of the state's coefficients after T, up to the time that a later value reads."""
        equation, affine = self.substitution.equation, self.substitution.state.affine
        entries = (*affine.slope, *affine.offset, *affine.noise) if affine else ()
        if not equation.is_diffusion:
            own = equation.regimes[self.substitution.regime]
            entries = own.drift + own.diffusion
        beyond = value.time - equation.T
        for hazard in hazards(sp.Tuple(*map(branched, entries))):
            if hazard.guard.has(t):
                share = sp.Dummy(positive=True)
                self.spans[share] = sp.S.Zero, sp.S.One
                for time in equation.T + share * beyond, value.time:
                    guard = Branch(beyond, hazard.guard.xreplace({t: time}), 1)
                    yield replace(hazard, guard=guard, everywhere=True)


def generator_hazards(substitution: Substitution) -> tuple[list[Hazard], dict[sp.Symbol, Span]]:
    """With the range of each later state, mark and variable of a distributed delay that they leave free."""
    generator = sp.Tuple(*map(branched, substitution.equation.regimes[substitution.regime].generator))
    spans: dict[sp.Symbol, Span] = {}
    for variable, low, high in (limit for each in generator.atoms(sp.Integral) for limit in each.limits):
        # Integrals share the names of their variables, so each range must hold all of them.
        ends = [low, high, *spans.get(variable, ())]
        spans[variable] = sp.Min(*ends), sp.Max(*ends)
    # The expectations in a guard are among those already taken, and add no proviso.
    survey = _Survey(replace(substitution, provisos=Provisos()), spans)
    found = [replace(h, guard=guard) for h in hazards(generator) for guard in survey.guards_along(h.guard)]
    for value in sorted(generator.atoms(Value), key=sp.default_sort_key):
        if value.time == t:
            continue
        if not isinstance(value, StateValue):
            found += survey.terminal_hazards(value)
        found += survey.state_hazards(value)
    return found, spans
