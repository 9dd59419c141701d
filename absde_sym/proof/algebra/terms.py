"""Write an expression in one variable as a sum of the terms that have integration rules."""

from dataclasses import dataclass, replace
from functools import reduce

import sympy as sp

from ...language.branches import Branch

_MAX_TERMS = 400
MAX_POWER = 64
"""A higher power of a sum is not multiplied out."""
ZERO, ONE = sp.S.Zero, sp.S.One


@dataclass(frozen=True)
class Term:
    """v**power · exp(exponent) · cos(phase) · other, for v above every `lower` and below every `upper`.

    The exponent and the phase are at most quadratic in v. `other` holds the factors of any other form.
    """

    power: int = 0
    exponent: sp.Expr = ZERO
    phase: sp.Expr = ZERO
    lower: frozenset[sp.Expr] = frozenset()
    upper: frozenset[sp.Expr] = frozenset()
    other: sp.Expr = ONE

    def ends(self) -> tuple[sp.Expr | None, sp.Expr | None]:
        """The limits of the interval on which the term lives, if it has any."""
        lower, upper = (sorted(ends, key=sp.default_sort_key) for ends in (self.lower, self.upper))
        return reduce(larger, lower) if lower else None, reduce(smaller, upper) if upper else None

    def expr(self, v: sp.Symbol) -> sp.Expr:
        value = v**self.power * sp.exp(self.exponent) * sp.cos(self.phase) * self.other
        low, high = self.ends()
        value = value if low is None else Branch(v - low, value, 0)
        return value if high is None else Branch(high - v, value, 0)


Terms = dict[Term, sp.Expr]
"""Each term with its coefficient, which is free of the variable."""


def larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Branch(sp.expand_mul(a - b), a, b)


def smaller(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Branch(sp.expand_mul(a - b), b, a)


def coefficients(expr: sp.Expr, v: sp.Symbol, degree: int) -> list[sp.Expr] | None:
    """The coefficients of 1, v, ..., v**degree, or None if `expr` is no such polynomial."""
    if not expr.has(v):
        return [expr] + [ZERO] * degree
    if expr == v:
        return [ZERO, ONE] + [ZERO] * (degree - 1)
    if expr.is_Add:
        free, held = sp.sift(expr.args, lambda arg: not arg.has(v), binary=True)
        total = [sp.Add(*free)] + [ZERO] * degree
        for arg in held:
            if (part := coefficients(arg, v, degree)) is None:
                return None
            total = [a + b for a, b in zip(total, part)]
        return total
    if not (expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= degree)):
        return None
    total = [ONE] + [ZERO] * degree
    for arg in expr.args if expr.is_Mul else [expr.base] * int(expr.exp):
        if (part := coefficients(arg, v, degree)) is None:
            return None
        full = [
            sp.Add(*(a * part[k - i] for i, a in enumerate(total) if 0 <= k - i <= degree))
            for k in range(2 * degree + 1)
        ]
        if any(c != 0 for c in full[degree + 1 :]):
            return None
        total = full[: degree + 1]
    return total


def _added(*parts: Terms) -> Terms:
    total: Terms = {}
    for part in parts:
        for term, coefficient in part.items():
            total[term] = total.get(term, ZERO) + coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient != 0}


def _product(a: Term, b: Term) -> Terms:
    if (a.lower | b.lower) & (a.upper | b.upper):
        return {}
    joined = Term(
        a.power + b.power,
        a.exponent + b.exponent,
        ZERO,
        a.lower | b.lower,
        a.upper | b.upper,
        a.other * b.other,
    )
    if a.phase == 0 or b.phase == 0:
        return {replace(joined, phase=a.phase + b.phase): ONE}
    phases = (sp.expand_mul(a.phase + side * b.phase) for side in (1, -1))
    return _added(
        *({replace(joined, phase=-p if p.could_extract_minus_sign() else p): sp.S.Half} for p in phases)
    )


def _multiplied(left: Terms, right: Terms) -> Terms:
    return _added(
        *({term: c * left[a] * right[b] for term, c in _product(a, b).items()} for a in left for b in right)
    )


def _by_sign(switch: sp.Expr, above: Terms, below: Terms) -> Terms:
    """The terms of Branch(switch, ...) for a switch that is free of the variable."""
    return _added(
        {term: Branch(switch, above.get(term, 0), below.get(term, 0)) for term in {**above, **below}}
    )


