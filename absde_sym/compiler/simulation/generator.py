"""The generator as sums along a path, each under one conditional mean or quantile."""

from collections.abc import Callable, Sequence

import sympy as sp

from ...engine.simulation.model import Conditional, Generator, Part, Read
from ...language.branches import readable
from ...language.equation import Equation
from ...language.integrals import peel
from ...language.symbols import Change, E, Mark, RiskMeasure, StateValue, Value, VaR, reads_solution, t
from .channels import channel_keys
from .regimes import axes_of
from .tapes import Places, number, places_of, record, refuse

_STEPPED = sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.frac, sp.Mod
"""The functions that can jump."""
_WINDOW = sp.Dummy("window", positive=True)


def _later(expr: sp.Basic) -> set[Value]:
    return {value for value in expr.atoms(Value) if value.time != t}


def _is_linear(expr: sp.Expr, has: Callable[[sp.Expr], bool], is_plain: Callable[[sp.Expr], bool]) -> bool:
    """Whether it is a linear combination of plain expressions, with coefficients that `has` rejects."""
    if not has(expr) or is_plain(expr):
        return True
    holders = list(filter(has, expr.args))
    if isinstance(expr, sp.Piecewise):
        return all(not has(where) and _is_linear(value, has, is_plain) for value, where in expr.args)
    is_flat = expr.is_Add or (expr.is_Mul and len(holders) == 1)
    return bool(is_flat) and all(_is_linear(each, has, is_plain) for each in holders)


def _check_times(expr: sp.Expr) -> None:
    """The slope in a value must be known at its time, and a regression at t cannot make it so."""

    def unknowns(node: sp.Expr) -> set[sp.Expr]:
        return _later(node) | node.atoms(Change, Mark)

    def is_plain(node: sp.Expr) -> bool:
        found = unknowns(node)
        times = {each.time if isinstance(each, Value) else t for each in found}
        return len(times) == 1 or all(isinstance(each, StateValue) for each in found)

    for term in sp.Add.make_args(expr):
        if not _is_linear(term, lambda node: bool(unknowns(node)), is_plain):
            other = "a present U or a mark" if term.has(Change, Mark) else "another later time"
            refuse(
                f"{readable(term)}, which joins a value at a later time with {other}",
                "Put one of them under its own E(...)",
            )
    later = {each for each in _later(expr) if isinstance(each, Change)}
    if later and not _is_linear(expr, lambda node: node.has(*later), later.__contains__):
        refuse(f"{readable(expr)}, which is nonlinear in a later U")


class _Flattener:
    """Names each conditional that is needed. An integral becomes its integrand at a uniform random point."""

    def __init__(self) -> None:
        self.means: list[sp.Symbol] = []
        self.conditionals: list[tuple[sp.Expr, float | None, float]] = []
        self.draws: list[sp.Symbol] = []

    def _is_random(self, expr: sp.Basic) -> bool:
        """Whether it may be unknown at t. What lies under an E or a risk measure is known."""
        if isinstance(expr, E | RiskMeasure):
            return False
        is_later = isinstance(expr, sp.Integral) or (isinstance(expr, Value) and expr.time != t)
        is_drawn = isinstance(expr, Change | Mark) or expr in self.draws
        return is_later or is_drawn or any(map(self._is_random, expr.args))

    def _named(self, expr: sp.Expr, level: float | None = None, shift: float = 0.0) -> sp.Expr:
        if not self._is_random(expr):
            return expr
        if (expr, level, shift) not in self.conditionals:
            self.conditionals.append((expr, level, shift))
            self.means.append(sp.Dummy("E", real=True))
        return self.means[self.conditionals.index((expr, level, shift))]

    def _risk(self, node: RiskMeasure) -> sp.Expr:
        """Rockafellar and Uryasev's formula, which errs only at second order in the quantile."""
        loss, level = self._known(node.args[0]), node.args[1]
        if not (level and self._is_random(loss)):
            return loss

        def tail(shift: sp.Expr) -> sp.Expr:
            """The integral of the quantiles over the levels from one near `level` up to 1."""
            quantile = self._named(loss, number(level), number(shift))
            return (1 - level - shift * _WINDOW) * quantile + sp.Max(loss - quantile, 0, evaluate=False)

        if not isinstance(node, VaR):
            return tail(sp.S.Zero) / (1 - level)
        reach = min(level, 1 - level)
        return (tail(-reach) - tail(reach)) / (2 * reach * _WINDOW)

    def _known(self, expr: sp.Expr) -> sp.Expr:
        """With a name for each E and risk measure."""
        if not expr.has(E, RiskMeasure, sp.Integral):
            return expr
        if isinstance(expr, E | RiskMeasure):
            if expr.has(*self.draws):
                refuse(f"{type(expr).__name__} inside an Integral, other than as a factor of its integrand")
            return self._named(self.averaged(expr))
        if isinstance(expr, sp.Integral):
            refuse(
                f"a nonlinear function of {readable(expr)}",
                "If you mean its conditional expectation, write E(Integral(...))",
            )
        return expr.func(*(self._known(arg) for arg in expr.args))

    def averaged(self, expr: sp.Expr, is_alone: bool = True) -> sp.Expr:
        """A pathwise expression with the same conditional mean. If not `is_alone`, it has a random factor."""
        if not expr.has(E, RiskMeasure, sp.Integral):
            return expr
        if isinstance(expr, E) and is_alone:
            return self.averaged(expr.args[0])
        if isinstance(expr, RiskMeasure) and is_alone and not expr.has(*self.draws):
            return self._risk(expr)
        if isinstance(expr, sp.Integral):
            integrand, variable, low, high = peel(expr)
            if low.is_infinite or high.is_infinite:
                refuse("an Integral with an infinite limit", "Cut it off")
            draw = sp.Dummy("u", real=True)
            self.draws.append(draw)
            inner = integrand.xreplace({variable: low + (high - low) * draw})
            return (high - low) * self.averaged(inner, is_alone)
        if expr.is_Add:
            return sp.Add(*(self.averaged(arg, is_alone) for arg in expr.args))
        if not expr.is_Mul:
            return self._known(expr)
        # One factor may stay pathwise. An integral must.
        chosen = max(expr.args, key=lambda arg: (arg.has(sp.Integral), arg.has(E, RiskMeasure)))
        others = sp.Mul(*(self._known(arg) for arg in expr.args if arg is not chosen))
        is_alone = is_alone and not (_later(others) or others.has(Change, Mark, *self.means))
        return others * self.averaged(chosen, is_alone)


