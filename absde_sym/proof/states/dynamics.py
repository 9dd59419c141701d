"""How the state moves in one regime, in its own coordinates or in their logarithms."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import isqrt

import sympy as sp

from ...language.branches import branched
from ...language.equation import Equation, Vector
from ...language.marks import FINITE
from .marks import Noise, outcomes, standardized


@dataclass(frozen=True)
class Move:
    """The jumps of one source with one outcome of its finite marks. `size` is a function of the `noises`."""

    rate: sp.Expr
    size: Vector
    noises: tuple[Noise, ...]


@dataclass(frozen=True)
class Dynamics:
    """dV = drift dt + noise·dW + the `moves`, until the chain takes one of the `exits` at its rate."""

    drift: Vector
    noise: sp.ImmutableMatrix
    moves: tuple[Move, ...]
    exits: Mapping[int, sp.Expr]

    @property
    def exprs(self) -> sp.Tuple:
        shapes = (each for move in self.moves for noise in move.noises for each in noise.parameters)
        jumps = (each for move in self.moves for each in (move.rate, *move.size))
        return sp.Tuple(*self.drift, *self.noise, *jumps, *shapes, *self.exits.values())


def between_jumps(equation: Equation, regime: int) -> Equation:
    """The diffusion that the state follows in a regime."""
    return replace(equation.regimes[regime], jumps=(), rates=(), regime0=0)


def exits(equation: Equation, regime: int) -> dict[int, sp.Expr]:
    """The rate of each switch from a regime, unless it is plainly zero."""
    count = isqrt(len(equation.rates))
    row = equation.rates[regime * count : (regime + 1) * count]
    return {j: branched(rate) for j, rate in enumerate(row) if j != regime and rate != 0}


def onward(equation: Equation, regime: int, is_open: Callable[[sp.Expr], bool] = lambda _: True) -> list[int]:
    """This regime, and those to which the chain can go on by switches whose rate `is_open`."""
    found = [regime]
    for i in found:
        found += [j for j, rate in exits(equation, i).items() if j not in found and is_open(rate)]
    return found


def moves(equation: Equation) -> Iterator[Move]:
    """Those of an equation in one regime, in t and x, even if their rate is zero."""
    for source in equation.jumps:
        marks, noises = standardized(source)
        continuous = tuple(noise for noise in noises if noise.family != FINITE)
        for values, chance in outcomes(noises):
            size = tuple(branched(each).xreplace(marks).xreplace(values) for each in source.size)
            yield Move(branched(source.rate) * chance, size, continuous)


def _logarithm(ratio: sp.Expr) -> sp.Expr:
    """Of a positive product. SymPy keeps log(exp(a)) unless it is told that a is real."""
    factors = sp.Mul.make_args(sp.factor_terms(sp.expand_mul(ratio)))
    exponents = (each.args[0] for each in factors if isinstance(each, sp.exp))
    return sp.Add(*exponents, sp.log(sp.Mul(*(each for each in factors if not isinstance(each, sp.exp)))))


def dynamics(equation: Equation, regime: int, vs: Vector, logs: tuple[bool, ...]) -> Dynamics:
    """Of V, in the symbols `vs`, where V[j] is log X[j] if `logs[j]` and X[j] otherwise. By Itô's formula."""
    own = equation.regimes[regime]
    change = {x: sp.exp(v) if log else v for x, v, log in zip(equation.x, vs, logs)}

    def relative(expr: sp.Expr, axis: int) -> sp.Expr:
        expr = branched(expr).xreplace(change)
        return sp.expand_mul(expr / sp.exp(vs[axis])) if logs[axis] else expr

    def moved(move: Move) -> Move:
        shares = (relative(each, axis) for axis, each in enumerate(move.size))
        size = tuple(_logarithm(1 + share) if log else share for share, log in zip(shares, logs))
        return Move(move.rate.xreplace(change), size, tuple(noise.at(change) for noise in move.noises))

    noise = sp.ImmutableMatrix(own.d, own.d, lambda i, j: relative(own.sigma[i, j], int(i)))
    drift = tuple(
        relative(b, j) - (sum(each**2 for each in noise[j, :]) / 2 if logs[j] else 0)
        for j, b in enumerate(own.drift)
    )
    leaving = {j: rate.xreplace(change) for j, rate in exits(equation, regime).items()}
    return Dynamics(drift, noise, tuple(moved(move) for move in moves(own) if move.rate != 0), leaving)
