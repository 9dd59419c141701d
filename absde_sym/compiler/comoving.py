"""The same equation, seen from a frame that moves with the state's constant drift."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from ..language.equation import Equation
from ..language.limits import terminal_data
from ..language.state import affine_state
from ..language.symbols import StateValue, t


@lru_cache(maxsize=64)
def comoving(equation: Equation) -> Equation | None:
    """For a Brownian motion with drift, or its exponential. Y and Z are the same in both frames.

    None if there are obstacles or the generator has x or X in it, since that data would then move instead.
    """
    state = affine_state(equation)
    if not (equation.is_diffusion and state and state.is_homogeneous and state.slope.is_zero_matrix):
        return None
    if equation.has_obstacles or sp.Tuple(*equation.generator).has(StateValue, *equation.x):
        return None
    axes = list(zip(equation.x, state.logs, state.offset))
    fixed = {x: x * sp.exp(speed * t) if log else x + speed * t for x, log, speed in axes}
    drifts = (
        sp.expand(own - speed * (x if log else 1)) for own, (x, log, speed) in zip(equation.drift, axes)
    )
    return replace(
        equation,
        terminal=tuple(each.xreplace(fixed) for each in terminal_data(equation)),
        terminal_z=equation.terminal_z and tuple(each.xreplace(fixed) for each in equation.terminal_z),
        exact=None,
        drift=tuple(drifts),
    )