def _parts(exprs: Sequence[sp.Expr], places: Places) -> tuple[Part, ...]:
    """Data, terms that are known at t, and the linear and the other terms that are not."""

    def blocks(expr: sp.Expr) -> set[str]:
        leaves = expr.atoms(Value, sp.Symbol)
        return {
            "state" if isinstance(each, StateValue) else places[each][0] for each in leaves if each in places
        }

    def has_solution(expr: sp.Expr) -> bool:
        return bool(blocks(expr) & {"y", "z", "u", "later", "means"})

    kinds: dict[tuple[bool, bool], list[list[sp.Expr]]] = {}
    for i, expr in enumerate(exprs):
        _check_times(expr)
        for term in sp.Add.make_args(expr):
            is_random = bool(blocks(term) & {"later", "state", "draws", "u", "marks"})
            kind = is_random, _is_linear(term, has_solution, places.__contains__)
            kinds.setdefault(kind, [[] for _ in exprs])[i].append(term)
    return tuple(
        Part(record([sp.Add(*each) for each in rows], places), *kind) for kind, rows in kinds.items()
    )


def compile_generator(equation: Equation) -> Generator:
    m, d = equation.m, equation.d
    flattener = _Flattener()
    keys = channel_keys(equation)
    last = [flattener.averaged(each) for each in equation.generator]
    every = sp.Tuple(*last, *(expr for expr, *_ in flattener.conditionals))
    later = sorted(_later(every), key=sp.default_sort_key)
    times = list(dict.fromkeys(value.time for value in later))
    places = places_of(
        x=axes_of(equation),
        window=[_WINDOW],
        y=[Value(t, i, -1, m, d) for i in range(m)],
        z=[Value(t, i, j, m, d) for i in range(m) for j in range(d)],
        u=[Change(t, i, -1, m, d, *key) for i in range(m) for key in keys],
        marks=[symbol for k, j in keys if j < 0 for symbol in equation.jumps[k].symbols],
        later=later,
        means=flattener.means,
        draws=flattener.draws,
    )

    def read(value: Value) -> Read:
        if isinstance(value, StateValue):
            return Read("x", value.axis, times.index(value.time))
        if isinstance(value, Change):
            row = int(value.args[1]) * len(keys) + keys.index((value.source, value.regime))
            return Read("u", row, times.index(value.time))
        return Read("z" if value.is_z else "y", value.component - m * value.is_z, times.index(value.time))

    inner = [
        Conditional(_parts([expr], places), level, shift) for expr, level, shift in flattener.conditionals
    ]
    data = sp.Tuple(*times, *(equation.terminal or equation.exact or ()))
    steps_in_time = any(each.has(t) for each in data.atoms(*_STEPPED))
    return Generator(
        conditionals=(*inner, Conditional(_parts(last, places))),
        reads=tuple(map(read, later)),
        times=record(times, places),
        draws=len(flattener.draws),
        rough_reads=bool(later) and (steps_in_time or bool(equation.terminal_z or equation.exercise)),
        has_steps=any(map(reads_solution, sp.Tuple(*equation.generator).atoms(*_STEPPED))),
    )
