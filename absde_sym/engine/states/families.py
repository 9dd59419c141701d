"""Choose the family of states for an equation."""

from ...errors import NotFiniteError
from .diffusion import DiffusionState
from .dynamics import Dynamics
from .gaussian import GaussianState
from .general import GeneralState
from .jumps.state import JumpDiffusionState
from .poles import check_poles
from .state import State

FAMILIES: list[type[State]] = [JumpDiffusionState, GaussianState, DiffusionState, GeneralState]
"""From the most special to the most general. The first that accepts an equation takes it."""
_FIXED_ENDS = (
    "If the state never goes there, it has a boundary that moves with t or slants across the axes, which is "
    "not supported: change variables so that each boundary is a fixed value of one of them."
)


def state_of(dynamics: Dynamics) -> State:
    check_poles(dynamics)
    try:
        return next(family for family in FAMILIES if family.accepts(dynamics))(dynamics)
    except NotFiniteError as error:
        raise NotFiniteError(f"{error} {_FIXED_ENDS}") from None
