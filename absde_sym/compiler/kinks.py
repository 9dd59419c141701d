"""Whether the generator's kinks in space stay where they are, or move."""

import sympy as sp

from ..engine.model import Kinks
from ..language.branches import Branch, switches
from ..language.equation import Equation, Vector
from ..language.symbols import RiskMeasure, StateValue, Value, reads_solution, t
from .marks import draws
from .plan import Distributed, Expectation, Plan
from .switches import is_computed


def kinks_of(generator: Vector, planned: Plan, equation: Equation) -> Kinks:
    whole = sp.Tuple(*generator)
    variables = {v for each in whole.atoms(sp.Integral) if each.has(StateValue) for v in each.variables}

    def is_timed(switch: sp.Expr) -> bool:
        """Whether it has the state in it, and a clock other than as the time of a later state."""
        clocks = switch.xreplace(dict.fromkeys(switch.atoms(StateValue), sp.Dummy())).free_symbols
        return switch.has(StateValue, *equation.x) and bool(clocks & {t, *variables})

    def is_moving(branch: Branch, names: set[sp.Symbol]) -> bool:
        switch = branch.args[0]
        return reads_solution(switch) or switch.has(*names) or is_timed(switch)

    def is_still(switch: sp.Expr) -> bool:
        """Whether it is a fixed function of the state at one time."""
        times = {each.time for each in switch.atoms(StateValue)} | ({t} if switch.has(*equation.x) else set())
        return len(times) == 1 and not (is_computed(switch) or is_timed(switch))

    def on_the_grid(inner: Plan) -> bool:
        """Whether a moving kink is met at grid points, and not only at the nodes of a quadrature."""
        names = {symbol for term in inner.terms for symbol in term.symbols}
        means = [term for term in inner.terms if isinstance(term, Expectation)]
        split = [term.integrand for term in means if term.splits]
        drawn = [term.integrand for term in means if draws(term.integrand, equation)]
        nested = (term.plan for term in inner.terms if isinstance(term, Distributed))
        # Only a continuous mark smooths a kink.
        branches = sp.Tuple(*inner.exprs, *split).atoms(Branch) | {
            branch
            for branch in sp.Tuple(*drawn).atoms(Branch)
            if all(law.is_finite for k in draws(branch.args[0], equation) for law in equation.jumps[k].marks)
        }
        return any(is_moving(branch, names) for branch in branches) or any(map(on_the_grid, nested))

    # `switches` leaves out those in the variable of an integral over a manufactured source's noise.
    in_x = [switch for switch in switches(generator) if switch.has(*equation.x)]
    in_values = [branch.args[0] for branch in whole.atoms(Branch) if branch.args[0].has(Value)]
    if not all(map(is_still, [*in_x, *in_values])):
        return Kinks.MOVING if on_the_grid(planned) else Kinks.AVERAGED
    if whole.has(RiskMeasure):
        return Kinks.AVERAGED
    return Kinks.FIXED if in_x or in_values else Kinks.NONE
