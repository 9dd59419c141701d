"""Plain symbols for the state and the field at each time that a kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ..language.equation import Equation
from ..language.symbols import Value


@dataclass(frozen=True)
class Slot:
    """The symbols for the state and the field at one time."""

    time: sp.Expr
    x: tuple[sp.Symbol, ...]
    field: tuple[sp.Symbol, ...]


def slot_at(equation: Equation, time: sp.Expr, x: tuple[sp.Symbol, ...] | None = None) -> Slot:
    m, d = equation.m, equation.d
    values = [Value(time, i, -1, m, d) for i in range(m)] + [
        Value(time, i, j, m, d) for i in range(m) for j in range(d)
    ]
    x = x or tuple(sp.Dummy(f"X({time})", real=True) for _ in range(d))
    return Slot(time, x, tuple(sp.Dummy(str(value), real=True) for value in values))


def in_slots(expr: sp.Expr, slots: Sequence[Slot]) -> sp.Expr:
    fields = {slot.time: slot.field for slot in slots}
    return expr.xreplace({value: fields[value.time][value.component] for value in expr.atoms(Value)})
