"""The parts of an expression that are real, or smooth, only under a condition."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

import sympy as sp

from ...language.branches import Branch, Uncovered
from ...language.joins.periodic import Nearest
from ...language.symbols import E, RiskMeasure, Value

_ENTIRE = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.erf, sp.erfc, sp.erfi, sp.Si)
_HARMLESS = (*_ENTIRE, sp.tanh, sp.atan, sp.asinh, Value, E, RiskMeasure, Nearest)
"""`Nearest` jumps only where a branch hides it."""


class Need(Enum):
    """What a function asks of its guard in order to be analytic."""

    NONZERO = auto()
    POSITIVE = auto()
    UNKNOWN = auto()
    """No guard is known. The function is real, but may not be smooth."""


@dataclass(frozen=True)
class Hazard:
    """`node` is analytic where `guard` meets `need`. The guard is 1 where a branch hides the node."""

    node: sp.Expr
    guard: sp.Expr
    need: Need
    everywhere: bool = False
    """Whether even an isolated pole matters, as it does inside an `Integral`."""

    @property
    def is_real_at_zero(self) -> bool:
        """Whether the node has a value where its guard vanishes, as a square root does."""
        root = self.node.is_Pow and self.node.exp.is_positive
        return bool(root or isinstance(self.node, sp.asin | sp.acos | sp.acosh | sp.LambertW))


def _guard(node: sp.Basic) -> tuple[sp.Expr, Need] | None:
    if node.is_Pow and not (node.exp.is_integer and node.exp.is_nonnegative):
        return node.base, Need.NONZERO if node.exp.is_integer else Need.POSITIVE
    if isinstance(node, sp.log | sp.gamma | sp.loggamma | sp.bessely | sp.besselk | sp.polygamma):
        return node.args[-1], Need.POSITIVE
    if isinstance(node, sp.besselj | sp.besseli):
        return None if node.args[0].is_integer else (node.args[1], Need.POSITIVE)
    if isinstance(node, sp.asin | sp.acos | sp.atanh | sp.erfinv):
        return 1 - node.args[0] ** 2, Need.POSITIVE
    if isinstance(node, sp.tan):
        return sp.cos(node.args[0]), Need.NONZERO
    if isinstance(node, sp.LambertW | sp.acosh):
        return node.args[0] + (-1 if isinstance(node, sp.acosh) else 1 / sp.E), Need.POSITIVE
    if isinstance(node, Uncovered) or node in (sp.nan, sp.zoo, sp.I):
        return sp.S.NegativeOne, Need.POSITIVE
    if isinstance(node, sp.Function | sp.Integral) and not isinstance(node, _HARMLESS):
        return sp.S.One, Need.UNKNOWN
    return None


def _hazards(node: sp.Basic) -> Iterator[Hazard]:
    if isinstance(node, Branch):
        switch, above, below = node.args
        yield from hazards(switch)
        yield from (replace(each, guard=Branch(switch, each.guard, 1)) for each in hazards(above))
        yield from (replace(each, guard=Branch(switch, 1, each.guard)) for each in hazards(below))
        return
    for arg in node.args:
        inner = hazards(arg)
        yield from (replace(h, everywhere=True) for h in inner) if isinstance(node, sp.Integral) else inner
    if guard := _guard(node):
        yield Hazard(node, *guard)


def hazards(expr: sp.Basic) -> list[Hazard]:
    """Those of a branched expression, its switches included, each after those inside it."""
    return list(dict.fromkeys(_hazards(expr)))
