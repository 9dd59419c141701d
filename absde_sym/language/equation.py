"""The checked, uniformly shaped form of a problem that the compiler and the verifier receive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import isqrt
from typing import Any

import sympy as sp

from .branches import Branch, branched
from .jumps import Source
from .regimes import in_regime
from .symbols import Change, StateValue, coordinates

Vector = tuple[sp.Expr, ...]

INFINITIES = (sp.oo, -sp.oo)
"""What stands in `lower` or `upper` for no obstacle."""
_VECTORS = (
    "generator",
    "terminal",
    "exact",
    "terminal_z",
    "x0",
    "drift",
    "diffusion",
    "rates",
    "lower",
    "upper",
    "exercise",
)


@dataclass(frozen=True)
class Equation:
    """A problem without its parameters' values. Matrices are flat, row after row.

    `rates` is the rate matrix of the regimes, and is empty if there is only one. An entry of `lower` or
    `upper` is infinite where that Y is free. They act at the dates in `exercise`, or else at all times.
    """

    generator: Vector
    T: sp.Expr
    terminal: Vector | None
    exact: Vector | None
    terminal_z: Vector | None
    x0: Vector
    drift: Vector
    diffusion: Vector
    parameters: tuple[sp.Symbol, ...]
    jumps: tuple[Source, ...] = ()
    rates: Vector = ()
    regime0: int = 0
    lower: Vector | None = None
    upper: Vector | None = None
    exercise: Vector | None = None
    positive: tuple[int, ...] = ()
    """The axes whose own symbols SymPy may have taken to be positive."""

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

    @property
    def exprs(self) -> Vector:
        """Every expression in it."""
        vectors = [*(getattr(self, name) or () for name in _VECTORS), *(each.exprs for each in self.jumps)]
        return self.T, *(expr for vector in vectors for expr in vector if expr not in INFINITIES)

    @property
    def regimes(self) -> tuple["Equation", ...]:
        """The equation as it reads in each regime, without `by_regime`. Each keeps the `rates`."""
        return _in_each_regime(self) if self.rates else (self,)

    @property
    def is_diffusion(self) -> bool:
        """Whether the state has neither jumps nor regimes."""
        return not (self.jumps or self.rates)

    @property
    def has_obstacles(self) -> bool:
        return bool(self.lower or self.upper)

    @property
    def obstacles(self) -> list[tuple[sp.Expr | None, sp.Expr | None]]:
        """For each equation, the lower and the upper one, or None."""
        sides = (side or (sp.oo,) * self.m for side in (self.lower, self.upper))
        return [
            (None if low.is_infinite else low, None if high.is_infinite else high)
            for low, high in zip(*sides)
        ]

    def reflected(self, values: Vector) -> Vector:
        """`values`, branched, and moved between the obstacles."""
        moved = []
        for value, (low, high) in zip(map(branched, values), self.obstacles):
            for side, obstacle in (1, low), (-1, high):
                if obstacle is not None:
                    value = Branch(side * (branched(obstacle) - value), branched(obstacle), value)
            moved.append(value)
        return tuple(moved)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Equation":
        """With `change` applied to every expression."""
        vectors = {name: getattr(self, name) for name in _VECTORS}
        changed: dict[str, Any] = {
            name: tuple(e if e in INFINITIES else change(e) for e in part)
            for name, part in vectors.items()
            if part
        }
        return replace(
            self, T=change(self.T), jumps=tuple(each.map(change) for each in self.jumps), **changed
        )

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Equation":
        """With `values` put in for the parameters."""
        return self.map(lambda expr: expr.xreplace(values))

    def z_of(self, u: Vector) -> Vector:
        """(∇u)σ, away from any kink."""
        return tuple(
            sp.Matrix([branched(each) for each in u]).jacobian(self.x) * self.sigma.applyfunc(branched)
        )

    def states_as_x(self, expr: sp.Basic) -> dict[sp.Expr, sp.Symbol]:
        """The substitution of x for each later state in `expr`."""
        return {each: self.x[each.axis] for each in expr.atoms(StateValue)}

    def draws(self, expr: sp.Basic) -> frozenset[int]:
        """The sources on whose marks `expr` depends, directly or through U."""
        changes = {change.source for change in expr.atoms(Change)}
        return frozenset(
            k for k, each in enumerate(self.jumps) if each.marks and (k in changes or expr.has(*each.symbols))
        )


@lru_cache(maxsize=128)
def _in_each_regime(equation: Equation) -> tuple[Equation, ...]:
    return tuple(equation.map(partial(in_regime, regime=k)) for k in range(isqrt(len(equation.rates))))
