"""The forward equation in the form that a simulation steps."""

import numpy as np
import sympy as sp

from ...engine.simulation.matrix import Matrix
from ...engine.simulation.state import Mark, Source, State
from ...language import jumps
from ...language.branches import Branch
from ...language.equation import Equation
from ...language.symbols import t
from .regimes import axes_of, indicators, switching_sources
from .tapes import addends, number, places_of, record, refuse

Row = dict[sp.Expr, dict[int, float]]
"""A row of the diffusion: for each function in it, its coefficient on each Brownian motion."""


def _row(entries: tuple[sp.Expr, ...]) -> Row:
    row: Row = {}
    for j, entry in enumerate(entries):
        for term, coefficient in addends(entry).items() if entry != 0 else ():
            row.setdefault(term, {})[j] = coefficient
    return row


def _over(expr: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """expr / x, if x is a factor of each of its terms."""
    terms = sp.Add.make_args(expr) if expr != 0 else ()
    return sp.Add(*(term / x for term in terms)) if all(x in sp.Mul.make_args(e) for e in terms) else None


def _roots(expr: sp.Expr) -> set[sp.Pow]:
    return {p for p in expr.atoms(sp.Pow) if p.exp.is_positive and not (p.exp.is_integer or p.is_number)}


def _truncated(expr: sp.Expr) -> sp.Expr:
    """A step may cross a boundary that the state cannot, and a root is zero beyond it."""
    return expr.xreplace({p: sp.Max(p.base, 0, evaluate=False) ** p.exp for p in _roots(expr)})


def _variance(row: Row) -> sp.Expr:
    def shared(a: sp.Expr, b: sp.Expr) -> float:
        return sum(coefficient * row[b].get(j, 0.0) for j, coefficient in row[a].items())

    return sp.Add(*(shared(a, b) * a * b for a in row for b in row))


def _growth(drift: sp.Expr, x: sp.Symbol) -> tuple[float, float]:
    """a and b if the drift is a·x + b, and otherwise zeros."""
    terms = addends(drift)
    return (terms.get(x, 0.0), terms.get(sp.S.One, 0.0)) if set(terms) <= {x, sp.S.One} else (0.0, 0.0)


def _source(source: jumps.Source, equation: Equation) -> Source:
    """A rate that depends on the regime is the largest one, with some of its jumps thinned out."""
    inside = indicators(equation)
    rates = [
        source.rate.xreplace({each: sp.Integer(each == own) for each in inside}) for own in inside or [0]
    ]
    if not all(each.is_number for each in rates):
        refuse("a rate of jumps that depends on t or x", "Use a constant rate")
    for law in source.marks:
        if not all(each.is_number for each in law.parameters):
            refuse(f"the mark {law.symbol}, whose law is not constant", "Put that dependence in the size")
    marks = tuple(Mark(law.family, np.array(list(map(number, law.parameters)))) for law in source.marks)
    rate = max(map(number, rates))
    sizes = [*source.size, *[0] * len(inside)]
    symbols = source.symbols
    if not source.rate.is_number:
        marks += (Mark("Uniform", np.array([0, rate])),)
        symbols += (sp.Dummy("u", real=True),)
        sizes = [Branch(source.rate - symbols[-1], each, 0) for each in sizes]
    return Source(rate, record(sizes, places_of(x=axes_of(equation), marks=symbols)), marks)


def _commutes(source: jumps.Source, xs: tuple[sp.Symbol, ...], logs: list[bool]) -> bool:
    """Whether it does not matter when in a step the jump is made."""
    moves = (_over(sp.expand_mul(size), x) if log else size for size, x, log in zip(source.size, xs, logs))
    return all(move is not None and not move.has(t, *xs) for move in (source.rate, *moves))


def compile_state(equation: Equation, x0: tuple[float, ...]) -> State:
    xs, d = axes_of(equation), equation.d
    rows = [_row(equation.diffusion[i * d : (i + 1) * d]) for i in range(len(xs))]
    given = [*equation.drift, *[sp.S.Zero] * (len(xs) - d)]
    floors = [any(p.base == x for term in row for p in _roots(term)) for x, row in zip(xs, rows)]
    drifts, logs = list(given), []
    for i, (x, row) in enumerate(zip(xs, rows)):
        relative = [_over(each, x) for each in (sp.expand_mul(drifts[i]), *row)]
        logs.append(None not in relative and (bool(row) or drifts[i] != 0))
        if logs[-1]:
            rows[i] = dict(zip(relative[1:], row.values()))
            drifts[i] = relative[0] - _variance(rows[i]) / 2
    channels = [(i, term, weights) for i, row in enumerate(rows) for term, weights in row.items()]
    channels = channels or [(0, sp.S.Zero, {})]
    scales, count = [term for _, term, _ in channels], len(channels)
    mixing = {(p, j): c for p, (_, _, weights) in enumerate(channels) for j, c in weights.items()}
    return State(
        x0=np.array([*x0, *(k == equation.regime0 for k in range(len(xs) - d))], float),
        logs=np.array(logs),
        floors=np.array(floors),
        drift=record(list(map(_truncated, drifts)), places_of(x=xs)),
        scales=record(list(map(_truncated, scales)), places_of(x=xs)),
        mixing=Matrix.of(count, d, mixing),
        axes=Matrix.of(len(xs), count, {(i, p): 1.0 for p, (i, _, _) in enumerate(channels)}),
        growth=np.array(list(map(_growth, given, xs))).T,
        sources=(*(_source(each, equation) for each in equation.jumps), *switching_sources(equation)),
        tilt=np.zeros((d, 1)),
        exact=all(each.is_number for each in (*drifts, *scales))
        and all(_commutes(each, xs, logs) for each in equation.jumps),
    )
