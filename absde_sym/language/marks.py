"""The marks of jumps: from variables of `sympy.stats` to plain symbols with a law."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..errors import ProblemError
from .symbols import Mark

FINITE = "finite"
CONTINUOUS = {
    "Normal": ("mean", "standard deviation"),
    "LogNormal": ("mean", "standard deviation"),
    "Exponential": ("rate",),
    "Gamma": ("shape", "scale"),
    "Uniform": ("left end", "right end"),
}
"""The names of each family's parameters, in the order of `sympy.stats`."""
MAX_VALUES = 200
"""Of a finite mark. Each costs as much as a jump of its own."""


@dataclass(frozen=True)
class Law:
    """The distribution of `symbol`. The `parameters` of a finite one are its values, then their chances."""

    symbol: Mark
    family: str
    parameters: tuple[sp.Expr, ...]

    @property
    def is_finite(self) -> bool:
        return self.family == FINITE

    @property
    def outcomes(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Of a finite mark: each value with its probability."""
        count = len(self.parameters) // 2
        return list(zip(self.parameters[:count], self.parameters[count:]))

    @property
    def conditions(self) -> dict[str, sp.Expr]:
        """What must not be negative for this to be a distribution, by name."""
        if self.is_finite:
            return {f"probability of {value}": chance for value, chance in self.outcomes}
        if self.family == "Uniform":
            return {"length": self.parameters[1] - self.parameters[0]}
        return {name: p for name, p in zip(CONTINUOUS[self.family], self.parameters) if name != "mean"}

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Law":
        return replace(self, parameters=tuple(map(change, self.parameters)))

    def latex(self) -> str:
        if self.is_finite:
            return sp.latex(dict(self.outcomes))
        return rf"\mathrm{{{self.family}}}\left({', '.join(map(sp.latex, self.parameters))}\right)"

    def __str__(self) -> str:
        if self.is_finite:
            return f"FiniteRV('{self.symbol}', {dict(self.outcomes)})"
        return f"{self.family}('{self.symbol}', {', '.join(map(str, self.parameters))})"


def random_symbols(expr: sp.Basic) -> list[Any]:
    """Those in `expr`. There can be none unless the user has imported `sympy.stats`, which is slow."""
    module = sys.modules.get("sympy.stats.rv")
    return sorted(expr.atoms(module.RandomSymbol), key=sp.default_sort_key) if module else []


def distribution_of(variable: Any) -> tuple[str, list[sp.Expr]]:
    """The family and the parameters of a variable of `sympy.stats`."""
    space = variable.pspace
    distribution: Any = getattr(space, "distribution", None)
    family = type(distribution).__name__.removesuffix("Distribution")
    if family in CONTINUOUS and not variable.is_Matrix:
        return family, list(distribution.args)
    if family == "Compound":
        raise ProblemError(
            f"A parameter of the mark {variable} is itself random, which is not supported. Write the size as "
            "a function of independent marks."
        )
    if not space.is_Finite or getattr(distribution, "is_symbolic", True):
        kind = "no distribution" if distribution is None else f"the distribution {family}"
        raise ProblemError(
            f"The mark {variable} has {kind}, which is not supported. Use {', '.join(CONTINUOUS)}, or a "
            "finite one with a fixed number of values, and write any other as a function of those."
        )
    table = dict(distribution.dict)
    if len(table) > MAX_VALUES:
        raise ProblemError(
            f"The mark {variable} has {len(table)} values, and the limit is {MAX_VALUES}. "
            "Use a continuous distribution."
        )
    return FINITE, [*map(sp.sympify, table), *map(sp.sympify, table.values())]
