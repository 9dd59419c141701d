"""Decide that an expression is zero by exact arithmetic on polynomials in independent atoms.

Trigonometric and hyperbolic functions become exponentials, and quotients get a common denominator.
Every step is an identity, so a zero numerator is a proof. A nonzero one proves nothing.
"""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from math import floor

import sympy as sp

from ...language.branches import Branch, Uncovered, oriented
from ...language.integrals import rebound
from .region import Region

MAX_TERMS = 40_000
_MAX_EXPONENTS = 60
"""Exponents are compared in pairs, so the cost is quadratic in their number."""
_MAX_REDUCED_TERMS = 40
"""A longer sum shows its sign no better than the expression that it came from."""
_MAX_FACTORED_OPS, _MAX_DEGREE = 200, 200
"""Beyond these, SymPy's `factor` can take seconds."""

Monomial = frozenset[tuple[int, Fraction]]
"""Atoms, by number, with their powers. Atom 0 is the imaginary unit."""
Polynomial = dict[Monomial, Fraction]
Factor = frozenset[tuple[Monomial, Fraction]]

_ODD = (sp.erf, sp.erfi, sp.erfinv, sp.atan, sp.asin, sp.asinh, sp.atanh, sp.Si)


class _GiveUp(Exception):
    """The expression is too large, or undefined."""