def _stepped(switch: sp.Expr, above: Terms, below: Terms, v: sp.Symbol) -> Terms | None:
    """The same for a switch that is affine in v, or in an exponential of v."""
    if not switch.has(v):
        return _by_sign(switch, above, below)
    if (line := coefficients(switch, v, 1)) is not None:
        root = frozenset([sp.expand_mul(-line[0] / line[1])] if line[1] != 0 else [])
        right, left = {Term(lower=root): ONE}, {Term(upper=root): ONE}
        rising = _added(_multiplied(right, above), _multiplied(left, below))
        falling = _added(_multiplied(left, above), _multiplied(right, below))
        flat = _by_sign(line[0], above, below)
        return _by_sign(line[1], rising, _by_sign(-line[1], falling, flat)) if root else flat
    parts = decompose(switch, v)
    constant = parts.pop(Term(), ZERO)
    if len(parts) != 1:
        return None
    ((term, scale),) = parts.items()
    if term != Term(exponent=term.exponent) or coefficients(term.exponent, v, 1) is None:
        return None
    if constant == 0:
        return _by_sign(scale, above, below)
    level = term.exponent - sp.log(-constant / scale)
    same_sign = _by_sign(constant, above, below)
    if (constant * scale).is_nonnegative:
        return same_sign
    up, down = _stepped(level, above, below, v), _stepped(level, below, above, v)
    if up is None or down is None:
        return None
    return _by_sign(-constant * scale, _by_sign(scale, up, down), _by_sign(constant + scale, above, below))


def _function(expr: sp.Expr, v: sp.Symbol) -> Terms | None:
    if isinstance(expr, Branch):
        switch, above, below = expr.args
        inner = next((b for b in sp.postorder_traversal(switch) if isinstance(b, Branch) and b.has(v)), None)
        if inner is not None:
            return decompose(
                Branch(inner.args[0], *(expr.xreplace({inner: side}) for side in inner.args[1:])), v
            )
        return _stepped(switch, decompose(above, v), decompose(below, v), v)
    if isinstance(expr, sp.erfc):
        return decompose(1 - sp.erf(expr.args[0]), v)
    if isinstance(expr, sp.sinh | sp.cosh):
        return decompose(expr.rewrite(sp.exp, deep=False), v)
    if (
        expr.is_Pow
        and expr.base.is_positive
        and (not expr.base.has(v) or isinstance(expr.base, sp.exp) or expr.base.is_Mul)
    ):
        argument = expr.exp * sp.expand_log(sp.log(expr.base))
    elif isinstance(expr, sp.exp | sp.sin | sp.cos):
        argument = expr.args[0]
    elif isinstance(expr, sp.log) and (expanded := sp.expand_log(expr)) != expr:
        return decompose(expanded, v)
    else:
        return None
    quadratic = coefficients(sp.expand_log(argument), v, 2)
    if quadratic is None:
        return None
    moving = quadratic[1] * v + quadratic[2] * v**2
    if isinstance(expr, sp.sin | sp.cos):
        return {Term(phase=quadratic[0] + moving - (sp.pi / 2 if isinstance(expr, sp.sin) else 0)): ONE}
    if quadratic[2] == 0:
        return {Term(exponent=moving): sp.exp(quadratic[0])}
    # Apart, the constant of a narrow Gaussian underflows and the rest overflows.
    return {Term(exponent=quadratic[0] + moving): ONE}


def decompose(expr: sp.Expr, v: sp.Symbol) -> Terms:
    """Terms that add up to a branched `expr`."""
    if not expr.has(v):
        return _added({Term(): expr})
    if expr == v:
        return {Term(power=1): ONE}
    if expr.is_Add:
        return _added(*(decompose(arg, v) for arg in expr.args))
    terms: Terms | None
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= MAX_POWER):
        factors = (
            [decompose(arg, v) for arg in expr.args]
            if expr.is_Mul
            else [decompose(expr.base, v)] * int(expr.exp)
        )
        terms = reduce(lambda a, b: _multiplied(a, b) if len(a) <= _MAX_TERMS else a, factors)
    else:
        terms = _function(expr, v)
    return terms if terms is not None and len(terms) <= _MAX_TERMS else {Term(other=expr): ONE}
