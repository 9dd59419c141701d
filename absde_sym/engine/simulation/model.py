"""What the compiler hands to a simulation."""

from dataclasses import dataclass

from .state import State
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


@dataclass(frozen=True)
class Read:
    """A row of the block "x", "y" or "z", at the time in the row `time` of `Generator.times`."""

    block: str
    row: int
    time: int


@dataclass(frozen=True, eq=False)
class Part:
    """Terms of a sum. Their blocks are t, x, y, z, the "later" reads, the "means" and uniform "draws"."""

    tape: Tape
    is_random: bool
    """Whether it may be unknown at t."""
    is_linear: bool
    """In the solution."""


@dataclass(frozen=True, eq=False)
class Conditional:
    """The conditional mean of a sum, or with a `level` its conditional quantile."""

    parts: tuple[Part, ...]
    level: float | None = None


@dataclass(frozen=True, eq=False)
class Generator:
    """The last of the `conditionals` is the generator. Each other is a row of "means" for those after it."""

    conditionals: tuple[Conditional, ...]
    reads: tuple[Read, ...]
    times: Tape
    draws: int
    rough_reads: bool
    """Whether what is read may jump in time."""

    @property
    def parts(self) -> list[Part]:
        return [part for each in self.conditionals for part in each.parts]

    def uses(self, block: str) -> bool:
        later = any(read.block == block for read in self.reads)
        return later or any(part.tape.reads(block) for part in self.parts)


@dataclass(frozen=True, eq=False)
class Data:
    """Functions of t and x. An obstacle that does not exist is infinite."""

    terminal: Tape
    terminal_z: Tape | None
    lower: Tape | None
    upper: Tape | None


@dataclass(frozen=True, eq=False)
class PathModel:
    """`delays` are those that are constant. `shortest_risk` is the shortest horizon of a risk measure."""

    state: State
    generator: Generator
    data: Data
    families: tuple[Family, ...]
    T: float
    horizon: float
    dates: tuple[float, ...]
    delays: tuple[float, ...]
    shortest_risk: float

    @property
    def m(self) -> int:
        return len(self.data.terminal)

    @property
    def d(self) -> int:
        return self.state.d

    @property
    def is_linear(self) -> bool:
        return not self.dates and all(part.is_linear for part in self.generator.parts)

    @property
    def projects(self) -> bool:
        """Whether the result rests on fitted conditional means, of the generator's terms or its slopes."""
        mixes = (
            part.is_random and (part.tape.reads("y") or part.tape.reads("z"))
            for part in self.generator.parts
        )
        return len(self.generator.conditionals) > 1 or any(mixes)
