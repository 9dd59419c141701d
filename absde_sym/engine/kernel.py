"""What the engine asks of compiled expressions."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ..numerics.arrays import Array
from ..numerics.heaviside import StepRule

Body = Callable[..., Array]


class Kernel(Protocol):
    """Compiled expressions. `rough` says that they have a kink or a jump in space.

    `setup` is the cost of binding them at one point, in plain evaluations. `needs` says which of the
    fields they use.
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
    """A kernel in anticipated values, chosen by which of its times lie at or after T.

    `regimes` has the regime at each of those times. If any is None, the kernel has one value for each.
    """

    def __call__(self, after: tuple[bool, ...], regimes: tuple[int | None, ...] = ...) -> Kernel: ...
