"""`Problem`: an anticipated BSDE and the values of its parameters."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn

import sympy as sp

from ..errors import ProblemError
from ..language.building import build_equation
from ..language.constants import as_float
from ..language.equation import Equation, Vector
from ..language.floats import Roundings, rounded_floats
from ..language.jumps import Jump, as_jumps, typed_numbers
from ..language.state import affine_states
from ..language.symbols import MAX_GRID_DIMENSION
from .delays import check_delays
from .display import as_arguments, as_latex, shown, shown_obstacle, shown_rates
from .obstacles import check_order, checked_dates
from .rates import check_rates
from .signs import check_signs
from .values import check_levels, finite, parameter_symbols, parameter_value


class Problem:
    """The equation -dY = E[generator | F_t] dt - Z dW on [0, T], with Y = terminal(t, X) from T on.

    The state follows dX = drift dt + diffusion dW from `x0`. `exact` is a claimed solution u(t, x)
    and the default for `terminal`; `terminal_z` defaults to the gradient of `terminal` times the
    diffusion. `jumps` add to the state's moves, and `regimes` is the rate matrix of a Markov chain that
    starts in `regime0`. Y is reflected to stay between `lower` and `upper`, at all times or at the dates in
    `exercise`. `parameters` maps symbols to their values. A problem is immutable and picklable.
    """

    _equation: Equation
    _values: Vector
    _jumps: tuple[Jump, ...]
    _floats: Roundings
    _numbers: tuple[float, ...]
    _start: tuple[float, ...]
    _dates: tuple[float, ...] | None
    _latest: tuple[float, float]
    """The latest times at which anything, and Z alone, are read."""
    name: str | None

    def __init__(
        self,
        generator: Any,
        *,
        T: Any,
        terminal: Any = None,
        exact: Any = None,
        terminal_z: Any = None,
        x0: Any = 0,
        drift: Any = None,
        diffusion: Any = None,
        jumps: Sequence[Jump] | Jump | None = None,
        regimes: Any = None,
        regime0: int = 0,
        lower: Any = None,
        upper: Any = None,
        exercise: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        name: str | None = None,
    ) -> None:
        parameters = {} if parameters is None else parameters
        if not isinstance(parameters, Mapping):
            raise ProblemError(f"parameters must be a dict {{symbol: value}}, not {parameters!r}.")
        if name is not None and not isinstance(name, str):
            raise ProblemError(f"name must be a string, not {name!r}.")
        given = {"generator": generator, "T": T, "terminal": terminal, "exact": exact}
        given |= {"terminal_z": terminal_z, "x0": x0, "drift": drift, "diffusion": diffusion}
        given |= {"lower": lower, "upper": upper, "exercise": exercise}
        sources = as_jumps(jumps)
        equation = build_equation(given, parameter_symbols(parameters), sources, regimes, regime0)
        if equation.d <= MAX_GRID_DIMENSION:
            affine_states(equation)
        self._fill(equation, list(parameters.values()), name)
        typed = [*given.values(), *parameters.values(), regimes, *typed_numbers(sources)]
        vars(self).update(_floats=rounded_floats(typed), _jumps=sources)

    def _fill(self, equation: Equation, values: list[Any], name: str | None) -> None:
        checked = tuple(map(parameter_value, equation.parameters, values))
        vars(self).update(_equation=equation, _values=checked, name=name)
        end = self._number(equation.T, "T")
        if end <= 0:
            raise ProblemError(f"T must be positive, not {end:g}.")
        start = tuple(self._number(each, "x0") for each in equation.x0)
        check_levels(equation, self.parameters)
        numbers = tuple(map(as_float, checked))
        check_signs(equation, self.parameters)
        check_rates(equation, numbers, start, end)
        dates = equation.exercise and checked_dates(
            [self._number(date, "exercise") for date in equation.exercise], end
        )
        check_order(equation, numbers, start, end, dates)
        vars(self).update(
            _numbers=numbers, _start=start, _dates=dates, _latest=check_delays(equation, numbers, end)
        )

    def _number(self, expr: sp.Expr, part: str) -> float:
        return finite(expr.xreplace(self.parameters), part)

    def _parameter(self, key: Any) -> sp.Symbol:
        for symbol in self._equation.parameters:
            if symbol.name == getattr(key, "name", key):
                return symbol
        known = ", ".join(map(str, self._equation.parameters)) or "none"
        raise ProblemError(f"The problem has no parameter {key}. Its parameters are: {known}.")

    def with_parameters(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "Problem":
        """A copy with other parameter values, given by name or as a dict. It shares the compiled kernels."""
        changes = {self._parameter(key): value for key, value in {**(values or {}), **named}.items()}
        copy = object.__new__(Problem)
        copy._fill(self._equation, list({**self.parameters, **changes}.values()), self.name)
        vars(copy).update(_floats=self._floats | rounded_floats(list(changes.values())), _jumps=self._jumps)
        return copy

    def _named(self, name: str) -> "Problem":
        copy = object.__new__(Problem)
        vars(copy).update(vars(self), name=name)
        return copy

    @property
    def parameters(self) -> Mapping[sp.Symbol, sp.Expr]:
        return MappingProxyType(dict(zip(self._equation.parameters, self._values)))

    @property
    def m(self) -> int:
        """The number of equations."""
        return self._equation.m

    @property
    def d(self) -> int:
        """The number of Brownian motions."""
        return self._equation.d

    @property
    def T(self) -> sp.Expr:
        return self._equation.T

    @property
    def S(self) -> float:
        """How far past T the delays reach."""
        return self._latest[0] - self._number(self.T, "T")

    @property
    def generator(self) -> Any:
        return shown(self._equation.generator)

    @property
    def exact(self) -> Any:
        return shown(self._equation.exact)

    @property
    def terminal(self) -> Any:
        return shown(self._equation.terminal or self._equation.exact)

    @property
    def terminal_z(self) -> Any:
        return shown(self._equation.terminal_z, self.d)

    @property
    def x0(self) -> Any:
        return shown(self._equation.x0)

    @property
    def drift(self) -> Any:
        return shown(self._equation.drift)

    @property
    def diffusion(self) -> Any:
        return shown(self._equation.diffusion, self.d)

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return self._jumps

    @property
    def regimes(self) -> Any:
        """The rate matrix, or None."""
        return shown_rates(self._equation)

    @property
    def regime0(self) -> int:
        return self._equation.regime0

    @property
    def lower(self) -> Any:
        return shown_obstacle(self._equation.lower)

    @property
    def upper(self) -> Any:
        return shown_obstacle(self._equation.upper)

    @property
    def exercise(self) -> Any:
        return self._equation.exercise

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A Problem is immutable. Use with_parameters(...) or build a new one.")

    __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Problem) and self._equation == other._equation and self._values == other._values
        )

    def __hash__(self) -> int:
        return hash((self._equation, self._values))

    def __repr__(self) -> str:
        values = ", ".join(f"{symbol}: {value}" for symbol, value in self.parameters.items())
        extras = [f"parameters={{{values}}}"] * bool(values) + [f"name={self.name!r}"] * bool(self.name)
        return f"Problem({', '.join([as_arguments(self._equation), *extras])})"

    def _repr_latex_(self) -> str:
        return as_latex(self._equation, self.parameters)


def check_is_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected a Problem, not {type(problem).__name__}. Build one with Problem(...), or take one "
            "from the dict that load_problems(...) returns."
        )
