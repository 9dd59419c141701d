"""Find the perfect squares that divide an expression, such as sin(x/2)² in 1 - cos(x)."""

import sympy as sp

MAX_OPERATIONS = 80
MAX_DEGREE = 12
"""Factoring takes milliseconds up to this size and degree, and can take minutes far beyond them."""

_WAVES = ((sp.sin, sp.cos, 1), (sp.sinh, sp.cosh, -1))
"""An odd and an even function, and the sign for which even² + sign·odd² = 1."""

Names = dict[sp.Symbol, sp.Expr]


def _degree(expr: sp.Expr) -> int:
    """A bound on the degree after multiplying out, with each function taken as a variable."""
    if expr.is_Add or expr.is_Mul:
        degrees = [_degree(arg) for arg in expr.args]
        return max(degrees) if expr.is_Add else sum(degrees)
    if expr.is_Pow and expr.exp.is_Rational:
        return abs(expr.exp.p) * _degree(expr.base)
    if isinstance(expr, sp.exp):
        return max(abs(term.as_coeff_Mul(rational=True)[0].p) for term in sp.Add.make_args(expr.args[0]))
    return 0 if expr.is_number else 1


def _masked(expr: sp.Expr, names: Names) -> sp.Expr:
    """With a symbol for each function, so that multiplying out leaves its arguments alone."""
    if expr.is_Atom:
        return expr
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational):
        return expr.func(*(_masked(arg, names) for arg in expr.args))
    if isinstance(expr, sp.exp):
        terms = (term.as_coeff_Mul(rational=True) for term in sp.Add.make_args(expr.args[0]))
        return sp.Mul(*(_name(sp.exp(rest), names, positive=True) ** power for power, rest in terms))
    return _name(expr, names)


def _name(expr: sp.Expr, names: Names, **assumptions: bool) -> sp.Symbol:
    symbol = next((s for s, known in names.items() if known == expr), None) or sp.Dummy(**assumptions)
    names[symbol] = expr
    return symbol


def _in_half_angles(expr: sp.Expr, names: Names) -> tuple[sp.Expr, list[sp.Expr]]:
    """`expr` as a homogeneous polynomial in the sine and cosine of half of each angle, and its forms of 1.

    A homogeneous form is unique up to those, so it shows every factor that sin² + cos² = 1 hides.
    """
    ones = []
    for odd, even, sign in _WAVES:
        families: dict[sp.Expr, dict[sp.Symbol, sp.Rational]] = {}
        for symbol, call in names.items():
            if isinstance(call, odd | even) and expr.has(symbol):
                multiple, angle = call.args[0].as_content_primitive()
                families.setdefault(angle, {})[symbol] = multiple
        for angle, multiples in families.items():
            unit = sp.gcd_list(list(multiples.values()))
            if _degree(expr) * max(multiples.values()) / unit > MAX_DEGREE:
                continue
            theta, sine, cosine = sp.symbols("theta sine cosine", cls=sp.Dummy)
            single = {s: sp.expand_trig(names[s].func(m / unit * theta)) for s, m in multiples.items()}
            plain = expr.xreplace(single).xreplace({odd(theta): sine, even(theta): cosine})
            polynomial = plain.as_poly(sine, cosine)
            if polynomial is None:
                continue
            s, c = (_name(wave(unit * angle / 2), names) for wave in (odd, even))
            one, degree = c**2 + sign * s**2, polynomial.total_degree()
            terms = [
                coefficient * (2 * s * c) ** i * (c**2 - sign * s**2) ** j * one ** (degree - i - j)
                for (i, j), coefficient in polynomial.terms()
            ]
            expr = sp.Add(*terms)
            ones.append(one)
    return expr, ones


def square_factors(expr: sp.Expr) -> tuple[list[tuple[sp.Expr, int]], sp.Expr]:
    """Pairs (f, n) and a rest such that `expr` is the rest times the product of every f**(2n)."""
    if sp.count_ops(expr) > MAX_OPERATIONS:
        return [], expr
    names: Names = {}
    quotients = {sp.tan: (sp.sin, sp.cos), sp.tanh: (sp.sinh, sp.cosh)}
    plain = expr.replace(
        lambda node: type(node) in quotients,
        lambda node: quotients[type(node)][0](*node.args) / quotients[type(node)][1](*node.args),
    )
    top, bottom = _masked(plain, names).as_numer_denom()
    if _degree(top) > MAX_DEGREE or (_degree(top) < 2 and not names):
        return [], expr
    top, ones = _in_half_angles(top, names)
    top = sp.expand(top)
    for one in ones:
        while top != 0 and (quotient := sp.cancel(top / one)).as_numer_denom()[1].is_number:
            top = quotient
    squares, rest = [], 1 / bottom
    for part in sp.Mul.make_args(sp.factor(top)):
        factor, power = part.as_base_exp()
        count = int(power) // 2 if power.is_Integer and power > 1 else 0
        if count:
            squares.append((factor.xreplace(names), count))
        rest *= factor ** (power - 2 * count)
    return squares, rest.xreplace(names)
