"""Conditional expected shortfall."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.segments import cut
from ...numerics.shortfall import shortfall
from ..kernel import Kernel
from ..states.space import Space
from ..states.transition import Nodes
from .joint import KINK_ORDER, Integrand, Joint
from .term import Clocks


@dataclass(frozen=True)
class Shortfall(Joint):
    """The mean of the largest 1 - `level` share of the integrand."""

    level: Kernel

    linear = False
    node_cost = 0.4
    # The tail that is cut off is divided by the small share.
    extra_tail = 1.5

    def reduce(self, integrand: Integrand, nodes: Nodes, space: Space, clocks: Clocks) -> Array:
        level = float(self.level.at(*clocks)[0])
        accuracy = space.precision.accuracy / np.maximum(space.relevance[nodes.rows], 1e-30)
        return shortfall(*cut(integrand, KINK_ORDER), nodes.weights, level, KINK_ORDER, accuracy)
