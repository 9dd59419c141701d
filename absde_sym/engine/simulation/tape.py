"""Expressions as a list of operations on whole blocks of rows, with reverse-mode derivatives.

A sum over a hundred coordinates is one operation, and its gradient costs about as much as its value.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from importlib import import_module

import numpy as np

from ...numerics.arrays import Array
from .matrix import Matrix

Blocks = Mapping[str, Array]
"""Arrays (rows, paths) by name. One that is the same on every path may have a single column."""


def _special(name: str) -> Callable[[Array], Array]:
    return lambda a: getattr(import_module("scipy.special"), name)(a)


FUNCTIONS: dict[str, tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]] = {
    "exp": (np.exp, lambda a, value: value),
    "log": (np.log, lambda a, value: 1 / a),
    "sin": (np.sin, lambda a, value: np.cos(a)),
    "cos": (np.cos, lambda a, value: -np.sin(a)),
    "tan": (np.tan, lambda a, value: 1 + value**2),
    "asin": (np.arcsin, lambda a, value: (1 - a**2) ** -0.5),
    "acos": (np.arccos, lambda a, value: -((1 - a**2) ** -0.5)),
    "atan": (np.arctan, lambda a, value: 1 / (1 + a**2)),
    "sinh": (np.sinh, lambda a, value: np.cosh(a)),
    "cosh": (np.cosh, lambda a, value: np.sinh(a)),
    "tanh": (np.tanh, lambda a, value: 1 - value**2),
    "asinh": (np.arcsinh, lambda a, value: (a**2 + 1) ** -0.5),
    "acosh": (np.arccosh, lambda a, value: (a**2 - 1) ** -0.5),
    "atanh": (np.arctanh, lambda a, value: 1 / (1 - a**2)),
    "erf": (_special("erf"), lambda a, value: 2 / np.sqrt(np.pi) * np.exp(-(a**2))),
    "erfc": (_special("erfc"), lambda a, value: -2 / np.sqrt(np.pi) * np.exp(-(a**2))),
    "Abs": (np.abs, lambda a, value: np.sign(a)),
    "floor": (np.floor, lambda a, value: np.zeros_like(a)),
}
"""Under SymPy's names: each function, and its derivative from its argument and its value."""


@dataclass(frozen=True, eq=False)
class Operation:
    """Of the results of the earlier operations `args`. It gives so many `rows`.

    `name` is one of `FUNCTIONS`, or: "input" (the `block`), "constant" (the `column`), "linear" (by the
    `matrix`), "sum", "product", "power" (to the `exponent`), "branch" (switch, above, below), or "max" (over
    consecutive groups of `rows` rows).
    """

    name: str
    rows: int
    args: tuple[int, ...] = ()
    block: str = ""
    exponent: float = 0.0
    column: Array | None = None
    matrix: Matrix | None = None

    def value(self, args: list[Array], inputs: Blocks) -> Array:
        match self.name:
            case "input":
                return inputs[self.block]
            case "constant" if self.column is not None:
                return self.column
            case "linear" if self.matrix is not None:
                return self.matrix @ args[0]
            case "sum":
                return reduce(np.add, args)
            case "product":
                return args[0] * args[1]
            case "power":
                return _power(args[0], self.exponent)
            case "branch":
                return np.where(args[0] > 0, args[1], np.where(args[0] <= 0, args[2], np.nan))
            case "max":
                return args[0].reshape(-1, self.rows, args[0].shape[1]).max(axis=0)
        return FUNCTIONS[self.name][0](args[0])

    def pulled_back(self, which: int, weight: Array, args: list[Array], value: Array) -> Array:
        """The derivative of Σ weight·value in one argument."""
        match self.name:
            case "linear" if self.matrix is not None:
                return self.matrix.T @ weight
            case "sum":
                return weight
            case "product":
                return weight * args[1 - which]
            case "power":
                return (self.exponent * weight) * _power(args[0], self.exponent - 1)
            case "branch":
                return weight * ((args[0] > 0) == (which == 1)) if which else 0 * weight
            case "max":
                wins = args[0].reshape(-1, *value.shape) == value
                shared = wins * (weight / wins.sum(axis=0))
                return shared.reshape(-1, shared.shape[-1])
        return weight * FUNCTIONS[self.name][1](args[0], value)


