"""A simulation's fit as plain data: a tree for JSON, and one array with all of its numbers."""

from dataclasses import dataclass, field, fields
from math import prod
from typing import Any

import numpy as np

from ..engine.simulation.basis import Basis
from ..engine.simulation.features import Features, Softening
from ..engine.simulation.matrix import Matrix
from ..engine.simulation.mesh import Mesh
from ..engine.simulation.model import Data, Family
from ..engine.simulation.state import Mark, Source, State
from ..engine.simulation.surrogate import Fit, Surrogate
from ..engine.simulation.tape import Operation, Tape
from ..numerics.arrays import Array

_OF_FIT = Surrogate, Mesh, Fit, Basis, Features, Softening, Family
_OF_PROBLEM = Data, State, Source, Mark, Tape, Operation, Matrix
_RECORDS: dict[str, Any] = {each.__name__: each for each in (*_OF_FIT, *_OF_PROBLEM)}
"""All that a file can make. Their names and their fields' names are part of the format."""
_TYPES = {"f": float, "i": int, "b": bool}


@dataclass
class _Packer:
    records: list[Any] = field(default_factory=list)
    places: dict[int, int] = field(default_factory=dict)
    arrays: list[Array] = field(default_factory=list)
    size: int = 0

    def add(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            self.arrays.append(value.ravel())
            self.size += value.size
            return {"first": self.size - value.size, "shape": value.shape, "kind": value.dtype.kind}
        if isinstance(value, tuple | list):
            return list(map(self.add, value))
        if type(value).__name__ not in _RECORDS:
            return value.item() if isinstance(value, np.generic) else value
        if id(value) not in self.places:
            own = {each.name: self.add(getattr(value, each.name)) for each in fields(value)}
            self.places[id(value)] = len(self.records)
            self.records.append([type(value).__name__, own])
        return {"record": self.places[id(value)]}


def packed(surrogate: Surrogate) -> tuple[list[Any], Array]:
    """Each record once, after those to which it refers."""
    packer = _Packer()
    packer.add(surrogate)
    return packer.records, np.concatenate(packer.arrays, dtype=float)


def unpacked(records: list[Any], numbers: Array) -> Surrogate:
    made: list[Any] = []

    def read(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(read, value))
        if not isinstance(value, dict):
            return value
        if "record" in value:
            return made[value["record"]]
        own = numbers[value["first"] :][: prod(value["shape"])]
        return own.reshape(value["shape"]).astype(_TYPES[value["kind"]])

    for name, own in records:
        made.append(_RECORDS[name](**{key: read(value) for key, value in own.items()}))
    if not isinstance(made[-1], Surrogate):
        raise ValueError("it holds no fit")
    return made[-1]
