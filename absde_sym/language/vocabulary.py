"""Give the names in an expression their meaning, and refuse what a part of a problem may not use."""

from dataclasses import dataclass, replace
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ProblemError
from .branches import REWRITTEN
from .functions import FUNCTIONS
from .jumps import Source
from .regimes import check_by_regime, in_regime
from .symbols import (
    ByRegime,
    Change,
    Coordinate,
    E,
    Mark,
    Process,
    RiskMeasure,
    StateValue,
    U,
    Value,
    X,
    coordinates,
    t,
    x,
)


@dataclass(frozen=True)
class Vocabulary:
    """What the names in a problem mean, and how many there are of each thing."""

    names: dict[str, sp.Symbol]
    m: int
    d: int
    sources: int
    regimes: int

    def read(self, expr: sp.Expr, part: str) -> sp.Expr:
        if expr.is_Rational:
            return expr
        expr = self._adopted(expr, part)
        _check_nodes(expr, part)
        check_by_regime(expr, part, self.regimes)
        _check_dependence(expr, part, coordinates(self.d))
        return in_regime(expr, 0) if self.regimes == 1 else expr

    def _adopted(self, expr: sp.Expr, part: str) -> sp.Expr:
        """Give each of the user's own symbols and functions the meaning of its name."""
        names = self.names
        for symbol in sorted(expr.free_symbols, key=str):
            if symbol.name not in names or (symbol.is_Dummy and symbol != names[symbol.name]):
                raise ProblemError(f"{part} uses the undeclared symbol {symbol}. {self._remedy(symbol)}")
        expr = expr.xreplace({symbol: names[symbol.name] for symbol in expr.free_symbols})
        expr = expr.replace(
            lambda node: isinstance(node, AppliedUndef) and node.name in ("X", "Y", "Z", "U"),
            lambda node: {"X": X, "U": U}.get(node.name, Process(node.name, self.m, self.d))(*node.args),
        )
        expr = expr.replace(lambda node: isinstance(node, Value), self._value)
        return expr.replace(
            lambda node: isinstance(node, sp.Derivative | sp.Subs) and not node.has(Value),
            lambda node: node.doit(integrals=False),
        )

    def _remedy(self, undeclared: sp.Symbol) -> str:
        if undeclared.name == "X":
            return "Write x for the state now, or import X from absde_sym and write X(t + delay)."
        if undeclared.name in ("Y", "Z", "U"):
            return f"Import {undeclared} from absde_sym and write {undeclared}(t)."
        if undeclared.name == "x":
            return (
                f"The shape of x0, the drift, the diffusion or a jump's size gives d = {self.d}. "
                "With several dimensions, take x from variables(m, d) and write x[0]."
            )
        return f"Give it a value with parameters={{{undeclared}: ...}}."

    def _value(self, value: Value) -> sp.Expr:
        if isinstance(value, Change):
            return self._change(value)
        if isinstance(value, StateValue):
            return self._state(value)
        if value.system[0] != self.m:
            raise ProblemError(
                f"The shapes disagree: {value} belongs to a system of m = {value.system[0]}, but the "
                f"generator has {self.m} entries. Give one entry for each equation of variables(m, d)."
            )
        return Value(*value.args[:3], self.m, self.d)

    def _state(self, value: StateValue) -> sp.Expr:
        if value.axis >= self.d or (value.axis < 0 and self.d > 1):
            spelling = "X(...)" if self.d == 1 else f"X[0](...) to X[{self.d - 1}](...)"
            raise ProblemError(
                f"{value} names no coordinate of the state, which has d = {self.d}. Write {spelling}."
            )
        axis = max(value.axis, 0)
        return coordinates(self.d)[axis] if value.time == t else StateValue(value.time, axis, -1, 1, self.d)

    def _change(self, change: Change) -> sp.Expr:
        time, index = change.args[:2]
        if index >= self.m or (index < 0 and self.m > 1):
            raise ProblemError(f"{change} needs the index of an equation, from U[0] to U[{self.m - 1}].")
        source, regime = change.source, change.regime
        if regime >= self.regimes:
            known = (
                f"Use one from 0 to {self.regimes - 1}."
                if self.regimes
                else "Give regimes=..., or remove it."
            )
            raise ProblemError(f"{change} names a regime that the problem does not have. {known}")
        if regime < 0 and not self.sources:
            raise ProblemError(
                f"{change} is the change at a jump, but the problem has no jumps. Give jumps=[Jump(rate, "
                "size)], or for a change of regime write U(t, regime=j)."
            )
        if regime < 0 and (source >= self.sources or (source < 0 and self.sources > 1)):
            raise ProblemError(f"{change} must name its jump, with source=0 to source={self.sources - 1}.")
        if regime >= 0 and self.regimes == 1:
            return sp.S.Zero
        return Change(time, max(index, 0), -1, self.m, self.d, max(source, 0) if regime < 0 else -1, regime)

    def source(self, k: int, source: Source) -> Source:
        if len(source.size) != self.d:
            raise ProblemError(
                f"The size of jump {k} has {len(source.size)} entries, but the state has d = {self.d}. "
                "Give the change in each coordinate."
            )
        marked = self.knowing(source.symbols)
        return Source(
            self.read(source.rate, f"The rate of jump {k}"),
            tuple(marked.read(each, f"The size of jump {k}") for each in source.size),
            tuple(
                law.map(partial(self.read, part=f"The distribution of {law.symbol}")) for law in source.marks
            ),
        )

    def knowing(self, marks: tuple[sp.Symbol, ...]) -> "Vocabulary":
        return replace(self, names=self.names | {mark.name: mark for mark in marks})


