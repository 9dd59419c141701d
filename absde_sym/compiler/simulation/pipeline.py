"""From a `Problem` to a `PathModel`."""

from functools import lru_cache

import numpy as np
import sympy as sp

from ...engine.simulation.mesh import SAME_TIME
from ...engine.simulation.model import Data, PathModel
from ...inputs.problem import Problem
from ...language.branches import REWRITTEN
from ...language.equation import Equation
from ...language.integrals import peel
from ...language.limits import given_data, is_singular
from ...language.symbols import RiskMeasure, Value, t
from .channels import compile_channels
from .features import choose_features
from .generator import compile_generator
from .regimes import axes_of, without_by_regime
from .state import compile_state
from .tapes import number, places_of, record, refuse

_DELAY_SAMPLES = 9


def _terminal(equation: Equation) -> tuple[sp.Expr, ...]:
    given = equation.terminal or equation.exact or ()
    if equation.terminal or not any(is_singular(each.xreplace({t: equation.T})) for each in given):
        return given
    return given_data(equation)


def _shortest_move(equation: Equation, T: float) -> float:
    """Of the delays under a risk measure, or under a kink beside the present, each at its longest.

    A distributed delay counts at its middle.
    """

    def has_present(expr: sp.Expr) -> bool:
        return expr.has(*equation.x) or any(value.time == t for value in expr.atoms(Value))

    def at_middle(integral: sp.Integral) -> sp.Expr:
        integrand, variable, low, high = peel(integral)
        return integrand.xreplace({variable: (low + high) / 2})

    generator = sp.Tuple(*equation.generator)
    while generator.has(sp.Integral):
        generator = generator.replace(lambda node: isinstance(node, sp.Integral), at_middle)
    roots = (each for each in generator.atoms(sp.Pow) if not each.exp.is_integer)
    kinks = (each for each in (*generator.atoms(*REWRITTEN), *roots) if has_present(each))
    measures = generator.atoms(RiskMeasure).union(kinks)
    delays = {value.time - t for each in measures for value in each.atoms(Value)} - {sp.S.Zero}
    clock = {"t": np.linspace(0, T, _DELAY_SAMPLES)[None]}
    longest = (float(record([each], places_of())(clock).max()) for each in delays)
    return min((each for each in longest if each > 0), default=np.inf)


def _constant_delays(equation: Equation) -> tuple[float, ...]:
    """Also those that end at T, as in Min(t + δ, T)."""
    times = {value.time for value in sp.Tuple(*equation.generator).atoms(Value)}
    delays = (each - t for time in times for each in (time.args if isinstance(time, sp.Min) else [time]))
    return tuple(sorted(number(each) for each in delays if each.is_number and each))


@lru_cache(maxsize=16)
def path_model(problem: Problem) -> PathModel:
    """The parameters' values are compiled in."""
    given = problem._equation.at(problem.parameters) if problem.parameters else problem._equation
    equation = without_by_regime(given)
    if equation.has_obstacles and equation.exercise is None:
        refuse("obstacles that act at all times", "Give dates with exercise=[...]")
    T = number(equation.T)
    places = places_of(x=axes_of(equation))
    terminal = _terminal(equation)
    generator = compile_generator(equation)
    state = compile_state(equation, problem._start)
    optional = (
        record(each, places) if each else None
        for each in (equation.terminal_z, equation.lower, equation.upper)
    )
    return PathModel(
        state=state,
        generator=generator,
        channels=compile_channels(equation, state),
        data=Data(record(terminal, places), *optional),
        families=choose_features(given, state.exact),
        T=T,
        horizon=problem._latest[0] if problem._latest[0] > T * (1 + SAME_TIME) else T,
        dates=problem._dates or (),
        delays=_constant_delays(equation),
        shortest_move=_shortest_move(equation, T),
    )
