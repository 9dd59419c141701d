"""Decide that an expression is zero by exact arithmetic on polynomials in independent atoms.

Trigonometric and hyperbolic functions become exponentials, and quotients get a common denominator.
Every step is an identity, so a zero numerator is a proof. A nonzero one proves nothing.
"""

from collections import Counter
from fractions import Fraction
from functools import reduce
from math import floor

import sympy as sp

from ...language.branches import Branch, Uncovered, oriented
from ...language.integrals import rebound
from .quotients import GiveUp, Monomial, Polynomial, Quotient, added, one_term, summed
from .region import Region

_MAX_EXPONENTS = 60
"""Exponents are compared in pairs, so the cost is quadratic in their number."""
_MAX_REDUCED_TERMS = 40
"""A longer sum shows its sign no better than the expression that it came from."""
_MAX_FACTORED_OPS, _MAX_DEGREE = 200, 200
"""Beyond these, SymPy's `factor` can take seconds."""

_ODD = (sp.erf, sp.erfi, sp.erfinv, sp.atan, sp.asin, sp.asinh, sp.atanh, sp.Si)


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
        self.forms: dict[sp.Expr, Quotient] = {}

    def _atom(self, expr: sp.Expr) -> int:
        if expr not in self.atoms:
            self.atoms.append(expr)
        return self.atoms.index(expr)

    def form(self, expr: sp.Expr) -> Quotient:
        if expr not in self.forms:
            self.forms[expr] = self._form(expr)
        return self.forms[expr]

    def _form(self, expr: sp.Expr) -> Quotient:
        if expr.is_Rational:
            return Quotient.of(_fraction(expr))
        if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo) or isinstance(expr, Uncovered):
            raise GiveUp
        if expr.is_Add:
            return summed(list(map(self.form, expr.args)))
        if expr.is_Mul:
            return reduce(Quotient.__mul__, map(self.form, expr.args))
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
            factors = self._factors(expr.args[0])
            return summed([self._log(factor) * Quotient.of(power) for factor, power in factors])
        if isinstance(expr, Branch):
            key, same = oriented(expr.args[0])
            step = self._opaque(Branch(key, 1, 0))
            above, below = expr.args[1:] if same else expr.args[:0:-1]
            return summed([step * self.form(above - below), self.form(below)])
        return self._opaque(rebound(expr))

    def _wave(self, expr: sp.Expr) -> Quotient:
        circular = isinstance(expr, sp.sin | sp.cos | sp.tan)
        up, down = (
            self._exp(side * expr.args[0] * (sp.I if circular else 1)) * Quotient.of(Fraction(1, 2))
            for side in (1, -1)
        )
        even = summed([up, down])
        odd = summed([up, down * Quotient.of(-1)])
        if circular:
            odd *= Quotient.of(1, atom=0, power=-1)
        if isinstance(expr, sp.tan | sp.tanh):
            return odd * even**-1
        return even if isinstance(expr, sp.cos | sp.cosh) else odd

    def _opaque(self, expr: sp.Expr) -> Quotient:
        """An atom, shared with any earlier one whose arguments are provably the same."""
        for i, known in enumerate(self.atoms[:] if expr.args and expr not in self.atoms else ()):
            if type(known) is not type(expr) or len(known.args) != len(expr.args):
                continue
            for sign in (1, -1) if isinstance(expr, _ODD) else (1,):
                pairs = zip(known.args, expr.args)
                if all(self.is_zero(a - sign * b) if isinstance(a, sp.Expr) else a == b for a, b in pairs):
                    return Quotient.of(sign, i, 1)
        return Quotient.of(1, self._atom(expr), 1)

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

    def _root(self, base: sp.Expr, exponent: Fraction) -> Quotient:
        total = Quotient.of(1)
        for factor, power in self._factors(base):
            if isinstance(factor, sp.exp) or factor == sp.E:
                total *= self._exp(factor.as_base_exp()[1] * sp.Rational(power * exponent))
                continue
            if factor.is_Symbol or factor == sp.pi:
                atom = self._atom(factor)
            else:
                atom = self._atom(sp.Function("radicand")(factor))
                self.radicands[atom] = factor
            total *= Quotient.of(1, atom, power * exponent)
        return total

    def _log(self, factor: sp.Expr) -> Quotient:
        value = sp.log(factor)
        return self._opaque(value) if isinstance(value, sp.log) else self.form(value)

    def _related_exp(self, argument: sp.Expr) -> Quotient | None:
        """Through an earlier exponent that differs by no quotient, as d₁²/2 and d₂²/2 do for a call."""
        if argument in self.quotients or not argument.has(sp.log) or argument.has(sp.exp):
            return None
        for known in self.quotients[:_MAX_EXPONENTS]:
            gap = sp.cancel(sp.expand(argument - known))
            if not self.form(gap).bottom:
                return self._exp(known) * self._exp(gap)
        return None

    def _exp(self, argument: sp.Expr) -> Quotient:
        form = self._reduced(self.form(argument))
        total = Quotient.of(1)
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
                angle = sp.pi * sp.Rational(power)
                total *= self.form(sp.cos(angle) + sp.I * sp.sin(angle))
            else:
                atom = self._atom(sp.Function("exponential")(piece))
                self.exponents[atom] = piece
                total *= Quotient.of(1, atom, power)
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

    def _reduced(self, form: Quotient) -> Quotient:
        """Multiply out the whole powers of each radicand."""
        while atoms := {a for monomial in form.top for a, p in monomial if a in self.radicands and floor(p)}:
            atom = max(atoms)
            groups = dict[int, list[Polynomial]]()
            for monomial, coefficient in form.top.items():
                powers = dict(monomial)
                whole, powers[atom] = divmod(powers.get(atom, Fraction(0)), 1)
                groups.setdefault(whole, []).append(one_term(powers, coefficient))
            base = self.form(self.radicands[atom])
            form = summed(
                [Quotient(added(group), form.bottom) * base**whole for whole, group in groups.items()]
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
        return {exponent: total for exponent, group in groups.items() if (total := added(group))}

    def is_zero(self, expr: sp.Expr) -> bool:
        return not self._by_exponent(self._reduced(Quotient(self.form(expr).top, Counter())).top)

    def _written(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(*(sp.Rational(c) * self._expr(monomial) for monomial, c in polynomial.items()))

    def reduced(self, expr: sp.Expr) -> sp.Expr:
        form = self._reduced(self.form(expr))
        groups = self._by_exponent(form.top)
        if sum(map(len, groups.values())) > _MAX_REDUCED_TERMS:
            raise GiveUp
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
    except GiveUp:
        return False


def reduced(expr: sp.Expr, region: Region) -> sp.Expr:
    """The same function with every cancellation made, if that is short and real. Otherwise `expr`."""
    try:
        result = _Algebra(region).reduced(expr)
    except GiveUp:
        return expr
    return expr if result.has(sp.I) else result
