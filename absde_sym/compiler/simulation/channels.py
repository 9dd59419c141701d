"""The jumps and the switches whose U or whose marks the generator reads."""

import sympy as sp

from ...engine.simulation.model import Channel
from ...engine.simulation.state import State
from ...language.equation import Equation
from ...language.symbols import Change
from .regimes import axes_of, indicators
from .tapes import places_of, record


def channel_keys(equation: Equation) -> list[tuple[int, int]]:
    """The source and the regime of each, as a `Change` has them."""
    generator = sp.Tuple(*equation.generator)
    marked = {(k, -1) for k, each in enumerate(equation.jumps) if generator.has(*each.symbols)}
    return sorted(marked | {(each.source, each.regime) for each in generator.atoms(Change)})


def compile_channels(equation: Equation, state: State) -> tuple[Channel, ...]:
    inside = indicators(equation)
    channels = []
    for k, j in channel_keys(equation):
        if j < 0:
            jump = equation.jumps[k]
            source, symbols, rate = state.sources[k], jump.symbols, jump.rate
            size = [*jump.size, *[0] * len(inside)]
        else:
            # The last source makes every switch.
            source, symbols = state.sources[-1], ()
            column = equation.rates[j :: len(inside)]
            rate = sp.Add(*(each * own for i, (each, own) in enumerate(zip(inside, column)) if i != j))
            size = [*[0] * equation.d, *(int(i == j) - each for i, each in enumerate(inside))]
        places = places_of(x=axes_of(equation), marks=symbols)
        channels.append(Channel(source, len(symbols), record([rate], places), record(size, places)))
    return tuple(channels)
