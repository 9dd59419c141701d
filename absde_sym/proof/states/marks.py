"""Each mark as an increasing function of a standard noise, so that two uses of it share their quantile."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import sympy as sp

from ...language.branches import branched
from ...language.jumps import Source
from ...language.marks import FINITE, Law
from ..algebra.points import LINE, Point, Span

NORMAL, GAMMA, UNIFORM = "normal", "gamma", "uniform"


@dataclass(frozen=True)
class Noise:
    """A standard normal, a gamma of scale 1, a uniform on (0, 1), or a finite variable.

    The `parameters` are the shape of a gamma, or the values and then the chances of a finite one.
    """

    symbol: sp.Symbol
    family: str
    parameters: tuple[sp.Expr, ...] = ()

    @property
    def span(self) -> Span:
        return {GAMMA: (sp.S.Zero, sp.oo), UNIFORM: (sp.S.Zero, sp.S.One)}.get(self.family, LINE)

    @property
    def outcomes(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Of a finite one: each value that may occur, with its chance."""
        count = len(self.parameters) // 2
        return [pair for pair in zip(self.parameters[:count], self.parameters[count:]) if pair[1] != 0]

    def at(self, point: Point) -> "Noise":
        return replace(self, parameters=tuple(each.xreplace(point) for each in self.parameters))


@cache
def _symbol(name: str, positive: bool) -> sp.Symbol:
    return sp.Dummy(name, positive=True) if positive else sp.Dummy(name, real=True)


def _standard(law: Law) -> tuple[sp.Expr, Noise]:
    given = tuple(map(branched, law.parameters))
    v = _symbol(law.symbol.name, law.family in ("Exponential", "Gamma", "Uniform"))
    match law.family:
        case "Normal":
            return given[0] + given[1] * v, Noise(v, NORMAL)
        case "LogNormal":
            return sp.exp(given[0] + given[1] * v), Noise(v, NORMAL)
        case "Exponential":
            return v / given[0], Noise(v, GAMMA, (sp.S.One,))
        case "Gamma":
            return given[1] * v, Noise(v, GAMMA, given[:1])
        case "Uniform":
            return given[0] + (given[1] - given[0]) * v, Noise(v, UNIFORM)
    return v, Noise(v, FINITE, given)


def standardized(source: Source) -> tuple[Point, tuple[Noise, ...]]:
    """Each mark of the source in terms of its noise, and those noises."""
    pairs = list(map(_standard, source.marks))
    return {mark: value for mark, (value, _) in zip(source.symbols, pairs)}, tuple(n for _, n in pairs)


def outcomes(noises: Iterable[Noise]) -> Iterator[tuple[Point, sp.Expr]]:
    """The joint values of the finite ones, each with its chance."""
    finite = [noise for noise in noises if noise.family == FINITE]
    for drawn in product(*(noise.outcomes for noise in finite)):
        yield {n.symbol: value for n, (value, _) in zip(finite, drawn)}, sp.Mul(*(p for _, p in drawn))


def spans_of(noises: Iterable[Noise]) -> dict[sp.Symbol, Span]:
    """The ranges of the continuous ones."""
    return {noise.symbol: noise.span for noise in noises if noise.family != FINITE}
