"""X, Y, Z and U as functions of the time, the state, the regime and the marks, from a claimed solution."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from ...language.branches import Branch, branched
from ...language.equation import Equation, Vector
from ...language.limits import given_data, terminal_data
from ...language.symbols import Change, StateValue, Value, t
from ..algebra.no_rule import NoRule
from ..algebra.points import Point
from ..states.marks import Noise, standardized

States = Mapping[sp.Expr, Vector]
"""The symbols of the state at each time."""
Regimes = Mapping[sp.Expr, int]
"""The regime at each time."""


def component(value: Value) -> int:
    """The place among the fields of what `value` reads. U reads Y."""
    return int(value.args[1]) if isinstance(value, Change) else value.component


def _passes_every_time(time: sp.Expr) -> bool:
    """Whether a later time certainly rests on no one value, such as T, as t moves."""
    if time.has(Branch) or not time.is_polynomial(t):
        return False
    return any(weight.is_nonzero for weight in sp.Poly(time, t).all_coeffs()[:-1])


@dataclass(frozen=True)
class Fields:
    equation: Equation
    _known: dict[tuple[int, bool], tuple[Vector, Vector]] = field(default_factory=dict)

    def of(self, regime: int, reflected: bool = True) -> tuple[Vector, Vector]:
        """The components of Y and Z before T, and from T on. Only at T itself are they ever `reflected`."""
        key = regime, reflected and self.equation.has_obstacles
        if key not in self._known:
            own = self.equation.regimes[regime]
            assert own.exact is not None
            before = tuple(map(branched, own.exact))
            after = (terminal_data if reflected else given_data)(own)
            slopes = map(branched, own.terminal_z or own.z_of(after))
            self._known[key] = (*before, *own.z_of(before)), (*after, *slopes)
        return self._known[key]

    def _read(self, value: Value, regime: int, shift: Point) -> sp.Expr:
        own = self.of(regime, reflected=not _passes_every_time(value.time))
        before, after = (fields[component(value)].xreplace(shift) for fields in own)
        return before if value.time == t else Branch(self.equation.T - value.time, before, after)

    def _marks(self, source: int, regime: int, shift: Point, noises: dict[sp.Symbol, Noise]) -> Point:
        """With their law at one time and state. Their noises join those of the other uses."""
        marks, own = standardized(self.equation.regimes[regime].jumps[source])
        for noise in (each.at(shift) for each in own):
            if noises.setdefault(noise.symbol, noise) != noise:
                raise NoRule(f"the mark {noise.symbol.name} is used at two times at which its law differs")
        return {mark: value.xreplace(shift) for mark, value in marks.items()}

    def _value(self, value: Value, regime: int, shift: Point, noises: dict[sp.Symbol, Noise]) -> sp.Expr:
        if isinstance(value, StateValue):
            return shift[self.equation.x[value.axis]]
        here = self._read(value, regime, shift)
        if not isinstance(value, Change):
            return here
        if value.regime >= 0:
            return self._read(value, value.regime, shift) - here
        xs = self.equation.x
        drawn = shift | self._marks(value.source, regime, shift, noises)
        landing = self.equation.regimes[regime].jumps[value.source].landing(xs)
        landed = shift | {x: branched(e).xreplace(drawn) for x, e in zip(xs, landing)}
        return self._read(value, regime, landed) - here

    def along(self, expr: sp.Expr, states: States, regimes: Regimes) -> tuple[sp.Expr, list[Noise]]:
        """`expr` with the solution put in at each time in `states`, and the noises that stand for its marks.

        Time and state shift simultaneously.
        """
        shifts = {time: {t: time, **dict(zip(self.equation.x, state))} for time, state in states.items()}
        values, noises = {}, dict[sp.Symbol, Noise]()
        for value in (value for value in expr.atoms(Value) if value.time in states):
            values[value] = self._value(value, regimes[value.time], shifts[value.time], noises)
        for k, source in enumerate(self.equation.jumps):
            if source.marks and expr.has(*source.symbols):
                values |= self._marks(k, regimes[t], shifts[t], noises)
        along = expr.xreplace(values)
        return along, [noises[s] for s in sorted(noises, key=sp.default_sort_key) if along.has(s)]
