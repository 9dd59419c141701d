"""Exact arithmetic on quotients of polynomials in numbered atoms, whose powers may be any fractions."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

_MAX_PAIRS = 400_000
"""Of terms, in one product."""

Monomial = frozenset[tuple[int, Fraction]]
"""Atoms, by number, with their powers. Atom 0 is the imaginary unit."""
Polynomial = dict[Monomial, Fraction]
Factor = frozenset[tuple[Monomial, Fraction]]


class GiveUp(Exception):
    """The expression is too large, or undefined."""


def added(parts: list[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for part in parts:
        for monomial, coefficient in part.items():
            total[monomial] = total.get(monomial, 0) + coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def one_term(powers: dict[int, Fraction], coefficient: Fraction) -> Polynomial:
    if 0 in powers:
        pairs, powers[0] = divmod(powers[0], 2)
        coefficient = -coefficient if pairs % 2 else coefficient
    return {frozenset(item for item in powers.items() if item[1]): coefficient}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MAX_PAIRS:
        raise GiveUp
    parts = []
    for a, first in left.items():
        for b, second in right.items():
            powers = dict(a)
            for atom, power in b:
                powers[atom] = powers[atom] + power if atom in powers else power
            parts.append(one_term(powers, first * second))
    return added(parts)


@dataclass(frozen=True)
class Quotient:
    top: Polynomial
    bottom: Counter[Factor]
    """The factors of the denominator, each with its multiplicity."""

    @staticmethod
    def of(number: Fraction | int, atom: int = 0, power: Fraction | int = 0) -> "Quotient":
        """number·atom**power."""
        return Quotient(one_term({atom: Fraction(power)}, Fraction(number)) if number else {}, Counter())

    def __mul__(self, other: "Quotient") -> "Quotient":
        return Quotient(_product(self.top, other.top), self.bottom + other.bottom)

    def __pow__(self, exponent: int) -> "Quotient":
        if len(self.top) == 1 and not self.bottom and abs(exponent) < 10_000:
            ((monomial, coefficient),) = self.top.items()
            powers = {atom: power * exponent for atom, power in monomial}
            return Quotient(one_term(powers, coefficient**exponent), Counter())
        if exponent >= 0:
            half = self ** (exponent // 2) if exponent > 1 else Quotient.of(1)
            return half * half * (self if exponent % 2 else Quotient.of(1))
        if not self.top:
            raise GiveUp
        # Dividing by one of its terms gives proportional denominators one form.
        lead = min(self.top, key=sorted)
        scale = Quotient({lead: self.top[lead]}, Counter()) ** -1
        factor = frozenset(_product(self.top, scale.top).items())
        top = reduce(_product, map(dict, self.bottom.elements()), scale.top)
        return Quotient(top, Counter({factor: 1} if len(factor) > 1 else {})) ** -exponent


def summed(parts: list[Quotient]) -> Quotient:
    bottom = reduce(Counter.__or__, (part.bottom for part in parts if part.top), Counter[Factor]())
    tops = [reduce(_product, map(dict, (bottom - part.bottom).elements()), part.top) for part in parts]
    return Quotient(added(tops), bottom)
