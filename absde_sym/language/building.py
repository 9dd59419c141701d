"""Read, shape and check the arguments of `Problem`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ProblemError
from .equation import Equation, Vector
from .jumps import Jump, Source, read_jumps
from .obstacles import read_dates, read_obstacle
from .reading import check_vocabulary, is_sequence, read_array
from .regimes import check_by_regime, in_regime, read_rates
from .symbols import (
    MAX_DIMENSION,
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
)


def _dimension(arrays: dict[str, np.ndarray]) -> int:
    claims: dict[int, str] = {}
    for part, array in arrays.items():
        if (part in ("x0", "drift", "diffusion") or part.startswith("The size")) and array.ndim:
            claims.setdefault(len(array) if part == "diffusion" else array.size, part)
        for expr in array.flat:
            for symbol in expr.atoms(Coordinate):
                claims.setdefault(symbol.dimension, f"{symbol} in {part}")
            for value in expr.atoms(Value):
                if value.is_z or value.system != (1, 1):
                    claims.setdefault(value.system[1], f"{value} in {part}")
    if len(claims) > 1:
        found = ", but ".join(f"{source} has d = {d}" for d, source in claims.items())
        raise ProblemError(f"The shapes disagree: {found}. Take x, Y and Z from one call of variables(m, d).")
    return next(iter(claims), 1)


def _shaped(array: np.ndarray, shape: tuple[int, ...], part: str) -> Vector:
    if part in ("x0", "drift") and not array.ndim and (array.item().is_number or shape == (1,)):
        return (array.item(),) * shape[0]
    if part == "diffusion" and not array.ndim:
        return tuple(array.item() * sp.eye(shape[0]))
    if [n for n in array.shape if n > 1] != [n for n in shape if n > 1]:
        raise ProblemError(
            f"{part} has shape {array.shape}, but the problem needs shape {shape}. "
            "Give one entry for each equation and each dimension of the state."
        )
    return tuple(array.flat)


def _adoptable(own: sp.Symbol, meant: sp.Symbol, positive_state: bool) -> bool:
    truth = sp.Dummy(positive=True) if meant == t or positive_state else meant
    return all(getattr(truth, f"is_{fact}") == holds for fact, holds in own.assumptions0.items())


@dataclass(frozen=True)
class _Vocabulary:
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
        check_vocabulary(expr, part)
        check_by_regime(expr, part, self.regimes)
        _check_dependence(expr, part, coordinates(self.d))
        return in_regime(expr, 0) if self.regimes == 1 else expr

    def _adopted(self, expr: sp.Expr, part: str) -> sp.Expr:
        """Give each of the user's own symbols and functions the meaning of its name."""
        names = self.names
        for symbol in sorted(expr.free_symbols, key=str):
            if symbol.name not in names or (symbol.is_Dummy and symbol != names[symbol.name]):
                remedy = f"Give it a value with parameters={{{symbol}: ...}}."
                if symbol.name == "X":
                    remedy = "Write x for the state now, or import X from absde_sym and write X(t + delay)."
                elif symbol.name in ("Y", "Z", "U"):
                    remedy = f"Import {symbol} from absde_sym and write {symbol}(t)."
                elif symbol.name == "x":
                    remedy = (
                        f"The shape of x0, the drift, the diffusion or a jump's size gives d = {self.d}. "
                        "With several dimensions, take x from variables(m, d) and write x[0]."
                    )
                raise ProblemError(f"{part} uses the undeclared symbol {symbol}. {remedy}")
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

    def knowing(self, marks: tuple[sp.Symbol, ...]) -> "_Vocabulary":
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


def _own_symbols(arrays: dict[str, np.ndarray], meant: dict[str, sp.Symbol]) -> Iterator[sp.Symbol]:
    for array in arrays.values():
        for expr in array.flat:
            yield from (s for s in expr.free_symbols if s.name in meant and s != meant[s.name])


def _jump_arrays(jumps: tuple[Jump, ...], sources: list[Source]) -> dict[str, np.ndarray]:
    """Their expressions, for the checks that look at every argument."""
    arrays: dict[str, np.ndarray] = {}
    for k, (jump, source) in enumerate(zip(jumps, sources)):
        size = source.size if is_sequence(jump.size) else source.size[0]
        arrays |= {f"The size of jump {k}": np.array(size), f"jump {k}": np.array(source.exprs)}
    return arrays