def _power(base: Array, exponent: float) -> Array:
    """Small whole powers are products, which are many times faster than NumPy's general power."""
    if exponent in (3, 4):
        return base * _power(base, exponent - 1)
    if exponent in (-0.5, -2, -3):
        return 1 / _power(base, -exponent)
    return base if exponent == 1 else base**exponent


@dataclass(frozen=True, eq=False)
class Tape:
    """The last operation gives the expressions, one in each row."""

    operations: tuple[Operation, ...]

    def __len__(self) -> int:
        return self.operations[-1].rows

    @cached_property
    def _blocks(self) -> list[frozenset[str]]:
        """The inputs on which each operation depends."""
        found: list[frozenset[str]] = []
        for each in self.operations:
            own = frozenset([each.block] if each.block else [])
            found.append(own.union(*(found[i] for i in each.args)))
        return found

    def reads(self, block: str) -> bool:
        return block in self._blocks[-1]

    def forms(self, block: str, height: int) -> Array:
        """Rows of a matrix A such that it depends on that block v through A·v alone."""
        found = [np.eye(height)] if self.operations[-1].block == block else []
        for each in self.operations:
            if any(self.operations[i].block == block for i in each.args):
                found.append(np.eye(height) if each.matrix is None else each.matrix @ np.eye(height))
        return np.concatenate([np.empty((0, height)), *found])

    @property
    def size(self) -> int:
        """The rows of all operations, as a measure of work and of memory."""
        return sum(each.rows for each in self.operations)

    def trace(self, inputs: Blocks) -> list[Array]:
        """The result of every operation."""
        results: list[Array] = []
        for each in self.operations:
            results.append(each.value([results[i] for i in each.args], inputs))
        return results

    def __call__(self, inputs: Blocks) -> Array:
        return self.trace(inputs)[-1]

    def gradient(self, trace: list[Array], weight: Array, wanted: Collection[str]) -> dict[str, Array]:
        """The derivatives of Σ weight·expression in those of the wanted blocks that it reads."""
        weights, found = {len(trace) - 1: weight}, {}
        for index in reversed(range(len(trace))):
            each = self.operations[index]
            if (own := weights.pop(index, None)) is None:
                continue
            if each.block in wanted:
                found[each.block] = own
            args = [trace[i] for i in each.args]
            for which, i in enumerate(each.args):
                if not self._blocks[i].isdisjoint(wanted):
                    part = each.pulled_back(which, own, args, trace[index])
                    if each.name not in ("linear", "sum") and not np.isfinite(part.sum()):
                        # A branch that is not taken need have no value.
                        part = np.where(own == 0, 0, part)
                    weights[i] = weights[i] + part if i in weights else part
        return found

    def jacobian(self, trace: list[Array], wanted: Collection[str], paths: int) -> dict[str, Array]:
        """The derivatives of each expression: (expressions, rows, paths), or one column if they are fixed."""
        gradients = [self.gradient(trace, row[:, None], wanted) for row in np.eye(len(self))]
        # A norm has the slope 0/0 where it vanishes, and zero is one of its subgradients there.
        rows = [{block: np.where(np.isnan(own[block]), 0, own[block]) for block in own} for own in gradients]
        if len(rows) == 1:
            return {block: slopes[None] for block, slopes in rows[0].items()}
        return {block: np.stack([per_path(own[block], paths) for own in rows]) for block in rows[0]}


def per_path(values: Array, paths: int) -> Array:
    """With a column for each path."""
    return values if values.shape[-1] == paths else np.broadcast_to(values, (*values.shape[:-1], paths))