def _check_dependence(expr: sp.Expr, part: str, xs: tuple[sp.Symbol, ...]) -> None:
    if part != "generator" and expr.has(Value, E, RiskMeasure):
        raise ProblemError(
            f"{part} = {expr} uses Y, Z, U, a later X, E, VaR or CVaR. Only the generator may; remove them."
        )
    if part in ("T", "x0", "exercise") and expr.has(t, *xs):
        raise ProblemError(f"{part} = {expr} depends on t or x. Use numbers and parameters only.")
    for value in expr.atoms(Value):
        if value.time.has(Value, E, RiskMeasure, Mark, *xs):
            raise ProblemError(
                f"The delay in {value} depends on the state, a mark or the solution. Use t and parameters "
                "only."
            )
    for tail in expr.atoms(RiskMeasure):
        if tail.args[1].has(Value, E, RiskMeasure, Mark, t, *xs):
            raise ProblemError(f"The level of {tail} must be a number or a parameter, such as 0.99.")
    for integral in expr.atoms(sp.Integral):
        ends = sp.Tuple(*(end for limit in integral.limits for end in limit[1:]))
        if integral.has(Value) and ends.has(Value, Mark, *xs):
            raise ProblemError(f"The limits of {integral} must use t and parameters only.")


def _check_order(call: sp.Function, part: str) -> None:
    """Refuse an order at which the function, or a derivative that is needed, has no float64 version."""
    order, name = call.args[0], type(call).__name__
    if isinstance(call, sp.polygamma):
        if not (order.is_integer and order.is_nonnegative) or order.has(t, x, Coordinate, Value):
            raise ProblemError(
                f"{part} has {call}, but polygamma is supported only for a fixed order 0, 1, 2, ... Use such "
                "a number, or a parameter declared with integer=True and nonnegative=True."
            )
    elif (part != "generator" and order.has(x, Coordinate)) or (part == "exact" and order.has(t)):
        raise ProblemError(
            f"{part} has {call}, and {name} has no derivative in its order. Use a number or a parameter as "
            "the order."
        )


def _check_nodes(expr: sp.Expr, part: str) -> None:
    """Refuse, by name, anything that the kernels cannot evaluate as a real number."""
    limits = {end for node in expr.atoms(sp.Integral) for limit in node.limits for end in limit[1:]}
    for node in sp.preorder_traversal(expr):
        if node in (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) and node not in limits:
            raise ProblemError(
                f"{part} contains {node}. Every value must be finite and real: not NaN or complex."
            )
        if node.is_Pow and node.is_number and node.is_extended_real is False:
            raise ProblemError(
                f"{part} contains {node}, which is complex. For a real root use real_root(a, n)."
            )
        if not isinstance(node, sp.Expr) or node.is_Atom or node.is_Add or node.is_Mul or node.is_Pow:
            continue
        known = (
            isinstance(node, (*REWRITTEN, Value, E, RiskMeasure, ByRegime, sp.Integral))
            or type(node) in FUNCTIONS
        )
        if not known or (isinstance(node, sp.LambertW) and len(node.args) > 1):
            raise ProblemError(
                f"{part} uses {type(node).__name__}, in {node}, which is undefined or not supported. "
                "Write it with Piecewise, Abs, Max, Min, floor, Mod or: "
                f"{', '.join(f.__name__ for f in FUNCTIONS)}."
            )
        if type(node) in FUNCTIONS and len(node.args) > 1:
            _check_order(node, part)
        if type(node) in FUNCTIONS and node.is_number and node.evalf().is_extended_real is False:
            raise ProblemError(f"{part} contains {node}, which is complex. Keep its argument in range.")
