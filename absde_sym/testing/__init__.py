"""Assertions and Hypothesis strategies for testing problems and solvers.

This is a top layer, like the command: it may use every other folder, and only the pytest plugin uses it.
"""

from typing import TYPE_CHECKING, Any

from .assertions import assert_converges, assert_solves, assert_verifies

if TYPE_CHECKING:
    from .strategies import (
        delays,
        jumps,
        lipschitz_generators,
        manufactured_jump_problems,
        manufactured_problems,
        rate_matrices,
        smooth_solutions,
    )

__all__ = [
    "assert_converges",
    "assert_solves",
    "assert_verifies",
    "delays",
    "jumps",
    "lipschitz_generators",
    "manufactured_jump_problems",
    "manufactured_problems",
    "rate_matrices",
    "smooth_solutions",
]


def __getattr__(name: str) -> Any:
    """The strategies need Hypothesis, and the assertions must work without it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ..errors import require

    require("hypothesis", "testing")
    from . import strategies

    return getattr(strategies, name)
