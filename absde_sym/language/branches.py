"""One form for every kink and jump, so that later stages need to know only that one."""

from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from sympy.core.relational import Relational

from ..errors import ProblemError
from .extremes import Largest, Smallest
from .joins.hidden import exposed
from .joins.periodic import Nearest, floor_sides, inverse_sides
from .symbols import RealFunction


class Uncovered(RealFunction):
    """The value of a `Piecewise` where none of its conditions holds."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self


class Clipped(RealFunction):
    """A value that cannot be negative, such as a mean square, with any negative rounding error removed."""


class Branch(RealFunction):
    """`Branch(switch, above, below)` is `above` where `switch > 0`, and `below` elsewhere.

    Its derivative is the one that holds away from the join.
    """

    nargs = 3

    @classmethod
    def eval(cls, switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr | None:
        if switch in (sp.nan, sp.zoo):
            return sp.nan
        if above == below or switch.is_extended_positive:
            return above
        return below if switch.is_extended_nonpositive else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        switch, above, below = self.args
        return Branch(switch, above.diff(symbol), below.diff(symbol))

    def _sympystr(self, printer: Any) -> str:
        return "Piecewise(({1}, {0} > 0), ({2}, True))".format(*map(printer._print, self.args))


def _choose(condition: sp.Basic, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if condition in (sp.true, sp.false):
        return then if condition else otherwise
    if isinstance(condition, sp.And):
        return reduce(lambda inner, part: _choose(part, inner, otherwise), condition.args, then)
    if isinstance(condition, sp.Or):
        return reduce(lambda inner, part: _choose(part, then, inner), condition.args, otherwise)
    if isinstance(condition, sp.Not):
        return _choose(condition.args[0], otherwise, then)
    if isinstance(condition, sp.ITE | sp.Xor | sp.Implies):
        return _choose(condition.to_nnf(), then, otherwise)
    if not isinstance(condition, Relational):
        raise ProblemError(
            f"The condition {condition} is not supported. Write it with <, <=, >, >=, & and |."
        )
    gap = branched(condition.lhs - condition.rhs)
    if condition.rel_op in ("==", "!="):
        equal, unequal = (then, otherwise) if condition.rel_op == "==" else (otherwise, then)
        return Branch(gap, unequal, Branch(-gap, unequal, equal))
    gap = gap if condition.rel_op in (">", "<=") else -gap
    return Branch(gap, then, otherwise) if condition.rel_op in ("<", ">") else Branch(gap, otherwise, then)


def _floor(a: sp.Expr) -> sp.Expr:
    switch, even, odd = floor_sides(a)
    return Branch(switch, even, Branch(-switch, odd, Nearest(a, 0, 1)))


def _frac(a: sp.Expr) -> sp.Expr:
    switch, even, odd = floor_sides(a)
    return Branch(switch, a - even, Branch(-switch, a - odd, 0))


_REWRITES: dict[type, Callable[..., sp.Expr]] = {
    sp.Abs: lambda a: Branch(a, a, -a),
    sp.sign: lambda a: Branch(a, 1, Branch(-a, -1, 0)),
    sp.Heaviside: lambda a, middle: Branch(a, 1, Branch(-a, 0, middle)),
    sp.Max: lambda *args: reduce(lambda a, b: Branch(b - a, b, a), args),
    sp.Min: lambda *args: reduce(lambda a, b: Branch(a - b, b, a), args),
    sp.floor: _floor,
    sp.ceiling: lambda a: -_floor(-a),
    sp.frac: _frac,
    sp.Mod: lambda a, period: period * _frac(a / period),
    sp.sec: lambda a: 1 / sp.cos(a),
    sp.csc: lambda a: 1 / sp.sin(a),
    sp.cot: lambda a: sp.cos(a) / sp.sin(a),
    sp.sech: lambda a: 1 / sp.cosh(a),
    sp.csch: lambda a: 1 / sp.sinh(a),
    sp.coth: lambda a: 1 / sp.tanh(a),
    sp.sinc: lambda a: sp.sin(a) / a,
    # Every value in a problem is real, but SymPy cannot always tell, and then leaves these behind.
    sp.re: lambda a: a,
    sp.im: lambda a: sp.S.Zero,
    sp.conjugate: lambda a: a,
}
_REWRITES |= {Largest: _REWRITES[sp.Max], Smallest: _REWRITES[sp.Min]}
REWRITTEN = (*_REWRITES, sp.Piecewise)


@lru_cache(maxsize=8192)
def branched(expr: sp.Basic) -> sp.Basic:
    """Rewrite every kink and jump as a `Branch`: those of `Abs` or `floor`, and the hidden ones."""
    if isinstance(expr, sp.Piecewise):
        result = Uncovered(*sorted(expr.free_symbols, key=str))
        for value, condition in reversed(expr.args):
            result = _choose(condition, branched(value), result)
        return result
    if isinstance(expr, sp.asin | sp.acos | sp.atan) and (sides := inverse_sides(type(expr), *expr.args)):
        return Branch(*map(branched, sides))
    args = tuple(map(branched, expr.args))
    if type(expr) in _REWRITES:
        return _REWRITES[type(expr)](*args)
    expr = expr if args == expr.args else expr.func(*args)
    shown = exposed(expr)
    return expr if shown is None else branched(shown)


def _periodic(branch: Branch) -> sp.Expr:
    """The periodic function that `branch` stands for, or else `branch`."""
    for a in {point.args[0] + shift for point in branch.atoms(Nearest) for shift in (0, sp.S.Half)}:
        calls = [sp.floor(a, evaluate=False), sp.frac(a, evaluate=False)]
        calls += [inverse(wave(a)) for inverse in (sp.asin, sp.acos) for wave in (sp.sin, sp.cos)]
        for call in *calls, sp.atan(sp.tan(a)), sp.atan(sp.cot(a)):
            if branched(call) == branched(branch):
                return call
    return branch


def unbranched(expr: sp.Expr) -> sp.Expr:
    """Rewrite `Branch` in SymPy's own functions."""

    def standard(switch: sp.Expr, above: sp.Expr, below: sp.Expr) -> sp.Expr:
        if (above + below).is_zero and (above / switch).is_number:
            return above / switch * sp.Abs(switch)
        if (above - below - switch).is_zero:
            return sp.Max(above, below, evaluate=False)
        if (below - above - switch).is_zero:
            return sp.Min(above, below, evaluate=False)
        if isinstance(below, Uncovered):
            return sp.Piecewise((above, switch > 0))
        if isinstance(above, Uncovered):
            return sp.Piecewise((below, switch <= 0))
        return sp.Piecewise((above, switch > 0), (below, True))

    if expr.has(Nearest):
        expr = expr.replace(lambda node: isinstance(node, Branch), _periodic)
        expr = expr.replace(Nearest, Nearest.by_floor)
    return expr.replace(Branch, standard)


