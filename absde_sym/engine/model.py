"""What the compiler hands to the engine: kernels and plain numbers.

A field has its components on its first axis, in the order of a `Layout`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .expectations.generator import Program
from .expectations.history import Switches
from .kernel import Kernel
from .landmarks import Landmarks
from .layout import Layout
from .obstacles import Obstacles
from .states.dynamics import Dynamics
from .states.space import Space


class Kinks(IntEnum):
    """The worst kinks and jumps in space that a problem has."""

    NONE = 0
    FIXED = 1
    """They stay at one x."""
    AVERAGED = 2
    """They move with the solution, but only under a quadrature over the transition, which smooths them."""
    MOVING = 3
    """They move across the grid."""


@dataclass(frozen=True)
class Data:
    """Functions of (t, x) that a grid must resolve, with their switches and other landmarks."""

    values: Kernel
    joins: Kernel
    phases: Kernel
    """The arguments of the periodic functions in `joins`."""
    marks: Kernel
    moments: Landmarks
    at_walls: Kernel
    """What may have a root where a coordinate of the state ends."""


@dataclass(frozen=True)
class Steps:
    """Where the data may jump with the state. Kernels map (t, x) to each switch and its squared height."""

    terminal: Kernel
    running: Kernel
    in_moves: bool
    """Whether the generator may also jump with the move between two times."""


@dataclass(frozen=True)
class Pulses:
    """What may be narrow in Y or Z without a switch.

    `path` has first so many smooth `parts` of the generator, and then their distances from a feature,
    in units of its width.
    """

    path: Switches
    parts: int
    outer: int
    """How many of them, at the front, lie inside no other."""
    distributed: bool
    """Whether any lies under a distributed delay."""


@dataclass(frozen=True)
class Sweeps:
    """What the solution may pass through within one fixed step.

    `path` has first so many `parts` of the generator, smooth or not, then so many `distances`, and then
    the switches. The first `curved` of those are not affine in the solution. The rest is as in `Pulses`.
    """

    path: Switches
    parts: int
    outer: int
    distances: int
    curved: int


@dataclass(frozen=True, eq=False)
class Model:
    """A compiled problem. `arrivals` maps t to the times read; `reach` to bounds that enclose them all."""

    layout: Layout
    regime0: int
    dynamics: Dynamics
    program: Program
    terminal: Kernel
    terminal_z: Kernel
    own_terminal_z: bool
    reads_derived: bool
    """Whether the generator reads Z or the U of a jump."""
    linear_in_z: bool
    """Whether Z acts as a drift that does not depend on the solution, and so makes no fronts."""
    reads_z_after_T: bool
    reads_u: bool
    arrivals: Kernel
    reach: Kernel
    terminal_data: Data
    generator_data: Data
    switches: Switches
    """The generator's switches that depend on the solution."""
    steps: Steps
    pulses: Pulses
    sweeps: Sweeps
    kinks: Kinks
    rough_generator: bool
    """Whether any of the kinks are the generator's."""
    rough_data: bool
    """Whether any of them lie on the grid at T, and so leave a layer there."""
    comoving: Callable[[], "Model | None"]
    """The same problem in a frame that moves with a constant drift, if it has that form."""
    may_kink: bool
    """Whether the data takes a root, as in a norm, which has a kink if its argument meets zero."""
    obstacles: Obstacles | None
    penalties: Kernel
    """At each kink of the generator in a present Y, by how much ∂f/∂Y jumps, as a function of (t, x)."""

    @cached_property
    def m(self) -> int:
        """The number of Y's: one for each equation in each regime."""
        return self.layout.m

    @property
    def d(self) -> int:
        return self.dynamics.d

    @property
    def T(self) -> float:
        return self.dynamics.T

    @property
    def horizon(self) -> float:
        return self.dynamics.horizon

    @property
    def components(self) -> int:
        return self.layout.components

    @property
    def rough(self) -> bool:
        """Whether anything has a kink or a jump in space."""
        return self.kinks is not Kinks.NONE

    @property
    def is_reflected(self) -> bool:
        """Whether obstacles act at all times."""
        return self.obstacles is not None and self.obstacles.dates is None

    @property
    def dates(self) -> Array:
        """Of exercise, strictly inside (0, T)."""
        return np.empty(0) if self.obstacles is None else self.obstacles.inner_dates(self.T)

    def terminal_y(self, space: Space, times: Any) -> Array:
        """Y from T on, with its kinks and jumps weighted so that their moments are right.

        An array of `times` adds an axis after that of the components.
        """
        return space.evaluate(self.terminal, times)

    def terminal_field(self, space: Space, times: Any, with_z: bool) -> Array:
        """The field from T on. Z may not exist, so it is left at zero unless it is wanted."""
        y = self.terminal_y(space, times)
        z = space.evaluate(self.terminal_z, times) if with_z else np.zeros((self.m * self.d, *y.shape[1:]))
        if not self.layout.sources:
            return np.concatenate([y, z])
        u = np.zeros((self.m * self.layout.sources, *y.shape[1:]))
        if with_z or self.reads_u:
            u = space.with_gradient(y, times)[self.layout.all_z.stop :]
        return np.concatenate([y, z, u])
