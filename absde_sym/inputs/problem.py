"""`Problem`: an anticipated BSDE and the values of its parameters."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NoReturn

import sympy as sp

from ..errors import ProblemError
from ..language.building import build_equation
from ..language.equation import Equation, Vector
from ..language.floats import Roundings, rounded_floats
from ..language.jumps import Jump, as_jumps, typed_numbers
from ..language.reading import read_expression
from ..language.state import affine_states
from ..language.symbols import MAX_GRID_DIMENSION, ByRegime, E, RiskMeasure, VaR, t
from .delays import check_delays
from .obstacles import check_order, checked_dates
from .rates import check_rates
from .signs import check_signs

_LEAST_TAIL = 1e-10
"""Beyond a risk measure's level. Floats near 1 give a smaller tail fewer than six digits."""


def _parameter_symbols(parameters: Mapping[Any, Any]) -> tuple[sp.Symbol, ...]:
    symbols = tuple(sp.Symbol(key) if isinstance(key, str) else key for key in parameters)
    for symbol in symbols:
        if not isinstance(symbol, sp.Symbol):
            raise ProblemError(
                f"The key {symbol!r} of parameters is not a symbol. Make one with Symbol('name')."
            )
    if len({symbol.name for symbol in symbols}) < len(symbols):
        raise ProblemError(f"Two of the parameters {symbols} share a name. Rename one.")
    return symbols


def _finite(expr: sp.Expr, part: str) -> float:
    if expr.has(ByRegime) or not (expr.is_number and expr.is_extended_real and math.isfinite(expr)):
        raise ProblemError(f"{part} must be a finite real number, not {expr}.")
    return float(expr)


def _parameter_value(symbol: sp.Symbol, given: Any) -> sp.Expr:
    value = read_expression(given, f"The parameter {symbol}")
    _finite(value, f"The parameter {symbol}")
    for fact, holds in sorted(symbol.assumptions0.items(), key=lambda item: (not item[1], len(item[0]))):
        if getattr(value, f"is_{fact}") is (not holds):
            raise ProblemError(
                f"The parameter {symbol} = {value} contradicts its symbol's assumption {fact}={holds}. "
                "Change the value or the assumption."
            )
    return value


