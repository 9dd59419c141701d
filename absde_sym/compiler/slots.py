"""Plain symbols for the state and the field at each time that a kernel reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from ..language.equation import Equation
from ..language.symbols import Change, StateValue, Value, t

if TYPE_CHECKING:
    from ..engine.layout import Layout


class MeanChange(Change):
    """A jump's U, averaged over its marks. A field holds it."""

    def _label(self) -> tuple[str, tuple[sp.Integer, ...]]:
        return "mean U", super()._label()[1]


class Component(Value):
    """`Component(time, place)` is an entry of the field, in which each regime has its own."""

    nargs = 2
    is_z = False

    @property
    def component(self) -> int:
        return int(self.args[1])

    def _label(self) -> tuple[str, tuple[sp.Integer, ...]]:
        return "field", self.args[1:]


@dataclass(frozen=True)
class Slot:
    """The symbols for the state and the field at one time, and after those any for a draw of the marks."""

    time: sp.Expr
    x: tuple[sp.Symbol, ...]
    field: tuple[sp.Symbol, ...]
    drawn: tuple[sp.Symbol, ...] = ()

    @property
    def values(self) -> tuple[sp.Symbol, ...]:
        return *self.field, *self.drawn


def layout_of(equation: Equation) -> "Layout":
    # The verifier shares the planner, which imports this module, and it must load no solver.
    from ..engine.layout import Layout

    return Layout(equation.m, equation.d, len(equation.regimes), len(equation.jumps))


def field_rows(equation: Equation) -> list[tuple[int, int]]:
    """The equation and the regime of each Y, in the order of a field, where the regime varies fastest."""
    return [(i, k) for i in range(equation.m) for k in range(len(equation.regimes))]


def _place(value: Value, layout: "Layout", regime: int) -> int:
    i, j = map(int, value.args[1:3])
    if isinstance(value, Change):
        return layout.u(regime, value.source)[i]
    return layout.z(regime)[i * layout.d + j] if value.is_z else layout.y(regime)[i]


def _values(equation: Equation, time: sp.Expr) -> list[Value]:
    m, d, sources = equation.m, equation.d, len(equation.jumps)
    values = [Value(time, i, j, m, d) for i in range(m) for j in range(-1, d)]
    return values + [MeanChange(time, i, -1, m, d, k, -1) for i in range(m) for k in range(sources)]


def drawn_values(equation: Equation, time: sp.Expr, sources: Sequence[int]) -> list[tuple[sp.Expr, int]]:
    """What a draw of those sources' marks gives, each with its regime, in the engine's order."""
    m, d = equation.m, equation.d
    return [
        (value, regime)
        for k in sources
        for regime in range(len(equation.regimes))
        for value in (*equation.jumps[k].symbols, *(Change(time, i, -1, m, d, k, -1) for i in range(m)))
    ]


def slot_at(
    equation: Equation, time: sp.Expr, x: tuple[sp.Symbol, ...] | None = None, sources: Sequence[int] = ()
) -> Slot:
    layout = layout_of(equation)

    def symbol(value: sp.Expr, regime: int) -> sp.Symbol:
        return sp.Dummy(f"{value} in regime {regime}" if layout.regimes > 1 else str(value), real=True)

    values = _values(equation, time)
    field = {_place(value, layout, k): symbol(value, k) for value in values for k in range(layout.regimes)}
    x = x or tuple(sp.Dummy(f"X({time})", real=True) for _ in range(equation.d))
    drawn = (symbol(*each) for each in drawn_values(equation, time, sources))
    return Slot(time, x, tuple(field[i] for i in range(len(field))), tuple(drawn))


def in_components(
    expr: sp.Expr, equation: Equation, regimes: int | Mapping[sp.Expr, int], sources: Sequence[int] = ()
) -> sp.Expr:
    """With the regime that holds throughout, or at each time. A jump's U is its mean unless it is drawn."""
    layout = layout_of(equation)

    def component(value: sp.Expr, time: sp.Expr) -> sp.Expr:
        regime = regimes if isinstance(regimes, int) else regimes[time]
        drawn = drawn_values(equation, time, sources)
        if (value, regime) in drawn:
            return Component(time, layout.components + drawn.index((value, regime)))
        if isinstance(value, Change) and value.regime >= 0:
            after, before = (Component(time, layout.y(k)[value.args[1]]) for k in (value.regime, regime))
            return after - before
        return Component(time, _place(value, layout, regime))

    marks = (mark for k in sources for mark in equation.jumps[k].symbols)
    found = {value: component(value, value.time) for value in expr.atoms(Value) - expr.atoms(StateValue)}
    return expr.xreplace(found | {mark: component(mark, t) for mark in marks})


def in_slots(expr: sp.Expr, slots: Sequence[Slot]) -> sp.Expr:
    """For an expression in components and later states. Of two slots with one time, the last counts."""
    values = {slot.time: slot.values for slot in slots}
    states = {slot.time: slot.x for slot in slots}
    return expr.xreplace(
        {each: values[each.time][each.component] for each in expr.atoms(Component)}
        | {each: states[each.time][each.axis] for each in expr.atoms(StateValue)}
    )
