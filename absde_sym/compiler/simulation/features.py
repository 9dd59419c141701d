"""Choose the features of a regression from the problem's own expressions.

Data such as h(Σ wᵢ xᵢ²) depends on the state through one number, and so, nearly, does the solution. The
features are those inner numbers, the sums and products that combine them, and the arguments of each maximum.
"""

from collections.abc import Iterable
from itertools import product

import sympy as sp

from ...engine.simulation.model import Family
from ...language.equation import Equation
from ...language.symbols import MAX_GRID_DIMENSION, RealFunction, Value, t
from .regimes import axes_of
from .tapes import addends, places_of, record

_FEW = 12
"""Up to this many coordinates, or arguments of a maximum, are each a feature too."""
_MOST_FEATURES = 200
_MOST_FROM_GENERATOR = 24
"""A source term with more, such as a manufactured one, would cost more than the rest of the basis."""
_DIGITS = 10
"""Two sums are the same feature if the ratios of their coefficients agree to this many digits."""


class _Search:
    def __init__(self, xs: Iterable[sp.Symbol]) -> None:
        self.xs = set(xs)
        self.plain: dict[frozenset[tuple[sp.Expr, float]], sp.Expr] = {}
        self.maxima: dict[tuple[sp.Expr, ...], None] = {}

    def _moves(self, expr: sp.Basic) -> bool:
        return not self.xs.isdisjoint(expr.free_symbols)

    def _is_data(self, expr: sp.Expr) -> bool:
        """Whether it is an expression in t and x alone."""
        return expr.free_symbols <= {t, *self.xs} and not expr.has(RealFunction, sp.Integral)

    def _is_monomial(self, term: sp.Expr) -> bool:
        """Of low degree, or a logarithm. A sum of such terms has a later mean of much the same form."""
        factors = [each for each in sp.Mul.make_args(term) if self._moves(each)]
        inner = (
            each.args[0] if each.is_Pow or isinstance(each, sp.log | sp.Abs) else each for each in factors
        )
        return len(factors) <= 2 and all(self._is_shifted(each) for each in inner)

    def _is_shifted(self, expr: sp.Expr) -> bool:
        terms = [term for term in addends(expr) if self._moves(term)]
        return len(terms) == 1 and terms[0] in self.xs

    def add(self, expr: sp.Expr) -> None:
        """Unless a multiple of it, plus a constant, is there already."""
        terms = {term: c for term, c in addends(expr).items() if self._moves(term) and c}
        if terms and self._is_data(expr):
            first = terms[min(terms, key=sp.default_sort_key)]
            key = frozenset((term, float(f"{c / first:.{_DIGITS}g}")) for term, c in terms.items())
            self.plain.setdefault(key, sp.Add(*(c * term for term, c in terms.items())))

    def visit(self, expr: sp.Basic, is_inner: bool = False) -> None:
        """`is_inner` says that it is the argument of a nonlinear function."""
        if isinstance(expr, sp.core.relational.Relational):
            self.visit(expr.lhs - expr.rhs, True)
            return
        moving = [arg for arg in expr.args if self._moves(arg)]
        if expr in self.xs:
            self.add(expr)
        elif isinstance(expr, sp.Max | sp.Min) and len(moving) > 1 and self._is_data(expr):
            self.maxima[tuple(each if isinstance(expr, sp.Max) else -each for each in moving)] = None
            for arg in moving if len(moving) <= _FEW else ():
                self.visit(arg, True)
        elif len(moving) > 1 and (expr.is_Add or expr.is_Mul):
            self._combination(expr, moving, is_inner)
        else:
            for arg in moving:
                self.visit(arg, is_inner or not (expr.is_Add or expr.is_Mul))

    def _combination(self, expr: sp.Expr, moving: list[sp.Expr], is_inner: bool) -> None:
        data = [arg for arg in moving if self._is_data(arg)]
        simple = [arg for arg in data if self._is_monomial(arg)]
        # Many simple terms or factors act through their sum or their product alone.
        whole = simple if expr.is_Add or len(simple) > MAX_GRID_DIMENSION else []
        self.add(expr.func(*whole))
        before = len(self.plain) + len(self.maxima)
        for arg in moving:
            if arg not in whole:
                self.visit(arg, bool(expr.is_Mul))
        if (is_inner or expr.is_Mul) and len(self.plain) + len(self.maxima) - before + bool(whole) > 1:
            self.add(expr.func(*data))


def _families(search: _Search, known: _Search | None, xs: tuple[sp.Symbol, ...]) -> list[Family]:
    """Without those that an earlier search has. Only the first search is of later data."""
    plain = [expr for key, expr in search.plain.items() if known is None or key not in known.plain]
    maxima = [args for args in search.maxima if known is None or args not in known.maxima]
    groups = [(plain[:_MOST_FEATURES], False)] * bool(plain) + [(list(args), True) for args in maxima[:_FEW]]
    return [Family(record(exprs, places_of(x=xs)), known is None, is_max) for exprs, is_max in groups]


def _drivers(equation: Equation) -> _Search:
    """What drives a coordinate, such as a shared volatility, matters as that coordinate does."""
    d, search = equation.d, _Search(equation.x)
    for own, (i, x) in product(equation.regimes, enumerate(equation.x)):
        for expr in dict.fromkeys([own.drift[i], *own.diffusion[i * d : (i + 1) * d]]):
            if expr.free_symbols - {x, t}:
                search.visit(expr.xreplace({x: sp.S.One}))
    return search


def _in_x(expr: sp.Expr, equation: Equation) -> sp.Expr:
    """With x for each later state, and a name for each value of the solution."""
    unknowns, states = {each: sp.Dummy(real=True) for each in expr.atoms(Value)}, equation.states_as_x(expr)
    try:
        return expr.xreplace(unknowns | states)
    except (TypeError, ValueError):
        # SymPy refuses to compare a function of a move that has a pole where the move is zero.
        return expr.xreplace(unknowns | {each: x + unknowns[each] for each, x in states.items()})


def choose_features(equation: Equation, is_exact: bool) -> tuple[Family, ...]:
    """`is_exact` says that the state's coefficients are constants, and so add no features."""
    xs, axes = equation.x, axes_of(equation)
    later, present, sources = _Search(xs), _Search(xs), _Search(xs)
    for own in equation.regimes:
        for expr in (*(own.terminal or own.exact or ()), *(own.lower or ()), *(own.upper or ())):
            later.visit(expr)
        for expr in own.generator:
            sources.visit(_in_x(expr, equation))
    if len(sources.plain.keys() - later.plain.keys()) <= _MOST_FROM_GENERATOR or not later.plain:
        present = sources
    if not is_exact:
        present.plain |= dict(list(_drivers(equation).plain.items())[:_MOST_FROM_GENERATOR])
    families = *_families(later, None, axes), *_families(present, later, axes)
    known = later.plain | present.plain
    others = [x for x in xs if len(xs) <= _FEW and frozenset([(x, 1.0)]) not in known]
    if not others:
        return families
    is_minor = len(xs) > MAX_GRID_DIMENSION and bool(families)
    return *families, Family(record(others, places_of(x=axes)), False, False, is_minor)
