"""The checked, uniformly shaped form of a problem that the compiler and the verifier receive."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ProblemError
from .branches import branched
from .reading import check_vocabulary, read_array
from .symbols import Coordinate, CVaR, E, Process, Value, coordinates, t

Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Equation:
    """A problem without its parameters' values. Matrices are flat, row after row."""

    generator: Vector
    T: sp.Expr
    terminal: Vector | None
    exact: Vector | None
    terminal_z: Vector | None
    x0: Vector
    drift: Vector
    diffusion: Vector
    parameters: tuple[sp.Symbol, ...]

    @property
    def m(self) -> int:
        return len(self.generator)

    @property
    def d(self) -> int:
        return len(self.x0)

    @property
    def x(self) -> tuple[sp.Symbol, ...]:
        return coordinates(self.d)

    @property
    def sigma(self) -> sp.Matrix:
        return sp.Matrix(self.d, self.d, self.diffusion)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Equation":
        """With `values` put in for the parameters."""
        vectors = {name: part for name, part in vars(self).items() if name not in ("T", "parameters")}
        changed: dict[str, Any] = {
            name: tuple(expr.xreplace(values) for expr in part) for name, part in vectors.items() if part
        }
        return replace(self, T=self.T.xreplace(values), **changed)

    def z_of(self, u: Vector) -> Vector:
        """(∇u)σ, away from any kink."""
        return tuple(
            sp.Matrix([branched(each) for each in u]).jacobian(self.x) * self.sigma.applyfunc(branched)
        )


def _dimension(arrays: dict[str, np.ndarray]) -> int:
    claims: dict[int, str] = {}
    for part, array in arrays.items():
        if part in ("x0", "drift", "diffusion") and array.ndim:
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


def _adopted(expr: sp.Expr, names: dict[str, sp.Symbol], system: tuple[int, int], part: str) -> sp.Expr:
    """Give each of the user's own symbols and functions the meaning of its name."""
    for symbol in sorted(expr.free_symbols, key=str):
        if symbol.name not in names or (symbol.is_Dummy and symbol != names[symbol.name]):
            remedy = f"Give it a value with parameters={{{symbol}: ...}}."
            if symbol.name in ("Y", "Z"):
                remedy = f"Import {symbol} from absde_sym and write {symbol}(t)."
            elif symbol.name == "x":
                remedy = "With several dimensions, take x from variables(m, d) and write x[0]."
            raise ProblemError(f"{part} uses the undeclared symbol {symbol}. {remedy}")
    expr = expr.xreplace({symbol: names[symbol.name] for symbol in expr.free_symbols})
    expr = expr.replace(
        lambda node: isinstance(node, AppliedUndef) and node.name in ("Y", "Z"),
        lambda node: Process(node.name, *system)(*node.args),
    )
    for value in expr.atoms(Value):
        if value.system[0] != system[0]:
            raise ProblemError(
                f"The shapes disagree: {value} belongs to a system of m = {value.system[0]}, but the "
                f"generator has {system[0]} entries. Give one entry for each equation of variables(m, d)."
            )
    expr = expr.replace(Value, lambda *args: Value(*args[:3], *system))
    return expr.replace(
        lambda node: isinstance(node, sp.Derivative | sp.Subs) and not node.has(Value),
        lambda node: node.doit(integrals=False),
    )


