"""The vocabulary of a problem: t, x, X, Y, Z, U, E, VaR, CVaR and their indexed forms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral
from typing import Any, NoReturn

import sympy as sp

from ..errors import ProblemError

MAX_DIMENSION = 200
"""The diffusion has d² entries, and beyond this a full one takes SymPy minutes to build."""
MAX_GRID_DIMENSION = 3
"""A grid's size is exponential in d."""

t = sp.Symbol("t", real=True)
x = sp.Symbol("x", real=True)


class Coordinate(sp.Symbol):
    """One component of a state. Its class records the dimension, which an expression may not show."""

    dimension: int


_COORDINATES: dict[int, Any] = {
    d: type(f"Coordinate{d}", (Coordinate,), {"dimension": d, "__module__": __name__})
    for d in range(2, MAX_DIMENSION + 1)
}
# Pickle finds a class by its name in its module.
globals().update({each.__name__: each for each in _COORDINATES.values()})


@cache
def coordinates(d: int) -> tuple[sp.Symbol, ...]:
    """The symbols of a d-dimensional state."""
    if not 1 <= d <= MAX_DIMENSION:
        raise ProblemError(
            f"d = {d} is not supported: the limit is d = {MAX_DIMENSION}. Reduce the number of Brownian "
            "motions."
        )
    return (x,) if d == 1 else tuple(_COORDINATES[d](f"x_{j}", real=True) for j in range(d))


class RealFunction(sp.Function):
    """A real-valued function that SymPy must leave unevaluated."""

    is_real = True

    def _eval_evalf(self, prec: int) -> None:
        return None


class Value(RealFunction):
    """`Value(time, i, j, m, d)` is Y[i] (j = -1) or Z[i][j] at `time`, in a system of shape m × d."""

    nargs = 5
    # SymPy would take Y(1) for a number, since its arguments are, and `Max` would refuse it.
    is_number = False

    @property
    def time(self) -> sp.Expr:
        return self.args[0]

    @property
    def system(self) -> tuple[int, int]:
        return int(self.args[3]), int(self.args[4])

    @property
    def is_z(self) -> bool:
        return bool(self.args[2] >= 0)

    @property
    def component(self) -> int:
        """The place in the flat order Y[0], ..., Y[m-1], Z[0][0], Z[0][1], ..."""
        i, j, m, d = map(int, self.args[1:])
        return m + i * d + j if self.is_z else i

    def _label(self) -> tuple[str, tuple[sp.Integer, ...]]:
        indices = self.args[1:3] if self.is_z else self.args[1:2]
        return "Z" if self.is_z else "Y", () if self.system == (1, 1) else indices

    def _arguments(self, printer: Any) -> str:
        return printer._print(self.time)

    def _sympystr(self, printer: Any) -> str:
        letter, indices = self._label()
        return f"{letter}{''.join(f'[{i}]' for i in indices)}({self._arguments(printer)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        letter, indices = self._label()
        index = f"_{{{','.join(map(str, indices))}}}" if indices else ""
        power = f"^{{{exp}}}" if exp else ""
        return rf"{letter}{index}\left({self._arguments(printer)}\right){power}"


class Change(Value):
    """`Change(time, i, -1, m, d, source, regime)` is U[i]: the change in Y[i] at a jump or a switch.

    What does not apply, or was not given, is -1. `build_equation` fills in i, m, d and the source.
    """

    nargs = 7

    @property
    def source(self) -> int:
        return int(self.args[5])

    @property
    def regime(self) -> int:
        return int(self.args[6])

    def _label(self) -> tuple[str, tuple[sp.Integer, ...]]:
        return "U", self.args[1:2] if self.args[1] > 0 or self.system[0] > 1 else ()

    def _arguments(self, printer: Any) -> str:
        which = [f"regime={self.regime}"] * (self.regime >= 0) + [f"source={self.source}"] * (self.source > 0)
        return ", ".join([printer._print(self.time), *which])


class StateValue(Value):
    """`StateValue(time, j, -1, 1, d)` is X[j] at a later `time`, on the path on which Y and Z are read.

    `build_equation` fills in j and d, and writes x for X(t).
    """

    @property
    def axis(self) -> int:
        return int(self.args[1])

    @property
    def component(self) -> NoReturn:
        raise ProblemError(f"{self} is the state, and no component of the solution")

    def _label(self) -> tuple[str, tuple[sp.Integer, ...]]:
        return "X", self.args[1:2] if self.axis > 0 or self.system[1] > 1 else ()


def reads_solution(expr: sp.Basic) -> bool:
    """Whether it has Y, Z or U in it. `expr.has(Value)` holds for a later state too."""
    return any(not isinstance(value, StateValue) for value in expr.atoms(Value))


class Mark(sp.Symbol):
    """A random variable that is drawn afresh at each jump of one source. The source has its law."""


class ByRegime(RealFunction):
    """`ByRegime(a, b, ...)` has one value for each regime."""

    def _sympystr(self, printer: Any) -> str:
        return f"by_regime({printer.stringify(self.args, ', ')})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        values = r" \mid ".join(map(printer._print, self.args))
        return rf"\left[{values}\right]{power}"