def build_equation(
    given: dict[str, Any],
    parameters: tuple[sp.Symbol, ...],
    jumps: tuple[Jump, ...] = (),
    regimes: Any = None,
    regime0: Any = 0,
) -> Equation:
    """`given` has the arguments that are expressions or arrays of them."""
    sources, marks = read_jumps(
        jumps, {each.name for each in (t, *coordinates(1), *coordinates(MAX_DIMENSION), *parameters)}
    )
    arrays = {
        part: read_array(value, part, marks if part == "generator" else None)
        for part, value in given.items()
        if value is not None and part not in ("lower", "upper", "exercise")
    }
    sides = {part: read_obstacle(given.get(part), part) for part in ("lower", "upper")}
    dates = read_dates(given.get("exercise"), any(side is not None for side in sides.values()))
    arrays |= {part: array for part, array in (sides | {"exercise": dates}).items() if array is not None}
    for part in "generator", "T":
        if part not in arrays:
            raise ProblemError(f"{part} is None. Give a number or a SymPy expression.")
    if "terminal" not in arrays and "exact" not in arrays:
        raise ProblemError("The problem has no terminal data. Give terminal=..., or exact=... to imply it.")
    rates = read_rates(regimes, regime0)
    every = arrays | _jump_arrays(jumps, sources) | {"regimes": rates}
    m, d = arrays["generator"].size, _dimension(every)
    reserved = {symbol.name: symbol for symbol in (t, *coordinates(d))}
    for symbol in parameters:
        if symbol.name in reserved:
            raise ProblemError(f"The parameter {symbol} has the name of the time or the state. Rename it.")
    plain = _Vocabulary(reserved | {each.name: each for each in parameters}, m, d, len(sources), len(rates))
    marked = plain.knowing(tuple(symbol for source in sources for symbol in source.symbols))
    shapes = {
        "T": (),
        "x0": (d,),
        "drift": (d,),
        "diffusion": (d, d),
        "terminal_z": (m, d),
        "exercise": () if dates is None else dates.shape,
    }
    parts: dict[str, Vector] = {
        "drift": (sp.S.Zero,) * d,
        "diffusion": tuple(sp.eye(d)),
        "x0": (sp.S.Zero,) * d,
    }
    for part, array in arrays.items():
        read = (marked if part == "generator" else plain).read
        entries = _shaped(array, shapes.get(part, (m,)), part)
        parts[part] = tuple(
            expr if part in sides and expr in (sp.oo, -sp.oo) else read(expr, part) for expr in entries
        )
    matrix = tuple(plain.read(expr, "regimes") for expr in rates.flat)
    if len(matrix) == 1 and matrix[0] != 0:
        raise ProblemError(f"The one row of regimes must sum to zero, not to {matrix[0]}. Write [[0]].")
    equation = Equation(
        generator=parts["generator"],
        T=parts["T"][0],
        terminal=parts.get("terminal"),
        exact=parts.get("exact"),
        terminal_z=parts.get("terminal_z"),
        x0=tuple(in_regime(start, int(regime0)) for start in parts["x0"]),
        drift=parts["drift"],
        diffusion=parts["diffusion"],
        parameters=parameters,
        jumps=tuple(plain.source(k, source) for k, source in enumerate(sources)),
        rates=matrix if len(matrix) > 1 else (),
        regime0=int(regime0),
        lower=parts.get("lower"),
        upper=parts.get("upper"),
        exercise=parts.get("exercise"),
    )
    signed = set[sp.Symbol]()
    for own in _own_symbols(every, reserved):
        _check_assumptions(own, meant := reserved[own.name], equation)
        signed |= {meant} if own.is_nonnegative else set()
    return replace(equation, positive=tuple(j for j, x in enumerate(equation.x) if x in signed))


def _check_assumptions(own: sp.Symbol, meant: sp.Symbol, equation: Equation) -> None:
    positive = meant != t and all(_stays_positive(each, meant) for each in equation.regimes)
    if not _adoptable(own, meant, positive):
        raise ProblemError(
            f"Your symbol {own} has assumptions that are false of the "
            f"{'time' if meant == t else 'state'}, and SymPy may have used them. Import {own} from "
            "absde_sym, or declare it with real=True only."
        )


def _stays_positive(equation: Equation, x: sp.Symbol) -> bool:
    """Whether the noise vanishes at zero, so that a state that starts above zero cannot cross it."""
    axis, at_zero = equation.x.index(x), {x: sp.S.Zero}
    return (
        all(entry.xreplace(at_zero) == 0 for entry in equation.sigma[axis, :])
        and not equation.x0[axis].is_negative
        and not equation.drift[axis].xreplace(at_zero).is_negative
    )