def readable(expr: sp.Expr) -> str:
    """For a message: in SymPy's own functions, and with plain names for dummies."""
    return str(unbranched(expr).xreplace({s: sp.Symbol(s.name) for s in expr.atoms(sp.Dummy)}))


@lru_cache(maxsize=8192)
def oriented(switch: sp.Expr) -> tuple[sp.Expr, bool]:
    """A key shared by the rational multiples of `switch`, and whether the two have the same sign."""
    key = switch.as_content_primitive()[1]
    return (-key, False) if key.could_extract_minus_sign() else (key, True)


def is_kink(branch: Branch) -> bool:
    """Whether it is plainly continuous, like that of `Abs` or `Max`."""
    switch, above, below = branch.args
    gap = sp.expand_mul(above - below)
    return gap == 0 or oriented(gap)[0] == oriented(sp.expand_mul(switch))[0]


def switches(exprs: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The distinct switches, each after those inside it, except those in an integral's variable."""
    found: dict[sp.Expr, None] = {}
    for expr in exprs:
        for node in sp.postorder_traversal(expr):
            if isinstance(node, Branch) and node.args[0].free_symbols <= expr.free_symbols:
                found[oriented(node.args[0])[0]] = None
    return list(found)


def on_side(expr: sp.Expr, key: sp.Expr, positive: bool) -> sp.Expr:
    """`expr` where the switch `key` is strictly positive, or strictly negative."""
    if not expr.has(Branch):
        return expr
    if isinstance(expr, Branch):
        own, same = oriented(expr.args[0])
        if own == key:
            return on_side(expr.args[1 if same == positive else 2], key, positive)
    return expr.func(*(on_side(arg, key, positive) for arg in expr.args))


def on_join(expr: sp.Expr, key: sp.Expr) -> sp.Expr:
    """`expr` where the switch `key` is exactly zero."""
    if not expr.has(Branch):
        return expr
    if isinstance(expr, Branch) and oriented(expr.args[0])[0] == key:
        return on_join(expr.args[2], key)
    return expr.func(*(on_join(arg, key) for arg in expr.args))
