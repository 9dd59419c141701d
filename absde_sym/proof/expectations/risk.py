"""`VaR` and `CVaR` of a loss that is monotone in one Gaussian noise."""

from itertools import combinations

import sympy as sp

from ...language.branches import Branch, on_join, on_side, switches
from ...language.equation import Equation, Vector
from ...language.state import AffineState
from ...language.symbols import CVaR, RiskMeasure, t
from ..algebra.cases import cases, is_clear, may_jump
from ..algebra.hazards import hazards
from ..algebra.no_rule import NoRule
from ..algebra.points import LINE
from ..algebra.provisos import Provisos
from ..algebra.region import Region
from ..states.state import State
from .rules import gaussian_mean
from .transition import conditional_mean, in_one_noise


def _direction(loss: sp.Expr, w: sp.Symbol) -> sp.Expr | None:
    """From what is known at t: positive where the loss rises. None unless it is monotone and continuous."""
    line = Region({w: LINE})
    risks = [each for each in hazards(loss) if each.node.has(w)]
    # A pole may hide on a join.
    if may_jump(loss, (w,)) or (risks and loss.has(Branch)) or not all(is_clear(h, line) for h in risks):
        return None
    directions = []
    for slope, part in (case for case in cases(loss.diff(w), line) if case[0] != 0):
        known, moving = sp.factor_terms(slope).as_independent(w, as_Add=False)
        if (sign := part.weak_sign(moving)) is None:
            return None
        directions.append(sign * known)
    agree = all(line.weak_sign(a * b) == 1 for a, b in combinations(directions, 2))
    return sp.Add(*directions) if agree else None


def _of_monotone(
    node: RiskMeasure, affine: AffineState, later: Vector, now: Vector, end: sp.Expr, provisos: Provisos
) -> sp.Expr | None:
    """One tail or the other, whichever way the loss runs."""
    loss, level = node.args
    w = sp.Dummy("w", real=True)
    found = in_one_noise(affine, loss, w, later, now, (t, end))
    if found is None or (direction := _direction(found[0], w)) is None:
        return None
    moved, deviation = found
    quantile = sp.sqrt(2) * sp.erfinv(2 * level - 1)
    if not isinstance(node, CVaR):
        right, left = (moved.xreplace({w: side * quantile}) for side in (1, -1))
        return Branch(direction, right, left).xreplace(deviation)
    own = Provisos(unbounded=provisos.unbounded)
    right, left = (
        gaussian_mean(Branch(side * w - quantile, moved, 0), w, own) / (1 - level) for side in (1, -1)
    )
    provisos.positive += [each.xreplace(deviation) for each in own.positive]
    return Branch(direction, right, left).xreplace(deviation)


def conditional_risk(
    equation: Equation,
    state: State,
    node: RiskMeasure,
    later: Vector,
    now: Vector,
    end: sp.Expr,
    provisos: Provisos,
) -> sp.Expr:
    """The loss of `node` is in the symbols `later` of the state at `end`, and `now` of that at t."""
    loss, level = node.args
    if not loss.has(*later):
        return loss
    if level == 0 and isinstance(node, CVaR):
        return conditional_mean(equation, state, loss, later, now, (t, end), provisos)
    for key in switches([loss]):
        if not key.has(*later):
            above, below, tie = (
                conditional_risk(equation, state, node.func(side, level), later, now, end, provisos)
                for side in (on_side(loss, key, True), on_side(loss, key, False), on_join(loss, key))
            )
            return Branch(key, above, Branch(-key, below, tie))
    value = _of_monotone(node, state.affine, later, now, end, provisos) if state.affine else None
    if value is None:
        name = type(node).__name__
        raise NoRule(f"{name} has a rule only for a loss that is certainly monotone in one Gaussian noise")
    return value
