"""The generator along each path, and how it answers to errors in Y and Z.

A delay reads the same path at a later node. A slope that multiplies an error must be known at the time of
that error, so the slopes of a part that looks ahead are replaced by their conditional means.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.threads import on_all_cores
from .model import Part
from .reading import Reading
from .regression import Projection
from .tape import Blocks, per_path

_SOLUTION = ("y", "z", "u", "later", "means")
_LONG_TAPE = 200
"""Rows of work. Data with more is read in chunks of paths, which fit in the cache of a core."""
_CHUNK, _FEWEST_CHUNKS = 512, 4


@dataclass(frozen=True)
class Paths:
    """Each is (nodes, rows, paths). `martingale` sums Ẑ ΔW and the compensated jumps from each node on."""

    x: Array
    y: Array
    z: Array
    u: Array
    marks: Array
    martingale: Array


def _applied(slopes: Blocks, changes: Blocks) -> Array | float:
    """Σ slope·change, over the blocks that have both."""
    shared = (block for block in slopes if block in changes)
    return sum(
        (
            slopes[block][..., 0] @ changes[block]
            if slopes[block].shape[-1] == 1
            else np.einsum("irp,rp->ip", slopes[block], changes[block])
            for block in shared
        ),
        0.0,
    )


def _is_data(part: Part) -> bool:
    return not any(map(part.tape.reads, (*_SOLUTION, "marks", "window")))


def _later_noise(reading: Reading, martingale: Array) -> Array:
    """For each read. Y(later) less this has the same conditional mean, and far less noise."""
    noise = reading.blocks({"y": martingale})["later"]
    for i, read in enumerate(reading.generator.reads):
        noise[i] = martingale[reading.node, read.row] - noise[i] if read.block == "y" else 0
    return noise


@dataclass(frozen=True)
class _Tangent:
    """One part: its value, its slopes on each path, and the slopes to apply to errors."""

    part: Part
    value: Array
    slopes: Blocks
    usable: Blocks


class Linearisation:
    """At one node. Each of `value`, `change` and `remainder` is (m, paths).

    A `twin` has the same paths and reading, but another fit. It lends the parts that are only data.
    """

    def __init__(
        self, reading: Reading, paths: Paths, project: Projection, twin: "Linearisation | None" = None
    ) -> None:
        conditionals = reading.generator.conditionals
        self.reading, self._count = reading, reading.count
        means = np.zeros((len(conditionals) - 1, reading.count))
        self._inputs = reading.inputs | reading.blocks(vars(paths))
        self._inputs |= {"window": np.full((1, 1), project.window), "means": means}
        self._tangents: list[list[_Tangent]] = []
        self._defects = np.zeros(means.shape)
        noise = _later_noise(reading, paths.martingale)
        for i, conditional in enumerate(conditionals):
            if conditional.level is not None:
                loss = sum((part.tape(self._inputs) for part in conditional.parts), np.zeros_like(means[:1]))
                means[i] = project.quantile(loss, conditional.level, conditional.shift * project.window)[0]
                self._tangents.append([])
                continue
            tangents = [
                twin._tangents[i][k] if twin and _is_data(part) else self._tangent(part, project)
                for k, part in enumerate(conditional.parts)
            ]
            self._tangents.append(tangents)
            total = self._sum(tangents, noise, project)
            if i < len(means):
                means[i] = project.mean(total)[0]
                self._defects[i] = total[0] - means[i]
        self.value = total

    def _sum(self, tangents: list[_Tangent], noise: Array, project: Projection) -> Array:
        """Of the parts, less what the `noise` in their later values adds to first order."""
        total = np.zeros((len(tangents[0].part.tape), self._count))
        for each in tangents:
            total += each.value
            if "later" in each.slopes:
                total -= _applied(self._known({"later": each.slopes["later"]}, project), {"later": noise})
        return total

    def moved_to(self, x: Array) -> Array:
        """The generator along the paths `x`, with the solution as it is, less its present value."""
        blocks = self.reading.blocks({"x": x})
        is_state = np.array([read.block == "x" for read in self.reading.generator.reads], bool)[:, None]
        later = np.where(is_state, blocks["later"], self._inputs["later"])
        inputs = self._inputs | {"x": blocks["x"], "later": later}
        changes = np.zeros(self._defects.shape)
        for i, tangents in enumerate(self._tangents):
            total = np.zeros((1, self._count))
            for each in tangents:
                through_means = _applied(each.usable, {"means": changes})
                total = total + each.part.tape(inputs) - each.value + through_means
            if i < len(changes):
                changes[i] = total[0]
        return total

    def slopes(self, block: str) -> Array:
        """In the present "y" or "z": (m, rows, paths), or 1 for an axis that makes no difference."""
        return sum(
            (each.usable[block] for each in self._tangents[-1] if block in each.usable), np.zeros((1, 1, 1))
        )

    def needs(self, rows: Array) -> bool:
        """Whether the generator depends on the present U where `rows` is true."""
        slopes = (each.slopes["u"] for own in self._tangents for each in own if "u" in each.slopes)
        return any(np.any(each * rows) for each in slopes)

    def _known(self, slopes: Blocks, project: Projection) -> dict[str, Array]:
        """Their conditional means. Slopes with one column are constants."""
        known = dict(slopes)
        for block, each in slopes.items():
            if each.shape[-1] > 1:
                known[block] = project.mean(each.reshape(-1, self._count)).reshape(each.shape)
        return known

    def _in_chunks(self, part: Part) -> _Tangent:
        def chunk(first: int) -> Array:
            own = slice(first, first + _CHUNK)
            inputs = {b: each[:, own] if each.shape[-1] > 1 else each for b, each in self._inputs.items()}
            return per_path(part.tape(inputs), min(_CHUNK, self._count - first))

        return _Tangent(part, np.concatenate(on_all_cores(chunk, range(0, self._count, _CHUNK)), -1), {}, {})

    def _tangent(self, part: Part, project: Projection) -> _Tangent:
        if self._count > _FEWEST_CHUNKS * _CHUNK and _is_data(part) and part.tape.size > _LONG_TAPE:
            return self._in_chunks(part)
        trace = part.tape.trace(self._inputs)
        slopes = part.tape.jacobian(trace, _SOLUTION, self._count)
        if not part.is_random:
            return _Tangent(part, trace[-1], slopes, slopes)
        present = {block: each for block, each in slopes.items() if block not in ("later", "u")}
        return _Tangent(part, trace[-1], slopes, slopes | self._known(present, project))

    def _propagated(self, errors: Mapping[str, Array], sources: Array) -> tuple[Array, dict[str, Array]]:
        """The linear change in the generator, and in each block, if `sources` are added to the means."""
        changes = self.reading.blocks(errors) | {"means": np.array(sources)}
        for i, tangents in enumerate(self._tangents):
            total = np.zeros((1, self._count)) + sum(_applied(each.usable, changes) for each in tangents)
            if i < len(sources):
                changes["means"][i] += total[0]
        return per_path(total, self._count), changes

    def change(self, errors: Mapping[str, Array], of_means: bool = True) -> Array:
        """To first order, if those errors are added to their blocks, and the fitted means lose their own."""
        return self._propagated(errors, self._defects * of_means)[0]

    def remainder(self, errors: Mapping[str, Array]) -> Array:
        """The size of what `change` misses, in the mean over both signs of the errors."""
        changes = self._propagated(errors, 0 * self._defects)[1]
        inner = np.zeros(self._defects.shape)
        for i, tangents in enumerate(self._tangents):
            total = np.zeros((len(tangents[0].value) if tangents else 1, self._count))
            for each in tangents:
                if "means" in each.usable:
                    total += _applied({"means": np.abs(each.usable["means"])}, {"means": inner})
                if each.part.is_linear:
                    continue
                for sign in 1, -1:
                    moved = {b: self._inputs[b] + sign * changes[b] for b in each.slopes if b in changes}
                    linear = sign * _applied(each.slopes, changes)
                    missed = each.part.tape(self._inputs | moved) - each.value - linear
                    # Outside the generator's domain, the linear change stands in.
                    total += np.abs(np.where(np.isfinite(missed), missed, linear)) / 2
            if i < len(inner):
                inner[i] = total[0]
        return total
