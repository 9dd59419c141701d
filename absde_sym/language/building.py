"""Read, shape and check the arguments of `Problem`."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .assumptions import positive_axes
from .equation import INFINITIES, Equation, Vector
from .jumps import Jump, Source, read_jumps
from .obstacles import read_dates, read_obstacle
from .reading import Marks, is_sequence, read_array
from .regimes import in_regime, read_rates
from .symbols import MAX_DIMENSION, Coordinate, Value, coordinates, t
from .vocabulary import Vocabulary

_SIDES = ("lower", "upper")


def _read_arrays(given: dict[str, Any], marks: Marks) -> dict[str, np.ndarray]:
    """Without the arguments that were left out, or that state no obstacle."""
    arrays = {
        part: read_array(value, part, marks if part == "generator" else None)
        for part, value in given.items()
        if value is not None and part not in (*_SIDES, "exercise")
    }
    for part in _SIDES:
        if (obstacle := read_obstacle(given[part], part)) is not None:
            arrays[part] = obstacle
    if given["exercise"] is not None:
        arrays["exercise"] = read_dates(given["exercise"], any(part in arrays for part in _SIDES))
    for part in "generator", "T":
        if part not in arrays:
            raise ProblemError(f"{part} is None. Give a number or a SymPy expression.")
    if "terminal" not in arrays and "exact" not in arrays:
        raise ProblemError("The problem has no terminal data. Give terminal=..., or exact=... to imply it.")
    return arrays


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


def _jump_arrays(jumps: tuple[Jump, ...], sources: list[Source]) -> dict[str, np.ndarray]:
    """Their expressions, for the checks that look at every argument."""
    arrays: dict[str, np.ndarray] = {}
    for k, (jump, source) in enumerate(zip(jumps, sources)):
        size = source.size if is_sequence(jump.size) else source.size[0]
        arrays |= {f"The size of jump {k}": np.array(size), f"jump {k}": np.array(source.exprs)}
    return arrays


def _read_parts(arrays: dict[str, np.ndarray], plain: Vocabulary, marked: Vocabulary) -> dict[str, Vector]:
    """Each argument as a flat vector. Only the generator is read with the `marked` vocabulary."""
    m, d = plain.m, plain.d
    shapes = {"T": (), "x0": (d,), "drift": (d,), "diffusion": (d, d), "terminal_z": (m, d)}
    parts = {"drift": (sp.S.Zero,) * d, "diffusion": tuple(sp.eye(d)), "x0": (sp.S.Zero,) * d}
    for part, array in arrays.items():
        read = (marked if part == "generator" else plain).read
        shape = array.shape if part == "exercise" else shapes.get(part, (m,))
        parts[part] = tuple(
            expr if part in _SIDES and expr in INFINITIES else read(expr, part)
            for expr in _shaped(array, shape, part)
        )
    return parts


def build_equation(
    given: dict[str, Any],
    parameters: tuple[sp.Symbol, ...],
    jumps: tuple[Jump, ...],
    regimes: Any,
    regime0: Any,
) -> Equation:
    """`given` has the arguments that are expressions or arrays of them."""
    taken = {each.name for each in (t, *coordinates(1), *coordinates(MAX_DIMENSION), *parameters)}
    sources, marks = read_jumps(jumps, taken)
    arrays = _read_arrays(given, marks)
    rates = read_rates(regimes, regime0)
    every = arrays | _jump_arrays(jumps, sources) | {"regimes": rates}
    m, d = arrays["generator"].size, _dimension(every)
    reserved = {symbol.name: symbol for symbol in (t, *coordinates(d))}
    for symbol in parameters:
        if symbol.name in reserved:
            raise ProblemError(f"The parameter {symbol} has the name of the time or the state. Rename it.")
    plain = Vocabulary(reserved | {each.name: each for each in parameters}, m, d, len(sources), len(rates))
    marked = plain.knowing(tuple(symbol for source in sources for symbol in source.symbols))
    parts = _read_parts(arrays, plain, marked)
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
    written = (expr for array in every.values() for expr in array.flat)
    return replace(equation, positive=positive_axes(written, equation))
