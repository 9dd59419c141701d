"""What the verifier knows of the forward state."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import combinations

import sympy as sp

from ...language.state import AffineState
from ..algebra.points import Span


class Boundary(Enum):
    UNREACHED = auto()
    REFLECTING = auto()
    """The noise vanishes there and the drift points inward, so the state spends no time on it."""
    STICKY = auto()
    """The same, but the variance vanishes more slowly than the distance, so the state does spend time."""
    ABSORBING = auto()
    """The noise and the drift both vanish there, and the state stays."""


@dataclass(frozen=True)
class End:
    """One end of the range of a coordinate. Let y be the distance to it, or 1/|x| if it is infinite.

    E[sup y**-n] over [0, T] is finite for every n below `path_moments`, and E[y(t)**-n] is bounded on
    [0, T] for every n below `moments`. With jumps, regimes or several factors, E[sup exp(n/y)] is finite
    for every n below `exponential_moments`.
    """

    axis: int
    at: sp.Expr
    side: int
    """1 if the range lies above this end, and -1 if below."""
    boundary: Boundary = Boundary.UNREACHED
    path_moments: sp.Expr = sp.oo
    moments: sp.Expr = sp.oo
    gaussian_tail: bool = False
    exponential_moments: sp.Expr = sp.S.Zero
    certain: bool = True
    """False if the end is only treated as reached, because Feller's test could not rule that out."""


def corners(ends: Iterable[End]) -> Iterator[tuple[End, ...]]:
    """Each of these ends, and then each set of them that meet."""
    ends = list(ends)
    for count in range(1, len({end.axis for end in ends}) + 1):
        yield from (each for each in combinations(ends, count) if len({end.axis for end in each}) == count)


@dataclass(frozen=True)
class State:
    """The state stays in the closure of the box `spans`, on the surface where each of `pinned` holds.

    If it `fills` that set, it has a positive density there at every t > 0. A `fault` says why not even
    that much is known, and rules out a proof. With jumps or regimes the density need not be positive.
    """

    spans: tuple[Span, ...]
    ends: tuple[End, ...] = ()
    affine: AffineState | None = None
    pinned: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)
    fills: bool = True
    fault: str | None = None
    square_moments: float = 0.0
    """E[sup exp(c·|X|²)] over [0, T] is finite for every c below this."""
    diffusions: Mapping[int, "State"] = field(default_factory=dict)
    """With jumps or regimes: the state that the diffusion alone gives, in each regime that may be reached."""
    logs: tuple[bool, ...] = ()
    """With jumps or regimes: whether each coordinate is positive and moves in proportion to itself. For a
    diffusion of several factors: whether its logarithm has every moment too."""
    ahead: "State | None" = None
    """For a diffusion that is not Gaussian: the same as far as the delays reach, if that may differ."""
    is_defined: bool = True
    """False if a rate may be negative or infinite, or a mark have no law. Then nothing is a witness."""

    @property
    def regimes(self) -> list[int]:
        """Those that may be reached or read, from the first on."""
        return list(self.diffusions) or [0]

    @property
    def reached_ends(self) -> list[End]:
        """Those that the state may touch."""
        return [end for end in self.ends if end.boundary is not Boundary.UNREACHED]

    @property
    def resting_ends(self) -> list[End]:
        """Those on which the state can be exactly, at a given time, with positive probability."""
        return [end for end in self.ends if end.boundary in (Boundary.STICKY, Boundary.ABSORBING)]

    @property
    def is_coupled(self) -> bool:
        """Whether it is a diffusion of several factors that is not Gaussian."""
        return len(self.spans) > 1 and not (self.affine or self.diffusions)

    @property
    def is_diffuse(self) -> bool:
        """Whether the state certainly spends no time on a null set inside its range."""
        return self.fills and not self.pinned

    def coordinate(self, axis: int, name: str) -> sp.Symbol:
        """A fresh symbol for one coordinate, which carries the sign that it has almost surely."""
        low = self.spans[axis][0]
        rests = any(e.axis == axis and e.at == 0 for e in self.resting_ends)
        if low.is_nonnegative:
            return sp.Dummy(name, **{"nonnegative" if rests else "positive": True})
        return sp.Dummy(name, real=True)
