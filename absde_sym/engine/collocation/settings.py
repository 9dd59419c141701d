"""What a pass is told about its steps."""

from dataclasses import dataclass

from ..analysis.breakpoints import Tracking


@dataclass(frozen=True)
class Stepping:
    stages: int
    tolerance: float
    """For the local error of a slab."""
    stops: tuple[float, ...]
    """Times at which steps must end, besides the breakpoints."""
    first: float
    longest: float
    """The step that is tried first and the longest one, as shares of T."""
    grading: float
    """Kinks in the data leave a layer of width √(T - t). A step is at most this many times T - t."""
    first_age: float
    """It is added to T - t: a kink on the grid is as wide as a cell, as if it had diffused for its square."""
    final_grading: float
    """The value at t = 0 feels the kinks that pass just before. A step is at most about this times t."""
    ripples: bool
    """Whether kinks leave grid-scale ripples, which die out by themselves and must not shorten the steps."""
    flicker: float
    """The updates, in units of the allowed one, that a kink can sustain by moving between two sweeps."""
    seeks_pulses: bool
    """The first pass need not, since a pulse that it misses shows in its gap to the second."""
    perturbation: float
    """Of the terminal values, relative to their size and with a sign. It is zero unless errors grow."""
    delay_nodes: int
    """Gauss nodes for a distributed delay of length T/2."""
    tracking: Tracking