class E(RealFunction):
    """`E(expr)` is the conditional expectation of `expr` at time t."""

    nargs = 1
    is_number = False  # As for `Value`.

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        power = f"^{{{exp}}}" if exp else ""
        return rf"\mathbb{{E}}_t\left[{printer._print(self.args[0])}\right]{power}"


class RiskMeasure(RealFunction):
    """A function of the law of `loss` given time t, and of a level. A known addend shifts it by itself."""

    nargs = 2
    is_number = False  # As for `Value`.


class VaR(RiskMeasure):
    """`VaR(loss, level)` is the least q with P(loss ≤ q) ≥ level, given time t."""


class CVaR(RiskMeasure):
    """`CVaR(loss, level)` is the mean of the largest `1 - level` share of `loss`, given time t."""


@dataclass(frozen=True, repr=False)
class Process:
    """Y or Z before it is given its indices and its time."""

    letter: str
    m: int = 1
    d: int = 1
    indices: tuple[int, ...] = ()

    @property
    def _open_sizes(self) -> tuple[int, ...]:
        return ((self.m,) if self.letter == "Y" else (self.m, self.d))[len(self.indices) :]

    def __repr__(self) -> str:
        return self.letter + "".join(f"[{i}]" for i in self.indices)

    def __getitem__(self, index: int | tuple[int, int]) -> "Process":
        if isinstance(index, tuple):
            return self[index[0]][index[1]]
        sizes = self._open_sizes
        if not sizes or not isinstance(index, Integral) or not -sizes[0] <= int(index) < sizes[0]:
            raise ProblemError(
                f"{self}[{index}] does not exist with m = {self.m} and d = {self.d}. Indices start at 0, "
                "and variables(m, d) sets their range."
            )
        return replace(self, indices=(*self.indices, int(index) % sizes[0]))

    def __iter__(self) -> Iterator["Process"]:
        if not self._open_sizes:
            self._refuse()
        return (self[i] for i in range(self._open_sizes[0]))

    def __call__(self, *time: Any) -> Value:
        if len(time) != 1 or isinstance(time[0], str):
            raise ProblemError(f"{self} takes one argument, the time as an expression: write {self}(t).")
        if any(size > 1 for size in self._open_sizes):
            spelling = f"{self}{'[0]' * len(self._open_sizes)}(t)"
            raise ProblemError(f"{self} has several components here. Choose one, as in {spelling}.")
        i, j = (*self.indices, 0, 0)[:2]
        return Value(time[0], i, j if self.letter == "Z" else -1, self.m, self.d)

    def _refuse(self, *_: object) -> NoReturn:
        raise ProblemError(f"{self} needs a time: write {self}(t), or {self}(t + delay) to look ahead.")

    _sympy_ = __neg__ = __pos__ = __abs__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _refuse


def _is_index(given: object) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0


class ChangeProcess(Process):
    """U, which serves a system of any size."""

    def __getitem__(self, index: int | tuple[int, int]) -> "ChangeProcess":
        if self.indices or isinstance(index, tuple) or not _is_index(index):
            raise ProblemError(
                f"{self}[{index}] does not exist. U takes one index from 0 up, that of the equation. "
                "Choose a source with U(t, source=k)."
            )
        return replace(self, indices=(int(index),))

    def __iter__(self) -> NoReturn:
        self._refuse()

    def __call__(self, *time: Any, source: int | None = None, regime: int | None = None) -> Value:
        if len(time) != 1 or isinstance(time[0], str):
            self._refuse()
        moment = Y(*time).time
        which = [-1 if each is None else each for each in (source, regime)]
        if None not in (source, regime) or not all(_is_index(n) for n in (source, regime) if n is not None):
            raise ProblemError(
                f"{self} takes either source=k or regime=j, as a whole number from 0 up, not "
                f"source={source!r}, regime={regime!r}."
            )
        return Change(moment, (*self.indices, -1)[0], -1, 1, 1, *which)


class StateProcess(Process):
    """X, which serves a state of any dimension."""

    def __getitem__(self, index: int | tuple[int, int]) -> "StateProcess":
        if self.indices or isinstance(index, tuple) or not _is_index(index):
            raise ProblemError(
                f"{self}[{index}] does not exist. X takes one index from 0 up, that of the coordinate."
            )
        return replace(self, indices=(int(index),))

    def __iter__(self) -> NoReturn:
        raise ProblemError("X does not know the dimension, so it cannot be unpacked. Write X[0], X[1], ...")

    def __call__(self, *time: Any) -> Value:
        if len(time) != 1 or isinstance(time[0], str):
            raise ProblemError(f"{self} takes one argument, the time as an expression: write {self}(t + 1).")
        return StateValue(time[0], (*self.indices, -1)[0], -1, 1, 1)


X = StateProcess("X")
Y = Process("Y")
Z = Process("Z")
U = ChangeProcess("U")


def variables(m: int = 1, d: int = 1) -> tuple[tuple[sp.Symbol, ...], Process, Process]:
    """Return `x, Y, Z` for m equations and d Brownian motions: `x[j]`, `Y[i](t)` and `Z[i][j](t)`."""
    for name, size in ("m", m), ("d", d):
        if not isinstance(size, Integral) or int(size) < 1:
            raise ProblemError(f"{name} must be a positive whole number, not {size!r}.")
    return coordinates(d), Process("Y", int(m), int(d)), Process("Z", int(m), int(d))
