"""What the compiler hands to a simulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from .mesh import COARSEST, STABLE
from .state import Source, State
from .tape import Tape


@dataclass(frozen=True, eq=False)
class Family:
    """Functions of t and x on which the solution is likely to depend.

    Those that come from later data are read `ahead`, at the mean of the later state. If `is_max`, they are
    the arguments of a maximum, and the features are smooth maxima of them.
    """

    tape: Tape
    ahead: bool
    is_max: bool
    is_minor: bool = False
    """Whether they are there only in case the others miss something."""


@dataclass(frozen=True)
class Read:
    """A row of the block "x", "y", "z" or "u", at the time in the row `time` of `Generator.times`."""

    block: str
    row: int
    time: int


@dataclass(frozen=True, eq=False)
class Part:
    """Terms of a sum. Their blocks are t, x, y, z, u, marks, later (the reads), means, draws and window."""

    tape: Tape
    is_random: bool
    """Whether it may be unknown at t."""
    is_linear: bool
    """In the solution."""


@dataclass(frozen=True, eq=False)
class Conditional:
    """The conditional mean of a sum, or with a `level` its conditional quantile.

    VaR is the mean of the quantiles in a window of levels. `shift` times its width moves `level` to one end.
    """

    parts: tuple[Part, ...]
    level: float | None = None
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Generator:
    """The last of the `conditionals` is the generator. Each other is a row of "means" for those after it."""

    conditionals: tuple[Conditional, ...]
    reads: tuple[Read, ...]
    times: Tape
    draws: int
    rough_reads: bool
    """Whether what is read may jump in time."""
    has_steps: bool
    """Whether it may jump when the solution passes a level."""

    @property
    def parts(self) -> list[Part]:
        return [part for each in self.conditionals for part in each.parts]

    @property
    def is_linear(self) -> bool:
        return all(part.is_linear for part in self.parts)

    @property
    def var_count(self) -> int:
        return sum(each.shift > 0 for each in self.conditionals)

    def uses(self, block: str) -> bool:
        later = any(read.block == block for read in self.reads)
        return later or any(part.tape.reads(block) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Channel:
    """What a U is the change at: some of the jumps of a `source`, which come at a `rate` that reads x.

    Its `size`, and the generator, read the first so many `marks` of the source.
    """

    source: Source
    marks: int
    rate: Tape
    size: Tape

    def landing(self, clock: Array, x: Array, marks: Array) -> Array:
        return x + self.size({"t": clock, "x": x, "marks": marks[: self.marks]})


@dataclass(frozen=True, eq=False)
class Data:
    """Functions of t and x. An obstacle that does not exist is infinite."""

    terminal: Tape
    terminal_z: Tape | None
    lower: Tape | None
    upper: Tape | None


@dataclass(frozen=True, eq=False)
class PathModel:
    """`delays` are those that are constant.

    `shortest_move` is the least over which the generator takes a risk measure or a kink of a move. Such
    a term scales like the root of its delay, so no step of the coarsest mesh may be longer.
    """

    state: State
    generator: Generator
    channels: tuple[Channel, ...]
    data: Data
    families: tuple[Family, ...]
    T: float
    horizon: float
    dates: tuple[float, ...]
    delays: tuple[float, ...]
    shortest_move: float

    @property
    def m(self) -> int:
        return len(self.data.terminal)

    @property
    def d(self) -> int:
        return self.state.d

    @property
    def fewest_steps(self) -> float:
        """With which the error of the steps can be judged."""
        return round(COARSEST * self.T / self.shortest_move, 6)

    @property
    def stable_steps(self) -> float:
        """With which Heun's rule is stable on the coarsest mesh, on the axes whose drift is linear."""
        return COARSEST / STABLE * self.T * float(np.max(-self.state.growth[0] * ~self.state.logs))

    def families_at(self, richness: float) -> tuple[Family, ...]:
        """The first fit does without the minor ones, which mostly add noise."""
        return tuple(each for each in self.families if richness > 1 or not each.is_minor)

    @property
    def is_linear(self) -> bool:
        return not self.dates and self.generator.is_linear

    @cached_property
    def z_span(self) -> Array:
        """Orthonormal columns for the directions of Z in which the generator may be nonlinear."""
        generator, height = self.generator, self.m * self.d
        *inner, last = generator.conditionals
        parts = [part for each in inner for part in each.parts] + [p for p in last.parts if not p.is_linear]
        later = np.zeros((len(generator.reads), height))
        for i, read in enumerate(generator.reads):
            if read.block == "z":
                later[i, read.row] = 1
        forms = [np.zeros((1, height))]
        for part in parts:
            forms += [part.tape.forms("z", height), part.tape.forms("later", len(later)) @ later]
        rows = np.concatenate(forms).reshape(-1, self.d)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + np.finfo(float).tiny
        return np.linalg.svd(rows, full_matrices=False)[2][: np.linalg.matrix_rank(rows)].T

    @property
    def projects(self) -> bool:
        """Whether the result rests on fitted conditional means, of the generator's terms or its slopes."""
        mixes = (
            part.is_random and (part.tape.reads("y") or part.tape.reads("z")) for part in self.generator.parts
        )
        return len(self.generator.conditionals) > 1 or any(mixes)
