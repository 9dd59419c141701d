"""Girsanov's change of measure: move the generator's mean slope θ in Z into the state's drift.

Left in the generator, it would weigh each path by a factor whose variance is exp(|θ|²T) - 1. That is vast for
a hundred stocks with an ordinary price of risk.
"""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from .costs import Costs, first_steps
from .matrix import Matrix
from .model import Conditional, Part, PathModel
from .tape import Operation, Tape
from .training import StiffError, train

_PATHS, _RICHNESS = 512, 0.5
"""Of the rough fit that shows the slope."""
_NEGLIGIBLE = 0.25
"""A value of |θ|²T. It adds about a tenth to the variance."""


def _with_tilt(model: PathModel, slope: Array) -> PathModel:
    row = Matrix.of(1, model.d, {(0, j): -each for j, each in enumerate(slope.tolist())})
    tape = Tape((Operation("input", model.d, block="z"), Operation("linear", 1, (0,), matrix=row)))
    *inner, last = model.generator.conditionals
    last = Conditional((*last.parts, Part(tape, is_random=False, is_linear=True)))
    generator = replace(model.generator, conditionals=(*inner, last))
    return replace(model, generator=generator, state=replace(model.state, tilt=slope[:, None]))


def tilted(costs: Costs, random: np.random.Generator) -> PathModel:
    """Equations with different slopes share their paths, and a delay's expectation needs the true law."""
    model = costs.model
    if model.m > 1 or model.generator.reads or not model.generator.uses("z"):
        return model
    sizes = costs.sizes(first_steps(model), _RICHNESS, _PATHS)
    try:
        slope = train(model, sizes, 0.5, random, lambda _: None)[1].mean
    except StiffError:
        return model
    return _with_tilt(model, slope) if slope @ slope * model.T > _NEGLIGIBLE else model
