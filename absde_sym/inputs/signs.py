"""Check that a coordinate which the user declared positive stays so, at these values of the parameters."""

from collections.abc import Mapping
from itertools import product

import sympy as sp

from ..errors import ProblemError
from ..language.equation import Equation
from ..language.marks import Law
from ..language.symbols import t

_TIMES = 33
"""The drift is sampled at this many even times in [0, T]. A dip between two of them goes unseen."""


def _range_of(law: Law) -> list[sp.Expr]:
    """Expressions in fresh symbols that take all of the mark's values."""
    if law.is_finite:
        return [value for value, chance in law.outcomes if chance != 0]
    positive = sp.Dummy(positive=True)
    if law.family == "Uniform":
        left, right = law.parameters
        return [(left + right * positive) / (1 + positive)]
    return [sp.Dummy(real=True) if law.family == "Normal" else positive]


def _lands_above_zero(equation: Equation, axis: int, values: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """True only if that is shown of every jump."""
    known = {each: sp.Dummy(positive=True) for each in (t, *(equation.x[j] for j in equation.positive))}
    for regime in equation.regimes:
        for source in (each.map(lambda expr: expr.xreplace(values)) for each in regime.jumps):
            landing = source.landing(equation.x)[axis]
            laws = [law for law in source.marks if landing.has(law.symbol)]
            for marks in product(*map(_range_of, laws)):
                there = landing.xreplace({law.symbol: mark for law, mark in zip(laws, marks)}).xreplace(known)
                if not (there.is_positive or sp.factor(there).is_positive):
                    return False
    return True


def check_signs(equation: Equation, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """The noise is known to vanish at zero, which leaves the start, the drift at zero and the jumps."""
    for axis in equation.positive:
        x, end = equation.x[axis], equation.T.xreplace(values)
        drifts = {each.drift[axis].xreplace({x: sp.S.Zero, **values}) for each in equation.regimes}
        samples = {drift.xreplace({t: end * k / (_TIMES - 1)}) for drift in drifts for k in range(_TIMES)}
        if equation.x0[axis].xreplace(values).is_negative:
            cause = "the state starts below zero"
        elif any(each.is_negative for each in samples):
            cause = "the drift carries the state below zero"
        elif not _lands_above_zero(equation, axis, values):
            cause = "a jump is not shown to keep it so"
        else:
            continue
        raise ProblemError(
            f"Your symbol {x} is declared positive, but {cause}. Import {x} from absde_sym, or "
            "declare it with real=True only."
        )
