"""Sources of jumps: as users write them, and as the compiler and the verifier receive them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from ..errors import ProblemError
from .marks import Law, distribution_of, random_symbols
from .reading import Marks, is_sequence, read_array, read_expression
from .symbols import Change, Mark

MAX_SOURCES = 32


@dataclass(frozen=True)
class Jump:
    """A Poisson process of the given `rate`, at whose events the state changes by `size`.

    Both may use t, x and parameters. `size` is a sequence if d > 1. Its variables of `sympy.stats`, the
    marks, are drawn afresh at each jump.
    """

    rate: Any
    size: Any

    def __post_init__(self) -> None:
        if isinstance(self.size, list | np.ndarray | sp.MatrixBase) and is_sequence(self.size):
            object.__setattr__(self, "size", tuple(self.size))


@dataclass(frozen=True)
class Source:
    """A checked `Jump`. No other source has the symbols of its `marks`."""

    rate: sp.Expr
    size: tuple[sp.Expr, ...]
    marks: tuple[Law, ...]

    @property
    def symbols(self) -> tuple[Mark, ...]:
        return tuple(law.symbol for law in self.marks)

    @property
    def exprs(self) -> tuple[sp.Expr, ...]:
        return self.rate, *self.size, *(each for law in self.marks for each in law.parameters)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Source":
        marks = tuple(law.map(change) for law in self.marks)
        return Source(change(self.rate), tuple(map(change, self.size)), marks)

    def landing(self, xs: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
        """x + size, with x·(exp(J) - 1) + x as x·exp(J), which rounding cannot take to zero."""
        sums = (x + size for x, size in zip(xs, self.size))
        return tuple(min(each, sp.factor_terms(sp.expand_mul(each)), key=sp.count_ops) for each in sums)

    def __str__(self) -> str:
        size = sp.Tuple(*self.size).xreplace({law.symbol: sp.Symbol(str(law)) for law in self.marks})
        return f"Jump({self.rate}, {size[0] if len(size) == 1 else list(size)})"


def is_drawn(expr: sp.Basic) -> bool:
    """Whether `expr` may depend on a draw of the marks."""
    return expr.has(Mark) or any(change.source >= 0 for change in expr.atoms(Change))


def as_jumps(given: Any) -> tuple[Jump, ...]:
    if given is None:
        return ()
    jumps = (given,) if isinstance(given, Jump) else given
    if not isinstance(jumps, list | tuple) or not all(isinstance(jump, Jump) for jump in jumps):
        raise ProblemError(f"jumps must be a list of Jump(rate, size), not {given!r}.")
    if len(jumps) > MAX_SOURCES:
        raise ProblemError(
            f"jumps has {len(jumps)} sources, and the limit is {MAX_SOURCES}. Merge them with a finite mark."
        )
    return tuple(jumps)


def _variables(size: Any) -> list[Any]:
    if is_sequence(size):
        return list(dict.fromkeys(variable for each in size for variable in _variables(each)))
    return random_symbols(size) if isinstance(size, sp.Basic) else []


def _fresh_mark(variable: Any, taken: set[str]) -> Mark:
    name, count = variable.symbol.name, 1
    while name in taken:
        name, count = f"{variable.symbol.name}_{count}", count + 1
    taken.add(name)
    return Mark(name, real=True)


def read_jumps(jumps: tuple[Jump, ...], reserved: set[str]) -> tuple[list[Source], Marks]:
    """The sources, not yet shaped or checked, and the marks that the generator may use."""
    sources = []
    usable: dict[Any, Mark | None] = {}
    taken = set(reserved)
    for k, jump in enumerate(jumps):
        own: dict[Any, Mark | None] = {}
        laws = []
        for variable in _variables(jump.size):
            if variable.symbol.name in reserved:
                raise ProblemError(f"The mark {variable} has the name of t, x or a parameter. Rename it.")
            family, given = distribution_of(variable)
            own[variable] = mark = _fresh_mark(variable, taken)
            part = f"The distribution of {variable}"
            laws.append(Law(mark, family, tuple(read_expression(each, part) for each in given)))
            usable[variable] = None if variable in usable else mark
        size = read_array(jump.size, f"The size of jump {k}", own)
        rate = read_expression(jump.rate, f"The rate of jump {k}")
        sources.append(Source(rate, tuple(size.flat), tuple(laws)))
    return sources, usable


def typed_numbers(jumps: tuple[Jump, ...]) -> list[Any]:
    """Everything in them that the user typed, for the search for rounded floats."""
    laws = [distribution_of(variable)[1] for jump in jumps for variable in _variables(jump.size)]
    return [*([jump.rate, jump.size] for jump in jumps), *laws]
