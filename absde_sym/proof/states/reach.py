"""The set that the state can reach."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ...errors import ProblemError
from ...language.branches import branched
from ...language.equation import Equation
from ...language.state import affine_state
from ...language.symbols import t
from ..algebra.conditions import Conditions
from ..algebra.points import LINE
from ..algebra.region import enclosed, sign_on, until
from .diffusion import diffusion_state
from .dynamics import between_jumps, onward
from .gaussian import gaussian_state
from .jumping import jumping_state
from .state import State

_NO_RULE = "with several factors, only a Gaussian or a geometric state has a rule"
_MARGIN = 1e-9
"""Relative widening of a path's box, so that it holds a whole neighbourhood of the path."""


def state_of(equation: Equation, conditions: Conditions) -> State:
    """Any condition on symbolic parameters that the answer needs is added to `conditions`."""
    clock = until(t, equation.T, conditions)
    if not equation.is_diffusion:
        regimes = onward(equation, equation.regime0)
        return jumping_state(
            equation, {i: state_of(between_jumps(equation, i), conditions) for i in regimes}, clock
        )
    unknown = State((LINE,) * equation.d, fills=False, fault="a geometric state does not start above zero")
    try:
        affine = affine_state(equation)
    except ProblemError:
        return unknown
    if affine and all(conditions.sign(x0) == 1 for x0, log in zip(equation.x0, affine.logs) if log):
        return gaussian_state(equation, affine, clock)
    if equation.d == 1:
        return diffusion_state(equation, clock)
    return unknown if affine else replace(unknown, fault=_NO_RULE)


def is_reached_directly(equation: Equation, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Whether the drift is bounded and the noise regular on the box between the start and `point`.

    By the support theorem the state then comes near the point, whatever it does elsewhere.
    """
    box = {t: [0.0, float(point[t])]}
    for x, start in zip(equation.x, equation.x0):
        low, high = sorted(map(float, (start, point[x])))
        box[x] = [low - _MARGIN * abs(low), high + _MARGIN * abs(high)]
    values = [enclosed(branched(each), box) for each in (*equation.drift, *equation.diffusion)]
    is_bounded = all(each is not None and each.delta < float("inf") for each in values)
    return is_bounded and sign_on(branched(equation.sigma.det()), box) is not None
