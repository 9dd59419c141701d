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
from .tape import Blocks, spread

_SOLUTION = ("y", "z", "u", "later", "means")
_CHUNK, _FEWEST_CHUNKS, _LONG_TAPE = 512, 4, 200
"""Data with more rows of work than the last is read in chunks of paths, which fit in the cache of a core."""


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
        generator, node, count = reading.generator, reading.node, reading.count
        self.reading, self._blocks, self._count = reading, reading.blocks, count
        self._inputs = reading.inputs | self._blocks(vars(paths))
        self._inputs["window"] = np.full((1, 1), project.window)
        self._inputs["means"] = means = np.zeros((len(generator.conditionals) - 1, count))
        # Y(later) less these has the same conditional mean, and far less noise.
        noise = self._blocks({"y": paths.martingale})["later"]
        for i, read in enumerate(generator.reads):
            noise[i] = paths.martingale[node, read.row] - noise[i] if read.block == "y" else 0
        self._tangents: list[list[_Tangent]] = []
        self._defects = np.zeros(means.shape)
        for i, conditional in enumerate(generator.conditionals):
            if conditional.level is not None:
                loss = sum((part.tape(self._inputs) for part in conditional.parts), np.zeros((1, count)))
                means[i] = project.quantile(loss, conditional.level + conditional.shift * project.window)[0]
                self._tangents.append([])
                continue
            self._tangents.append(
                [
                    twin._tangents[i][k] if twin and _is_data(part) else self._tangent(part, project)
                    for k, part in enumerate(conditional.parts)
                ]
            )
            self.value: Array = np.zeros((len(conditional.parts[0].tape), count))
            for each in self._tangents[-1]:
                self.value += each.value
                if "later" in each.slopes:
                    self.value -= _applied(
                        self._known({"later": each.slopes["later"]}, project), {"later": noise}
                    )
            if i < len(means):
                means[i] = project.mean(self.value)[0]
                self._defects[i] = self.value[0] - means[i]

    def moved_to(self, x: Array) -> Array:
        """The generator along the paths `x`, with the solution as it is, less its present value."""
        blocks, inputs = self._blocks({"x": x}), self._inputs.copy()
        is_state = np.array([read.block == "x" for read in self.reading.generator.reads], bool)[:, None]
        inputs |= {"x": blocks["x"], "later": np.where(is_state, blocks["later"], inputs["later"])}
        changes = np.zeros(self._defects.shape)
        for i, tangents in enumerate(self._tangents):
            total = np.zeros((1, self._count))
            for each in tangents:
                total = (
                    total + each.part.tape(inputs) - each.value + _applied(each.usable, {"means": changes})
                )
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
        return {
            block: each
            if each.shape[-1] == 1
            else project.mean(each.reshape(-1, self._count)).reshape(each.shape)
            for block, each in slopes.items()
        }

    def _data(self, part: Part) -> _Tangent:
        def chunk(first: int) -> Array:
            own = slice(first, first + _CHUNK)
            inputs = {b: each[:, own] if each.shape[-1] > 1 else each for b, each in self._inputs.items()}
            return spread(part.tape(inputs), min(_CHUNK, self._count - first))

        return _Tangent(part, np.concatenate(on_all_cores(chunk, range(0, self._count, _CHUNK)), -1), {}, {})

    def _tangent(self, part: Part, project: Projection) -> _Tangent:
        if self._count > _FEWEST_CHUNKS * _CHUNK and _is_data(part) and part.tape.size > _LONG_TAPE:
            return self._data(part)
        trace = part.tape.trace(self._inputs)
        slopes = part.tape.jacobian(trace, _SOLUTION, self._count)
        present = {
            block: each for block, each in slopes.items() if block not in ("later", "u") and part.is_random
        }
        return _Tangent(part, trace[-1], slopes, slopes | self._known(present, project))

    def _propagated(self, errors: Mapping[str, Array], sources: Array) -> tuple[Array, dict[str, Array]]:
        """The linear change in the generator, and in each block, if `sources` are added to the means."""
        changes = self._blocks(errors) | {"means": np.array(sources)}
        for i, tangents in enumerate(self._tangents):
            total = np.zeros((1, self._count)) + sum(_applied(each.usable, changes) for each in tangents)
            if i < len(sources):
                changes["means"][i] += total[0]
        return spread(total, self._count), changes

    def change(self, errors: Mapping[str, Array], of_means: bool = True) -> Array:
        """To first order, if those errors are added to "y" and "z", and the fitted means lose their own."""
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
                for sign in () if each.part.is_linear else (1, -1):
                    moved = {b: self._inputs[b] + sign * changes[b] for b in each.slopes if b in changes}
                    linear = sign * _applied(each.slopes, changes)
                    missed = each.part.tape(self._inputs | moved) - each.value - linear
                    # Outside the generator's domain, the linear change stands in.
                    total += np.abs(np.where(np.isfinite(missed), missed, linear)) / 2
            if i < len(inner):
                inner[i] = total[0]
        return total
