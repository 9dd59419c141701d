"""The ways in which the library says no."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import FrameType, ModuleType


class ProblemError(ValueError):
    """The problem, or a request about it, is ill-stated or unsupported."""


class SolverError(RuntimeError):
    """The computation failed: a non-finite value, blow-up or a resource limit."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for."""


class NotFiniteError(SolverError):
    """An expression has no finite real value at a point that the solver needs."""


class RefutedError(ProblemError):
    """The claimed exact solution is wrong, so errors measured against it would mean nothing."""


class ModuleError(ProblemError):
    """A problem module cannot be read or run. The message is about the user's own Python."""


class UsageError(ProblemError):
    """The command line is wrong. The message is already in the command's words."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def crossed_obstacles(
    lower: float, upper: float, time: float, x: Sequence[float], equation: int | None, regime: int | None
) -> ProblemError:
    which = "".join(
        f" in {name} {i}" for name, i in (("equation", equation), ("regime", regime)) if i is not None
    )
    return ProblemError(
        f"The obstacles cross{which} at t = {time:.6g}, x = {', '.join(f'{each:.6g}' for each in x)}: lower "
        f"is {lower:.6g} and upper is {upper:.6g}. Keep lower at or below upper, as with Min(lower, upper)."
    )


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the caller's line, however deep we are."""
    package, level = str(Path(__file__).parent), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as missing:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, from the extra absde_sym[{extra}]. "
            f'In a clone of absde_sym, run: pip install ".[{extra}]"'
        ) from missing
