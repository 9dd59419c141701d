"""From a list of expressions to a `Tape`, in which expressions of one shape share an operation."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from ...engine.simulation.matrix import Matrix
from ...engine.simulation.tape import FUNCTIONS, Operation, Tape
from ...errors import ProblemError
from ...language.branches import REWRITTEN, Branch, Uncovered, branched
from ...language.constants import as_float
from ...language.joins.periodic import Nearest
from ...language.symbols import MAX_GRID_DIMENSION, t

Places = Mapping[sp.Expr, tuple[str, int]]
"""The block and the row of each input."""


def refuse(what: str, remedy: str = "") -> NoReturn:
    lead = f"{remedy}, or with" if remedy else "With"
    raise ProblemError(
        f"MonteCarlo does not support {what}. {lead} d <= {MAX_GRID_DIMENSION}, solve on a grid."
    )


def places_of(**blocks: Sequence[sp.Expr]) -> Places:
    rows = {expr: (block, row) for block, exprs in blocks.items() for row, expr in enumerate(exprs)}
    return {t: ("t", 0), **rows}


def number(expr: sp.Expr) -> float:
    try:
        return as_float(expr)
    except TypeError:
        return np.nan


def addends(expr: sp.Expr) -> dict[sp.Expr, float]:
    """`expr` as Σ coefficient·term, where no term is a sum or has a constant factor."""
    if expr.is_number:
        return {sp.S.One: number(expr)}
    if expr.is_Add:
        found: dict[sp.Expr, float] = {}
        for arg in expr.args:
            for term, coefficient in addends(arg).items():
                found[term] = found.get(term, 0.0) + coefficient
        return found
    factors = [arg for arg in expr.args if not arg.is_number] if expr.is_Mul else expr.args
    if len(factors) == len(expr.args):
        return {expr: 1.0}
    scale = float(np.prod([number(arg) for arg in expr.args if arg.is_number]))
    return {term: scale * coefficient for term, coefficient in addends(sp.Mul(*factors)).items()}


def _plainer(node: sp.Expr) -> sp.Expr:
    """In the tape's own functions, or else as it is."""
    if isinstance(node, Nearest):
        return Nearest.by_floor(*node.args)
    if isinstance(node, Uncovered):
        return sp.nan
    if isinstance(node, sp.Max | sp.Min | sp.Abs | sp.floor) or not issubclass(type(node), REWRITTEN):
        return node
    # `branched` would write a maximum of k arguments with 2**k of them.
    names = {each: sp.Dummy(real=True) for each in node.atoms(sp.Max, sp.Min)}
    return branched(node.xreplace(names)).xreplace({name: each for each, name in names.items()})


class _Recorder:
    def __init__(self, places: Places) -> None:
        self.places = places
        self.operations: list[Operation] = []
        self._known: dict[Hashable, int] = {}
        self._heights = {block: row + 1 for block, row in sorted(places.values())}

    def _add(self, name: str, rows: int, *args: int, **constants: Any) -> int:
        self.operations.append(Operation(name, rows, args, **constants))
        return len(self.operations) - 1

    def _linear(self, matrix: Matrix, arg: int) -> int:
        return arg if matrix.is_identity else self._add("linear", matrix.height, arg, matrix=matrix)

    def _shape(self, term: sp.Expr) -> tuple[Any, ...]:
        if term in self.places:
            return "input", self.places[term][0]
        if term.is_Pow and term.exp.is_number:
            return "power", number(term.exp)
        if isinstance(term, sp.Max | sp.Min):
            return "max" if isinstance(term, sp.Max) else "min", len(term.args)
        return (type(term).__name__,)

    def _terms(self, expr: sp.Expr) -> dict[sp.Expr, float]:
        found: dict[sp.Expr, float] = {}
        for term, scale in addends(expr).items():
            plain = _plainer(term)
            for each, coefficient in ({term: 1.0} if plain is term else self._terms(plain)).items():
                found[each] = found.get(each, 0.0) + scale * coefficient
        return found

    def _alike(self, shape: tuple[Any, ...], terms: list[sp.Expr]) -> int:
        """One operation for terms of one shape."""
        name, rows = shape[0], len(terms)

        def argument(i: int) -> int:
            return self.vector([term.args[i] for term in terms])

        if name == "power":
            return self._add("power", rows, argument(0), exponent=shape[1])
        if name == "Pow":
            logarithms = self._add("log", rows, argument(0))
            return self._add("exp", rows, self._add("product", rows, logarithms, argument(1)))
        if name == "Mul":
            halves = [(term.args[: len(term.args) // 2], term.args[len(term.args) // 2 :]) for term in terms]
            sides = (self.vector([sp.Mul(*each) for each in side]) for side in zip(*halves))
            return self._add("product", rows, *sides)
        if name in ("max", "min"):
            sign = 1 if name == "max" else -1
            every = self.vector([sign * term.args[i] for i in range(shape[1]) for term in terms])
            return self._add("max", rows, every)
        if isinstance(terms[0], Branch):
            return self._add("branch", rows, *map(argument, range(3)))
        if isinstance(terms[0], sp.Integral):
            refuse("an Integral outside the generator", "Write it in closed form")
        if name not in FUNCTIONS:
            refuse(f"the function {name}", "Write it with elementary functions or erf")
        return self._add(name, rows, argument(0))

    def vector(self, exprs: Sequence[sp.Expr]) -> int:
        """The operation that gives them, one in each row."""
        if (key := tuple(exprs)) not in self._known:
            self._known[key] = self._vector(exprs)
        return self._known[key]

    def _vector(self, exprs: Sequence[sp.Expr]) -> int:
        constant = np.zeros((len(exprs), 1))
        groups: dict[tuple[Any, ...], dict[sp.Expr, dict[int, float]]] = {}
        for row, expr in enumerate(exprs):
            terms = self._terms(expr)
            constant[row] = terms.pop(sp.S.One, 0.0)
            for term, coefficient in terms.items():
                groups.setdefault(self._shape(term), {}).setdefault(term, {})[row] = coefficient
        parts = []
        for shape, group in groups.items():
            if shape[0] == "input":
                if (block := shape[1]) not in self._known:
                    self._known[block] = self._add("input", self._heights[block], block=block)
                source, columns = self._known[block], [self.places[term][1] for term in group]
            else:
                source, columns = self._alike(shape, list(group)), list(range(len(group)))
            # A minimum is computed as the maximum of the negatives.
            sign = -1 if shape[0] == "min" else 1
            entries = {(i, j): sign * c for j, rows in zip(columns, group.values()) for i, c in rows.items()}
            parts.append(self._linear(Matrix.of(len(exprs), self.operations[source].rows, entries), source))
        if constant.any() or not parts:
            parts.append(self._add("constant", len(exprs), column=constant))
        return parts[0] if len(parts) == 1 else self._add("sum", len(exprs), *parts)


def record(exprs: Sequence[sp.Expr], places: Places) -> Tape:
    recorder = _Recorder(places)
    last = recorder.vector([sp.sympify(each) for each in exprs])
    return Tape(tuple(recorder.operations[: last + 1]))
