"""The set that the state can reach."""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ...compiler.split import later_times
from ...errors import ProblemError
from ...language.branches import branched
from ...language.constants import float_beyond
from ...language.equation import Equation
from ...language.state import affine_state
from ...language.symbols import Change, Value, t
from ..algebra.conditions import Conditions
from ..algebra.region import Region, enclosed, sign_on, until, upper_bound
from .coupled import coupled_state
from .diffusion import diffusion_state
from .dynamics import between_jumps, onward
from .gaussian import gaussian_state
from .jumping import jumping_state
from .state import State

_MARGIN = 1e-9
"""Relative widening of a path's box, so that it holds a whole neighbourhood of the path."""


def _diffusion(equation: Equation, conditions: Conditions) -> State:
    clock = until(t, equation.T, conditions)
    try:
        affine = affine_state(equation)
    except ProblemError:
        affine = None
    if affine and all(conditions.sign(x0) == 1 for x0, log in zip(equation.x0, affine.logs) if log):
        return gaussian_state(equation, affine, clock)
    return diffusion_state(equation, clock) if equation.d == 1 else coupled_state(equation, clock)


def _horizon(equation: Equation) -> sp.Expr:
    """A time after which nothing is read. A symbol stands for any time at all."""
    generator = sp.Tuple(*map(branched, equation.generator))
    spans = {t: (sp.S.Zero, upper_bound(equation.T, Region({})))}
    for variable, *ends in (limit for each in generator.atoms(sp.Integral) for limit in each.limits):
        # Integrals share the names of their variables, so each range must hold all of them.
        ends = [*ends, *spans.get(variable, ())]
        clock = Region({t: spans[t]})
        low, high = (max(upper_bound(side * end, clock) for end in ends) for side in (-1, 1))
        spans[variable] = -low, high
    latest = max(upper_bound(value.time, Region(spans)) for value in generator.atoms(Value))
    return max(latest, spans[t][1]) if (latest + spans[t][1]).is_finite else sp.Dummy("T", positive=True)


def _with_later(equation: Equation, state: State, conditions: Conditions) -> State:
    """A later value needs the state to keep to its range after T, and its moments until then."""
    is_steady = equation.d == 1 and not sp.Tuple(*equation.drift, *equation.diffusion).has(t)
    if state.affine or state.fault or is_steady or not later_times(sp.Tuple(*equation.generator)):
        return state
    ahead = _diffusion(replace(equation, T=_horizon(equation)), conditions)
    resting, later = ({(e.axis, e.side) for e in each.resting_ends} for each in (state, ahead))
    if ahead.fault or (ahead.spans, ahead.pinned) != (state.spans, state.pinned) or later - resting:
        why = ahead.fault or "the state is not shown to keep to its range"
        ahead = replace(ahead, fault=f"after T, as far as the delays reach, {why}")
    return replace(state, ahead=ahead)


def _relevant_regimes(equation: Equation) -> list[int]:
    """Those that the chain may reach, and those on which Y depends because a U names them."""
    found = onward(equation, equation.regime0)
    for i in found:
        changes = sp.Tuple(*equation.regimes[i].generator).atoms(Change)
        named = sorted(each.regime for each in changes if each.regime >= 0)
        found += [j for j in dict.fromkeys(j for k in named for j in onward(equation, k)) if j not in found]
    return found


def state_of(equation: Equation, conditions: Conditions) -> State:
    """Any condition on symbolic parameters that the answer needs is added to `conditions`."""
    if equation.is_diffusion:
        return _with_later(equation, _diffusion(equation, conditions), conditions)
    diffusions = {i: _diffusion(between_jumps(equation, i), conditions) for i in _relevant_regimes(equation)}
    return jumping_state(equation, diffusions, until(t, equation.T, conditions))


def is_reached_directly(equation: Equation, point: Mapping[sp.Symbol, sp.Expr]) -> bool:
    """Whether the drift is bounded and the noise regular on the box between the start and `point`.

    By the support theorem the state then comes near the point, whatever it does elsewhere.
    """
    box = {t: [0.0, float(point[t])]}
    for x, start in zip(equation.x, equation.x0):
        low = min(float_beyond(end, -1) for end in (start, point[x]))
        high = max(float_beyond(end, 1) for end in (start, point[x]))
        box[x] = [low - _MARGIN * abs(low), high + _MARGIN * abs(high)]
    values = [enclosed(branched(each), box) for each in (*equation.drift, *equation.diffusion)]
    is_bounded = all(each is not None and each.delta < float("inf") for each in values)
    return is_bounded and sign_on(branched(equation.sigma.det()), box) is not None
