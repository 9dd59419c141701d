"""Kernels for an expression in later values, compiled as the engine asks for them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import sympy as sp

from ..kernels.kernel import Kernel, Signature
from ..language.branches import branched
from ..language.equation import Equation, Vector
from ..language.symbols import Change, t
from .slots import Slot, drawn_values, in_components, in_slots, layout_of

Key = tuple[tuple[bool, ...], tuple[int | None, ...]]
"""For each later time, whether it lies at or after T, and its regime. None stands for every regime."""


@dataclass(frozen=True)
class RoughTerminal:
    """Terminal data with a kink or a jump. `field` has its Y and Z, in the order of a field.

    It is substituted where a time lies at or after T. A function of its values on the grid would see the
    ripples around each kink.
    """

    equation: Equation
    field: Vector

    def _change(self, y: int, regime: int, source: int) -> sp.Expr:
        xs = self.equation.x
        landing = map(branched, self.equation.regimes[regime].jumps[source].landing(xs))
        return self.field[y].xreplace(dict(zip(xs, landing))) - self.field[y]

    def _values(self, slot: Slot, sources: tuple[int, ...]) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
        equation, layout = self.equation, layout_of(self.equation)
        yield from zip(slot.field, self.field)
        for regime in range(layout.regimes):
            for k in (k for k, source in enumerate(equation.jumps) if not source.marks):
                for y, u in zip(layout.y(regime), layout.u(regime, k)):
                    yield slot.field[u], self._change(y, regime, k)
        drawn = dict(zip(drawn_values(equation, slot.time, sources), slot.drawn))
        for (value, regime), symbol in drawn.items():
            if isinstance(value, Change):
                marks = {mark: drawn[mark, regime] for mark in equation.jumps[value.source].symbols}
                change = self._change(layout.y(regime)[value.args[1]], regime, value.source)
                yield symbol, change.xreplace(marks)

    def at(self, slot: Slot, sources: tuple[int, ...]) -> dict[sp.Symbol, sp.Expr]:
        shift = {t: slot.time, **dict(zip(self.equation.x, slot.x))}
        return {symbol: data.xreplace(shift) for symbol, data in self._values(slot, sources)}


@dataclass(frozen=True)
class Reader:
    """`expr` reads the later `slots`, and with a slot for `now` also the present one in `regime`."""

    expr: sp.Expr
    equation: Equation
    signature: Signature
    slots: tuple[Slot, ...]
    rough_terminal: RoughTerminal | None
    now: Slot | None = None
    regime: int = 0
    sources: tuple[int, ...] = ()
    values: tuple[float, ...] = ()
    compiled: dict[Key, Kernel] = field(default_factory=dict, repr=False)
    bound: dict[Key, Kernel] = field(default_factory=dict, repr=False)

    def given(self, values: tuple[float, ...]) -> "Reader":
        return replace(self, values=values, bound={})

    def __call__(self, after: tuple[bool, ...], regimes: tuple[int | None, ...] = (None,)) -> Kernel:
        key = after if self.rough_terminal else (), regimes if self.equation.rates else ()
        if key not in self.bound:
            if key not in self.compiled:
                self.compiled[key] = self._compile(*key)
            self.bound[key] = self.compiled[key].given(self.values)
        return self.bound[key]

    def _compile(self, after: tuple[bool, ...], regimes: tuple[int | None, ...]) -> Kernel:
        count = len(self.equation.regimes) if None in regimes else 1
        exprs = [
            self._substituted(after, [k if own is None else own for own in regimes]) for k in range(count)
        ]
        return Kernel(exprs, self.signature, "generator")

    def _in_regimes(self, regimes: list[int]) -> sp.Expr:
        """The expression in the slots' symbols, with one regime for each later time if there are several."""
        held = {slot.time: regime for slot, regime in zip(self.slots, regimes)} | {t: self.regime}
        expr = in_components(self.expr, self.equation, held if regimes else 0, self.sources)
        return in_slots(expr, [*self.slots, *filter(None, [self.now])])

    def _substituted(self, after: tuple[bool, ...], regimes: list[int]) -> sp.Expr:
        known: dict[sp.Symbol, sp.Expr] = {}
        for slot, is_after in zip(self.slots, after):
            if is_after and self.rough_terminal:
                known |= self.rough_terminal.at(slot, self.sources)
        return self._in_regimes(regimes).xreplace(known)