def _sum(parts: list[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for part in parts:
        for monomial, coefficient in part.items():
            total[monomial] = total.get(monomial, 0) + coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _monomial(powers: dict[int, Fraction], coefficient: Fraction) -> Polynomial:
    if 0 in powers:
        pairs, powers[0] = divmod(powers[0], 2)
        coefficient = -coefficient if pairs % 2 else coefficient
    return {frozenset(item for item in powers.items() if item[1]): coefficient}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > 10 * MAX_TERMS:
        raise _GiveUp
    parts = []
    for a, first in left.items():
        for b, second in right.items():
            powers = dict(a)
            for atom, power in b:
                powers[atom] = powers[atom] + power if atom in powers else power
            parts.append(_monomial(powers, first * second))
    return _sum(parts)


@dataclass(frozen=True)
class _Quotient:
    top: Polynomial
    bottom: Counter[Factor]

    @staticmethod
    def of(number: Fraction | int, atom: int = 0, power: Fraction | int = 0) -> "_Quotient":
        return _Quotient(_monomial({atom: Fraction(power)}, Fraction(number)) if number else {}, Counter())

    def __mul__(self, other: "_Quotient") -> "_Quotient":
        return _Quotient(_product(self.top, other.top), self.bottom + other.bottom)

    def __pow__(self, exponent: int) -> "_Quotient":
        if len(self.top) == 1 and not self.bottom and abs(exponent) < 10_000:
            ((monomial, coefficient),) = self.top.items()
            return _Quotient(
                _monomial({a: p * exponent for a, p in monomial}, coefficient**exponent), Counter()
            )
        if exponent >= 0:
            half = self ** (exponent // 2) if exponent > 1 else _Quotient.of(1)
            return half * half * (self if exponent % 2 else _Quotient.of(1))
        if not self.top:
            raise _GiveUp
        # Dividing by one of its terms gives proportional denominators one form.
        lead = min(self.top, key=sorted)
        scale = _Quotient({lead: self.top[lead]}, Counter()) ** -1
        factor = frozenset(_product(self.top, scale.top).items())
        top = reduce(_product, map(dict, self.bottom.elements()), scale.top)
        return _Quotient(top, Counter({factor: 1} if len(factor) > 1 else {})) ** -exponent


def _total(parts: list[_Quotient]) -> _Quotient:
    bottom = reduce(Counter.__or__, (part.bottom for part in parts if part.top), Counter[Factor]())
    tops = [reduce(_product, map(dict, (bottom - part.bottom).elements()), part.top) for part in parts]
    return _Quotient(_sum(tops), bottom)


def _fraction(number: sp.Rational) -> Fraction:
    return Fraction(int(number.p), int(number.q))


class _Algebra:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.atoms: list[sp.Expr] = [sp.I]
        self.radicands: dict[int, sp.Expr] = {}
        """Atoms whose whole powers must be multiplied out."""
        self.exponents: dict[int, sp.Expr] = {}
        self.quotients: list[sp.Expr] = []
        """The exponents that have a denominator."""
        self.forms: dict[sp.Expr, _Quotient] = {}

    def _atom(self, expr: sp.Expr) -> int:
        if expr not in self.atoms:
            self.atoms.append(expr)
        return self.atoms.index(expr)

    def form(self, expr: sp.Expr) -> _Quotient:
        if expr not in self.forms:
            self.forms[expr] = self._form(expr)
        return self.forms[expr]

    def _form(self, expr: sp.Expr) -> _Quotient:
        if expr.is_Rational:
            return _Quotient.of(_fraction(expr))
        if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo) or isinstance(expr, Uncovered):
            raise _GiveUp
        if expr.is_Add:
            return _total(list(map(self.form, expr.args)))
        if expr.is_Mul:
            return reduce(_Quotient.__mul__, map(self.form, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:
            return self.form(expr.base) ** int(expr.exp)
        if expr.is_Pow and expr.exp.is_Rational:
            return self._root(expr.base, _fraction(expr.exp))
        if expr.is_Pow and self.region.sign(expr.base) == 1:
            return self._exp(expr.exp * sp.log(expr.base))
        if isinstance(expr, sp.exp) or expr == sp.E:
            return self._exp(expr.as_base_exp()[1])
        if isinstance(expr, sp.sin | sp.cos | sp.tan | sp.sinh | sp.cosh | sp.tanh):
            return self._wave(expr)
        if isinstance(expr, sp.erfc):
            return self.form(1 - sp.erf(expr.args[0]))
        if isinstance(expr, sp.log):
            return _total(
                [self._log(factor) * _Quotient.of(power) for factor, power in self._factors(expr.args[0])]
            )
        if isinstance(expr, Branch):
            key, same = oriented(expr.args[0])
            step = self._opaque(Branch(key, 1, 0))
            above, below = expr.args[1:] if same else expr.args[:0:-1]
            return _total([step * self.form(above - below), self.form(below)])
        return self._opaque(rebound(expr))

    def _wave(self, expr: sp.Expr) -> _Quotient:
        circular = isinstance(expr, sp.sin | sp.cos | sp.tan)
        up, down = (
            self._exp(side * expr.args[0] * (sp.I if circular else 1)) * _Quotient.of(Fraction(1, 2))
            for side in (1, -1)
        )
        even, odd = _total([up, down]), _total([up, down * _Quotient.of(-1)]) * _Quotient.of(1, 0, -circular)
        if isinstance(expr, sp.tan | sp.tanh):
            return odd * even**-1
        return even if isinstance(expr, sp.cos | sp.cosh) else odd

    def _opaque(self, expr: sp.Expr) -> _Quotient:
        """An atom, shared with any earlier one whose arguments are provably the same."""
        for i, known in enumerate(self.atoms[:] if expr.args and expr not in self.atoms else ()):
            if type(known) is not type(expr) or len(known.args) != len(expr.args):
                continue
            for sign in (1, -1) if isinstance(expr, _ODD) else (1,):
                pairs = zip(known.args, expr.args)
                if all(self.is_zero(a - sign * b) if isinstance(a, sp.Expr) else a == b for a, b in pairs):
                    return _Quotient.of(sign, i, 1)
        return _Quotient.of(1, self._atom(expr), 1)

    def _factors(self, base: sp.Expr) -> list[tuple[sp.Expr, Fraction]]:
        """Powers whose product is `base`. All but the last are of certainly positive factors."""
        factors, rest = [], sp.S.One
        for part in sp.Mul.make_args(_factored(base)):
            factor, power = part.as_base_exp() if part.is_Pow and part.exp.is_Rational else (part, sp.S.One)
            sign = self.region.sign(factor)
            if sign is None or (sign == -1 and not power.is_Integer):
                rest *= part
            elif factor.is_Rational:
                primes = sp.factorrat(abs(factor), limit=1000)
                factors += [(sp.Integer(prime), count * _fraction(power)) for prime, count in primes.items()]
                rest *= sign**power
            else:
                factors.append((sign * factor, _fraction(power)))
                rest *= sign**power
        return factors + [(rest, Fraction(1))] * (rest != 1)

    def _root(self, base: sp.Expr, exponent: Fraction) -> _Quotient:
        total = _Quotient.of(1)
        for factor, power in self._factors(base):
            if isinstance(factor, sp.exp) or factor == sp.E:
                total *= self._exp(factor.as_base_exp()[1] * sp.Rational(power * exponent))
                continue
            atom = self._atom(
                factor if factor.is_Symbol or factor == sp.pi else sp.Function("radicand")(factor)
            )
            if self.atoms[atom] != factor:
                self.radicands[atom] = factor
            total *= _Quotient.of(1, atom, power * exponent)
        return total

    def _log(self, factor: sp.Expr) -> _Quotient:
        value = sp.log(factor)
        return self._opaque(value) if isinstance(value, sp.log) else self.form(value)

    def _related_exp(self, argument: sp.Expr) -> _Quotient | None:
        """Through an earlier exponent that differs by no quotient, as d₁²/2 and d₂²/2 do for a call."""
        if argument in self.quotients or not argument.has(sp.log) or argument.has(sp.exp):
            return None
        for known in self.quotients[:_MAX_EXPONENTS]:
            gap = sp.cancel(sp.expand(argument - known))
            if not self.form(gap).bottom:
                return self._exp(known) * self._exp(gap)
        return None

    def _exp(self, argument: sp.Expr) -> _Quotient:
        form, total = self._reduced(self.form(argument)), _Quotient.of(1)
        if form.bottom and (related := self._related_exp(argument)):
            return related
        if form.bottom:
            self.quotients.append(argument)
            negative = argument.could_extract_minus_sign()
            pieces = [(-argument if negative else argument, Fraction(-1 if negative else 1))]
        else:
            pieces = [(self._expr(monomial), coefficient) for monomial, coefficient in form.top.items()]
        for piece, power in pieces:
            if isinstance(piece, sp.log) and self.region.sign(piece.args[0]) == 1:
                total *= self._root(piece.args[0], power)
            elif piece == sp.I * sp.pi and 12 % power.denominator == 0:
                total *= self.form(
                    sp.cos(sp.pi * sp.Rational(power)) + sp.I * sp.sin(sp.pi * sp.Rational(power))
                )
            else:
                atom = self._atom(sp.Function("exponential")(piece))
                self.exponents[atom] = piece
                total *= _Quotient.of(1, atom, power)
        return total

    def _expr(self, monomial: Monomial) -> sp.Expr:
        return sp.Mul(
            *(
                sp.exp(self.exponents[atom] * sp.Rational(power))
                if atom in self.exponents
                else self.radicands.get(atom, self.atoms[atom]) ** sp.Rational(power)
                for atom, power in monomial
            )
        )

    def _reduced(self, form: _Quotient) -> _Quotient:
        """Multiply out the whole powers of each radicand."""
        while atoms := {a for monomial in form.top for a, p in monomial if a in self.radicands and floor(p)}:
            atom, groups = max(atoms), dict[int, list[Polynomial]]()
            for monomial, coefficient in form.top.items():
                powers = dict(monomial)
                whole, powers[atom] = divmod(powers.get(atom, Fraction(0)), 1)
                groups.setdefault(whole, []).append(_monomial(powers, coefficient))
            base = self.form(self.radicands[atom])
            form = _total(
                [_Quotient(_sum(group), form.bottom) * base**whole for whole, group in groups.items()]
            )
        return form

    def _by_exponent(self, top: Polynomial) -> dict[sp.Expr, Polynomial]:
        """The nonzero coefficients of the distinct exponentials."""
        groups: dict[sp.Expr, list[Polynomial]] = {}
        for monomial, coefficient in top.items():
            exponent = sp.Add(
                *(self.exponents[a] * sp.Rational(p) for a, p in monomial if a in self.exponents)
            )
            rest = frozenset(item for item in monomial if item[0] not in self.exponents)
            groups.setdefault(exponent, []).append({rest: coefficient})
        # Exponents with denominators have no unique form, so they are tested for equality.
        if len(groups) < _MAX_EXPONENTS and not all(exponent.is_polynomial() for exponent in groups):
            merged: dict[sp.Expr, list[Polynomial]] = {}
            for exponent, group in groups.items():
                same = next((other for other in merged if self.is_zero(exponent - other)), exponent)
                merged.setdefault(same, []).extend(group)
            groups = merged
        return {exponent: total for exponent, group in groups.items() if (total := _sum(group))}

    def is_zero(self, expr: sp.Expr) -> bool:
        return not self._by_exponent(self._reduced(_Quotient(self.form(expr).top, Counter())).top)

    def _written(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(*(sp.Rational(c) * self._expr(monomial) for monomial, c in polynomial.items()))

    def reduced(self, expr: sp.Expr) -> sp.Expr:
        form = self._reduced(self.form(expr))
        groups = self._by_exponent(form.top)
        if sum(map(len, groups.values())) > _MAX_REDUCED_TERMS:
            raise _GiveUp
        top = sp.Add(*(sp.exp(exponent) * _factored(self._written(c)) for exponent, c in groups.items()))
        return top / sp.Mul(*(self._written(dict(factor)) ** n for factor, n in form.bottom.items()))


def _factored(expr: sp.Expr) -> sp.Expr:
    """Factoring takes exp(p·t/q) for a p-th power, and would build a polynomial of that degree."""
    exponents = [node.as_base_exp()[1] for node in expr.atoms(sp.exp, sp.Pow)]
    huge = any(abs(n.p) > _MAX_DEGREE for exponent in exponents for n in exponent.atoms(sp.Rational))
    return sp.factor_terms(expr) if huge or sp.count_ops(expr) >= _MAX_FACTORED_OPS else sp.factor(expr)


def is_zero(expr: sp.Expr, region: Region) -> bool:
    """True only if `expr` is zero wherever it is defined in `region`."""
    try:
        return expr == 0 or _Algebra(region).is_zero(expr)
    except _GiveUp:
        return False


def reduced(expr: sp.Expr, region: Region) -> sp.Expr:
    """The same function with every cancellation made, if that is short and real. Otherwise `expr`."""
    try:
        result = _Algebra(region).reduced(expr)
    except _GiveUp:
        return expr
    return expr if result.has(sp.I) else result
