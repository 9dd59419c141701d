"""Choose the family of states for an equation."""

from ...errors import ProblemError
from .diffusion import DiffusionState
from .dynamics import Dynamics
from .gaussian import GaussianState
from .jumps.state import JumpDiffusionState
from .state import State

FAMILIES: list[type[State]] = [JumpDiffusionState, GaussianState, DiffusionState]
"""From the most special to the most general. The first that accepts an equation takes it."""


def state_of(dynamics: Dynamics) -> State:
    for family in FAMILIES:
        if family.accepts(dynamics):
            return family(dynamics)
    raise ProblemError(f"A geometric Brownian motion needs a positive x0, not {dynamics.x0.tolist()}.")
