"""Check that a coordinate which the user declared positive stays so, at these values of the parameters."""

from collections.abc import Mapping

import sympy as sp

from ..errors import ProblemError
from ..language.equation import Equation
from ..language.symbols import t

_TIMES = 33
"""The drift is sampled at this many even times in [0, T]. A dip between two of them goes unseen."""


def check_signs(equation: Equation, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """The noise is known to vanish at zero, which leaves the start and the drift at zero to check."""
    for axis in equation.positive:
        x, end = equation.x[axis], equation.T.xreplace(values)
        drifts = {each.drift[axis].xreplace({x: sp.S.Zero, **values}) for each in equation.regimes}
        samples = {drift.xreplace({t: end * k / (_TIMES - 1)}) for drift in drifts for k in range(_TIMES)}
        if equation.x0[axis].xreplace(values).is_negative:
            cause = "the state starts"
        elif any(each.is_negative for each in samples):
            cause = "the drift carries the state"
        else:
            continue
        raise ProblemError(
            f"Your symbol {x} is declared positive, but {cause} below zero. Import {x} from absde_sym, or "
            "declare it with real=True only."
        )
