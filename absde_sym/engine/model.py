"""What the compiler hands to the engine: kernels and plain numbers.

A field has the m components of Y followed by the m·d components of Z on its first axis.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ..numerics.arrays import Array
from ..numerics.heaviside import StepRule

Body = Callable[..., Array]


class Kernel(Protocol):
    """Compiled expressions. `rough` says that they have a kink or a jump in space.

    `setup` is the cost of binding them at one point, in plain evaluations.
    """

    rough: bool
    setup: int
    needs: tuple[bool, ...]

    def __len__(self) -> int: ...

    def at(self, *arguments: Any) -> Array: ...

    def bind(
        self, clocks: Sequence[Any], space: Sequence[Any], shape: tuple[int, ...], step_rule: StepRule = ...
    ) -> Body: ...


class Reader(Protocol):
    """A kernel in anticipated values, chosen by which of its times lie at or after T."""

    def __call__(self, after: tuple[bool, ...]) -> Kernel: ...


@dataclass(frozen=True)
class Chain:
    """E[g1(s1)·g2(s2)···], by one convolution for each time. A factor maps (x, field) at its time."""

    arrivals: Kernel
    factors: tuple[Reader, ...]


@dataclass(frozen=True)
class Joint:
    """An expectation that does not split, or with a `level` an expected shortfall, by quadrature.

    The integrand maps x, the present field, the earlier terms, and then (x, field) at each arrival.
    """

    label: str
    arrivals: Kernel
    integrand: Reader
    uses_present: bool
    level: Kernel | None = None


@dataclass(frozen=True)
class Spread:
    """A distributed delay: `program`, with one more clock r, integrated between `limits`."""

    label: str
    limits: Kernel
    arrivals: Kernel
    program: "Program"
    singular: bool
    """Whether the integrand may behave like a square root where the delay vanishes."""
    curved: bool
    """Whether an arrival is not linear in r."""
    weights: Kernel
    """The integrand's parts in the clocks alone that are not linear in r. `marks` are their landmarks."""
    marks: Kernel


@dataclass(frozen=True)
class Program:
    """Expectations, in order, and the kernel that combines them with x and the present field."""

    terms: tuple[Chain | Joint | Spread, ...]
    kernel: Kernel

    def joints(self) -> Iterator[Joint]:
        """The terms that need quadrature, also those inside a distributed delay."""
        for term in self.terms:
            if isinstance(term, Joint):
                yield term
            elif isinstance(term, Spread):
                yield from term.program.joints()


@dataclass(frozen=True)
class State:
    """The forward state. `coefficients` maps (t, x) to the drift and the diffusion.

    If the state, with logarithms taken on the axes in `logs`, is Gaussian, then `affine` maps t to the
    slope, the offset and the noise of its equation. `marks` vanish where the diffusion may.
    """

    x0: Array
    coefficients: Kernel
    marks: Kernel
    homogeneous: bool
    affine: Kernel | None
    logs: tuple[bool, ...]


@dataclass(frozen=True)
class Data:
    """Functions of (t, x) that a grid must resolve, with their switches and other landmarks."""

    values: Kernel
    joins: Kernel
    marks: Kernel
    moments: Kernel
    """Functions of t alone that vanish where something sudden may happen."""


@dataclass(frozen=True)
class Model:
    """A compiled problem. `arrivals` maps t to the times read; `reach` to bounds that enclose them all."""

    m: int
    d: int
    T: float
    horizon: float
    program: Program
    terminal: Kernel
    terminal_z: Kernel
    own_terminal_z: bool
    reads_z_after_T: bool
    state: State
    arrivals: Kernel
    reach: Kernel
    terminal_data: Data
    generator_data: Data
    rough_generator: bool
    moving_kinks: bool
    """Whether the generator has a kink or a jump that does not stay at one x."""
    may_kink: bool
    """Whether the data takes a root, as in a norm, which has a kink if its argument meets zero."""

    @property
    def components(self) -> int:
        return self.m * (1 + self.d)

    @property
    def rough(self) -> bool:
        """Whether anything has a kink or a jump in space."""
        return (
            self.rough_generator
            or self.terminal.rough
            or self.terminal_z.rough
            or self.state.coefficients.rough
        )
