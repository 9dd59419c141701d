"""Check the assumptions on a user's own symbols for t and x, with which SymPy may have simplified."""

from collections.abc import Iterable

import sympy as sp

from ..errors import ProblemError
from .equation import Equation
from .symbols import t


def _stays_positive(equation: Equation, x: sp.Symbol) -> bool:
    """Whether the noise vanishes at zero, and neither the start nor the drift there is plainly negative.

    `inputs.signs` checks those two again with the parameters' values.
    """
    axis, at_zero = equation.x.index(x), {x: sp.S.Zero}
    return (
        all(entry.xreplace(at_zero) == 0 for entry in equation.sigma[axis, :])
        and not equation.x0[axis].is_negative
        and not equation.drift[axis].xreplace(at_zero).is_negative
    )


def _check(own: sp.Symbol, meant: sp.Symbol, equation: Equation) -> None:
    is_positive = meant == t or all(_stays_positive(each, meant) for each in equation.regimes)
    truth = sp.Dummy(positive=True) if is_positive else meant
    if any(getattr(truth, f"is_{fact}") != holds for fact, holds in own.assumptions0.items()):
        raise ProblemError(
            f"Your symbol {own} has assumptions that are false of the "
            f"{'time' if meant == t else 'state'}, and SymPy may have used them. Import {own} from "
            "absde_sym, or declare it with real=True only."
        )


def positive_axes(written: Iterable[sp.Expr], equation: Equation) -> tuple[int, ...]:
    """The axes that the `written` expressions take to be positive. Refuse any assumption that is false."""
    meant = {symbol.name: symbol for symbol in (t, *equation.x)}
    positive = set()
    for expr in written:
        for own in expr.free_symbols:
            if own.name in meant and own != meant[own.name]:
                _check(own, meant[own.name], equation)
                if own.is_nonnegative:
                    positive.add(own.name)
    return tuple(axis for axis, x in enumerate(equation.x) if x.name in positive)
