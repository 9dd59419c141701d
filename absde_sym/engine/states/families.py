"""Choose the family of states for an equation."""

from .diffusion import DiffusionState
from .dynamics import Dynamics
from .gaussian import GaussianState
from .general import GeneralState
from .jumps.state import JumpDiffusionState
from .state import State

FAMILIES: list[type[State]] = [JumpDiffusionState, GaussianState, DiffusionState, GeneralState]
"""From the most special to the most general. The first that accepts an equation takes it."""


def state_of(dynamics: Dynamics) -> State:
    return next(family for family in FAMILIES if family.accepts(dynamics))(dynamics)