def _surface(part: Vector | None, columns: int | None = None) -> Any:
    """A part as users see it: a bare expression if it has one entry, else a tuple or a matrix."""
    if part is None or len(part) == 1:
        return part and part[0]
    return sp.ImmutableMatrix(len(part) // columns, columns, part) if columns else part


def _side(obstacle: Vector | None) -> Any:
    return _surface(obstacle and tuple(None if each in (sp.oo, -sp.oo) else each for each in obstacle))


def _rate_matrix(equation: Equation) -> Any:
    return _surface(equation.rates or None, len(equation.regimes))


def _text(part: Any) -> str:
    try:
        return str(part)
    except ValueError:
        # Python refuses to print an integer with thousands of digits, as a power of a float can hold.
        exprs = sp.Tuple(*(each for each in sp.flatten([part]) if each is not None))
        return str(_surface(tuple(exprs.xreplace({n: sp.Float(n, 15) for n in exprs.atoms(sp.Rational)}))))


@lru_cache(maxsize=64)
def _arguments(equation: Equation) -> str:
    """Cached because every solution records it, and printing can take longer than solving."""
    is_standard, diffusion = equation.sigma == sp.eye(equation.d), _surface(equation.diffusion, equation.d)
    diagonal = equation.diffusion[:: equation.d + 1]
    if equation.d > MAX_GRID_DIMENSION and equation.sigma == sp.diag(*diagonal):
        diffusion = f"diag{diagonal}"
    shown = {
        "T": equation.T,
        "terminal": _surface(equation.terminal),
        "exact": _surface(equation.exact),
        "terminal_z": _surface(equation.terminal_z, equation.d),
        "x0": _surface(equation.x0) if any(equation.x0) else None,
        "drift": _surface(equation.drift) if any(equation.drift) else None,
        "diffusion": None if is_standard else diffusion,
        "jumps": f"[{', '.join(map(str, equation.jumps))}]" if equation.jumps else None,
        "regimes": _rate_matrix(equation).tolist() if equation.rates else None,
        "regime0": equation.regime0 or None,
        "lower": _side(equation.lower),
        "upper": _side(equation.upper),
        "exercise": equation.exercise and list(equation.exercise),
    }
    named = (f"{name}={_text(part)}" for name, part in shown.items() if part is not None)
    return ", ".join([_text(_surface(equation.generator)), *named])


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
    _start: tuple[float, ...]
    _dates: tuple[float, ...] | None
    _latest: tuple[float, float]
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
        equation = build_equation(given, _parameter_symbols(parameters), sources, regimes, regime0)
        if equation.d <= MAX_GRID_DIMENSION:
            affine_states(equation)
        self._fill(equation, list(parameters.values()), name)
        typed = [*given.values(), *parameters.values(), regimes, *typed_numbers(sources)]
        vars(self).update(_floats=rounded_floats(typed), _jumps=sources)

    def _fill(self, equation: Equation, values: list[Any], name: str | None) -> None:
        checked = tuple(map(_parameter_value, equation.parameters, values))
        vars(self).update(_equation=equation, _values=checked, name=name)
        end = self._number(equation.T, "T")
        if end <= 0:
            raise ProblemError(f"T must be positive, not {end:g}.")
        vars(self).update(_start=tuple(self._number(start, "x0") for start in equation.x0))
        for tail in sp.Tuple(*(each.generator for each in equation.regimes)).atoms(RiskMeasure):
            level, is_quantile = self._number(tail.args[1], f"The level of {tail}"), isinstance(tail, VaR)
            if not 0 <= level < 1 or (is_quantile and level == 0):
                least = "above 0" if is_quantile else "at least 0"
                raise ProblemError(f"The level of {tail} must be {least} and below 1, such as 0.99.")
            if level > 1 - _LEAST_TAIL or (is_quantile and level < _LEAST_TAIL):
                raise ProblemError(
                    f"The level of {tail} leaves a tail below {_LEAST_TAIL:g}, which rounding error would "
                    f"blur. Use a level at least that far from {round(level)}."
                )
        numbers = tuple(map(float, checked))
        check_signs(equation, self.parameters)
        check_rates(equation, numbers, self._start, end)
        dates = equation.exercise and checked_dates(
            [self._number(date, "exercise") for date in equation.exercise], end
        )
        check_order(equation, numbers, self._start, end, dates)
        vars(self).update(_dates=dates)
        vars(self).update(_latest=check_delays(equation, numbers, end))

    def _number(self, expr: sp.Expr, part: str) -> float:
        return _finite(expr.xreplace(self.parameters), part)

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
        return _surface(self._equation.generator)

    @property
    def exact(self) -> Any:
        return _surface(self._equation.exact)

    @property
    def terminal(self) -> Any:
        return _surface(self._equation.terminal or self._equation.exact)

    @property
    def terminal_z(self) -> Any:
        return _surface(self._equation.terminal_z, self.d)

    @property
    def x0(self) -> Any:
        return _surface(self._equation.x0)

    @property
    def drift(self) -> Any:
        return _surface(self._equation.drift)

    @property
    def diffusion(self) -> Any:
        return _surface(self._equation.diffusion, self.d)

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return self._jumps

    @property
    def regimes(self) -> Any:
        """The rate matrix, or None."""
        return _rate_matrix(self._equation)

    @property
    def regime0(self) -> int:
        return self._equation.regime0

    @property
    def lower(self) -> Any:
        return _side(self._equation.lower)

    @property
    def upper(self) -> Any:
        return _side(self._equation.upper)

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
        return f"Problem({', '.join([_arguments(self._equation), *extras])})"

    def _repr_latex_(self) -> str:
        equation = self._equation

        def tex(part: Any) -> str:
            return sp.latex(sp.Matrix(part) if isinstance(part, tuple) else part)

        means = tuple(map(E, equation.generator))
        jumps = "" if equation.is_diffusion else r" - U\,d\tilde{N}"
        rows = [
            rf"-dY &= {tex(_surface(means))}\,dt - Z\,dW{jumps}, \quad 0 \le {t} \le {tex(self.T)}",
            rf"Y &= {tex(self.terminal)}, \quad t \ge {tex(self.T)}",
            rf"dX &= \left({tex(self.drift)}\right) dt + \left({tex(self.diffusion)}\right) dW, "
            rf"\quad X_0 = {tex(self.x0)}",
        ]
        if equation.terminal_z:
            rows.insert(2, rf"Z &= {tex(self.terminal_z)}, \quad t \ge {tex(self.T)}")
        for source in equation.jumps:
            laws = "".join(rf", \quad {tex(law.symbol)} \sim {law.latex()}" for law in source.marks)
            rows.append(
                rf"\Delta X &= {tex(_surface(source.size))} \text{{ at the rate }} {tex(source.rate)}{laws}"
            )
        dates = rf", \quad t \in {sp.latex(sp.FiniteSet(*equation.exercise))}" if equation.exercise else ""
        for relation, side in (r"\ge", equation.lower), (r"\le", equation.upper):
            rows += [rf"Y &{relation} {tex(_surface(side))}{dates}"] * bool(side)
        if equation.rates:
            rows.append(rf"Q &= {tex(self.regimes)}, \quad \text{{from regime }} {equation.regime0}")
        rows += [f"{tex(symbol)} &= {tex(value)}" for symbol, value in self.parameters.items()]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def check_is_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected a Problem, not {type(problem).__name__}. Build one with Problem(...), or take one "
            "from the dict that load_problems(...) returns."
        )