def _check_dependence(expr: sp.Expr, part: str, xs: tuple[sp.Symbol, ...]) -> None:
    if part != "generator" and expr.has(Value, E, CVaR):
        raise ProblemError(f"{part} = {expr} uses Y, Z, E or CVaR. Only the generator may; remove them.")
    if part in ("T", "x0") and expr.has(t, *xs):
        raise ProblemError(f"{part} = {expr} depends on t or x. Use numbers and parameters only.")
    for value in expr.atoms(Value):
        if value.time.has(Value, E, CVaR, *xs):
            raise ProblemError(
                f"The delay in {value} depends on the state or the solution. Use t and parameters only."
            )
    for tail in expr.atoms(CVaR):
        if len(xs) > 1:
            raise ProblemError(f"{tail} needs a one-dimensional state. Use E(...) or reduce d to 1.")
        if tail.args[1].has(Value, t, *xs):
            raise ProblemError(f"The level of {tail} must be a number or a parameter, such as 0.99.")
    for integral in expr.atoms(sp.Integral):
        ends = sp.Tuple(*(end for limit in integral.limits for end in limit[1:]))
        if integral.has(Value) and ends.has(Value, *xs):
            raise ProblemError(f"The limits of {integral} must use t and parameters only.")


def _own_symbols(arrays: dict[str, np.ndarray], meant: dict[str, sp.Symbol]) -> Iterator[sp.Symbol]:
    for array in arrays.values():
        for expr in array.flat:
            yield from (s for s in expr.free_symbols if s.name in meant and s != meant[s.name])


def build_equation(given: dict[str, Any], parameters: tuple[sp.Symbol, ...]) -> Equation:
    """Read, shape and check the arguments of `Problem`."""
    arrays = {part: read_array(value, part) for part, value in given.items() if value is not None}
    for part in "generator", "T":
        if part not in arrays:
            raise ProblemError(f"{part} is None. Give a number or a SymPy expression.")
    if "terminal" not in arrays and "exact" not in arrays:
        raise ProblemError("The problem has no terminal data. Give terminal=..., or exact=... to imply it.")
    m, d = arrays["generator"].size, _dimension(arrays)
    xs = coordinates(d)
    reserved = {symbol.name: symbol for symbol in (t, *xs)}
    for symbol in parameters:
        if symbol.name in reserved:
            raise ProblemError(f"The parameter {symbol} has the name of the time or the state. Rename it.")
    names = reserved | {symbol.name: symbol for symbol in parameters}
    shapes = {"T": (), "x0": (d,), "drift": (d,), "diffusion": (d, d), "terminal_z": (m, d)}
    parts: dict[str, Vector] = {
        "drift": (sp.S.Zero,) * d,
        "diffusion": tuple(sp.eye(d)),
        "x0": (sp.S.Zero,) * d,
    }
    for part, array in arrays.items():
        parts[part] = tuple(
            _adopted(expr, names, (m, d), part) for expr in _shaped(array, shapes.get(part, (m,)), part)
        )
        for expr in parts[part]:
            check_vocabulary(expr, part)
            _check_dependence(expr, part, xs)
    for own in _own_symbols(arrays, reserved):
        meant = reserved[own.name]
        if not _adoptable(own, meant, meant != t and _stays_positive(parts, xs.index(meant))):
            raise ProblemError(
                f"Your symbol {own} has assumptions that are false of the "
                f"{'time' if meant == t else 'state'}, and SymPy may have used them. Import {own} from "
                "absde_sym, or declare it with real=True only."
            )
    return Equation(
        generator=parts["generator"],
        T=parts["T"][0],
        terminal=parts.get("terminal"),
        exact=parts.get("exact"),
        terminal_z=parts.get("terminal_z"),
        x0=parts["x0"],
        drift=parts["drift"],
        diffusion=parts["diffusion"],
        parameters=parameters,
    )


def _stays_positive(parts: dict[str, Vector], axis: int) -> bool:
    """Whether the noise vanishes at zero, so that a state that starts above zero cannot cross it."""
    d = math.isqrt(len(parts["diffusion"]))
    at_zero = {coordinates(d)[axis]: sp.S.Zero}
    row = parts["diffusion"][axis * d : (axis + 1) * d]
    return (
        all(entry.xreplace(at_zero) == 0 for entry in row)
        and not parts["x0"][axis].is_negative
        and not parts["drift"][axis].xreplace(at_zero).is_negative
    )
