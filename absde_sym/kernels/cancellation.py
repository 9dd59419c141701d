"""Forms that keep the digits of a difference of near equals, such as 1 + erf(a) far to the left."""

from collections.abc import Callable, Mapping

import sympy as sp

Complements = Mapping[tuple[type, int, sp.Rational], Callable[[sp.Expr], sp.Expr]]
"""1 + c·f(a)**n, for each f, n and c."""

Held = sp.Function("Held", real=True)
"""The identity. It keeps SymPy from merging its argument into a sum, or from pulling a sign out of it."""

_expm1, _log1p = sp.Function("expm1"), sp.Function("log1p")
_IN_A_TAIL: Complements = {
    (sp.tanh, 1, -1): lambda a: 2 / (1 + sp.exp(2 * a)),
    (sp.tanh, 1, 1): lambda a: 2 / (1 + sp.exp(-2 * a)),
    (sp.tanh, 2, -1): lambda a: 1 / sp.cosh(a) ** 2,
    (sp.erf, 1, -1): lambda a: sp.erfc(Held(a)),
    (sp.erf, 1, 1): lambda a: sp.erfc(Held(-a)),
    (sp.erfc, 1, -sp.S.Half): lambda a: sp.erfc(Held(-a)) / 2,
}
_NEAR_ZERO: Complements = {
    (sp.exp, 1, -1): lambda a: -_expm1(a),
    (sp.cos, 1, -1): lambda a: 2 * sp.sin(a / 2) ** 2,
    (sp.cosh, 1, -1): lambda a: -2 * sp.sinh(a / 2) ** 2,
}


def _complemented(expr: sp.Expr, forms: Complements) -> sp.Expr:
    def total(node: sp.Add) -> sp.Expr:
        constant = node.as_coeff_Add()[0]
        for term in node.args if constant else ():
            scale, call = term.as_coeff_Mul()
            call, power = call.args if call.is_Pow else (call, 1)
            if (form := forms.get((call.func, power, scale / constant))) is not None:
                return node - constant - term + constant * form(*call.args)
        return node

    return expr.replace(lambda node: node.is_Add, total)


def with_exact_tails(expr: sp.Expr) -> sp.Expr:
    """With each tail computed directly, if a logarithm, a root or a division magnifies the error of one."""
    for node in expr.atoms(sp.log, sp.Pow) if expr.has(sp.erf, sp.erfc, sp.tanh) else ():
        magnifies = not (node.is_Pow and node.exp.is_Integer and node.exp > 0)
        if magnifies and _complemented(node.args[0], _IN_A_TAIL) != node.args[0]:
            return _complemented(expr, _IN_A_TAIL)
    return expr


def without_cancellation(expr: sp.Expr) -> sp.Expr:
    """With every known form, wherever it stands. The result calls `expm1` and `log1p`."""

    def logarithm(argument: sp.Expr) -> sp.Expr:
        return _log1p(argument - 1) if argument.as_coeff_Add()[0] == 1 else sp.log(argument)

    return _complemented(expr, {**_IN_A_TAIL, **_NEAR_ZERO}).replace(sp.log, logarithm)
