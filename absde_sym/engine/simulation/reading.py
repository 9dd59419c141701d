"""When the generator is read on each path, and at which nodes its delays land."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .mesh import SAME_TIME, Mesh
from .model import Generator


@dataclass(frozen=True, eq=False)
class Reading:
    """`inputs` has the blocks "t" and "draws". `nodes` has, for each read, one node or one for each path."""

    generator: Generator
    node: int
    count: int
    inputs: dict[str, Array]
    nodes: list[Array]

    @staticmethod
    def drawn(
        generator: Generator, mesh: Mesh, node: int, count: int, random: np.random.Generator
    ) -> "Reading":
        clock = mesh.clock(node)
        if generator.uses("t") or generator.rough_reads:
            clock = np.minimum(mesh.jittered(node, count, random), mesh.times[mesh.end])
        inputs = {"t": clock, "draws": random.random((generator.draws, count))}
        if not generator.reads:
            return Reading(generator, node, count, inputs, [])
        times = generator.times(inputs if generator.rough_reads else inputs | {"t": mesh.clock(node)})
        nearby = [mesh.nearby(each, node, count, random) for each in times]
        # Z at T itself is data.
        is_data = times >= mesh.times[mesh.end] * (1 - SAME_TIME)
        nodes = [
            np.maximum(nearby[read.time], (mesh.end + 1) * is_data[read.time] * (read.block == "z"))
            for read in generator.reads
        ]
        return Reading(generator, node, count, inputs, nodes)

    @property
    def last_node(self) -> int:
        return max((int(each.max()) for each in self.nodes), default=self.node)

    def blocks(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        """The present and the later values of some fields. The later ones of any other are zero."""
        later, every = np.zeros((len(self.nodes), self.count)), np.arange(self.count)
        for i, (read, nodes) in enumerate(zip(self.generator.reads, self.nodes)):
            if (field := fields.get(read.block)) is not None:
                later[i] = field[nodes[0], read.row] if len(nodes) == 1 else field[nodes, read.row, every]
        return {block: field[self.node] for block, field in fields.items()} | {"later": later}
