"""Everything that must hold for `exact` to be the solution: identities, and signs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from ..compiler.pipeline import build_model
from ..engine.states.families import state_of
from ..inputs.problem import Problem
from ..language.branches import Uncovered, branched, switches, unbranched
from ..language.equation import Equation
from ..language.limits import one_sided, terminal_data
from ..language.state import affine_state
from ..language.symbols import t
from .region import Region, Span, all_roots, cases
from .residual import Substitution
from .rules import Provisos
from .sampling import first_undefined
from .transition import NoRule

_EVERYWHERE_SMOOTH = (
    sp.exp,
    sp.sin,
    sp.cos,
    sp.sinh,
    sp.cosh,
    sp.tanh,
    sp.atan,
    sp.asinh,
    sp.erf,
    sp.erfc,
    sp.erfi,
    sp.Si,
)


@dataclass(frozen=True)
class Identity:
    """`expr` must vanish, for one equation. `fixed` has the coordinate that was substituted, if any."""

    condition: str
    equation: int
    expr: sp.Expr
    fixed: Mapping[sp.Symbol, sp.Expr] = field(default_factory=dict)


def state_spans(problem: Problem) -> list[Span]:
    """The open interval in which each coordinate of the state lives."""
    state = affine_state(problem._equation)
    if state is not None and all(x0 > 0 for x0, log in zip(problem._start, state.logs) if log):
        return [(sp.S.Zero if log else -sp.oo, sp.oo) for log in state.logs]
    with np.errstate(all="ignore"):
        chart = state_of(build_model(problem).dynamics).chart
    anchor, scale = (sp.Rational(f"{value[0]:.12g}") for value in (chart.anchor, chart.scale))
    if chart.shapes[0] == "sinh":
        return [(-sp.oo, sp.oo)]
    far = anchor + scale if chart.shapes[0] in ("arc", "logistic") else sp.oo * scale
    return [(min(anchor, far), max(anchor, far))]


def _hazards(expr: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr | None, bool]]:
    """Each singular function, what keeps it regular, and whether that must be positive or only nonzero."""
    for node in sp.preorder_traversal(expr):
        if node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            yield node, node.base, not node.exp.is_integer
        elif isinstance(node, sp.log | sp.gamma | sp.loggamma | sp.bessely | sp.besselk | sp.polygamma):
            yield node, node.args[-1], True
        elif isinstance(node, sp.besselj | sp.besseli):
            yield node, sp.S.One if node.args[0].is_integer else node.args[1], True
        elif isinstance(node, sp.asin | sp.acos | sp.atanh | sp.erfinv):
            yield node, 1 - node.args[0] ** 2, True
        elif isinstance(node, sp.tan):
            yield node, sp.cos(node.args[0]), False
        elif isinstance(node, sp.LambertW | sp.acosh):
            yield node, node.args[0] + (-1 if isinstance(node, sp.acosh) else 1 / sp.E), True
        elif isinstance(node, sp.Function | sp.Integral) and not isinstance(node, _EVERYWHERE_SMOOTH):
            yield node, None, True


class Claims:
    """The claims of one equation, in symbols that carry their signs, with `values` put in for parameters.

    `obstacles` are reasons for which no verdict but "refuted" can be given. `gaps` rule out only a proof.
    """

    def __init__(self, equation: Equation, spans: list[Span], values: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.equation, self.values = equation, values
        self.obstacles, self.gaps = list[str](), list[str]()
        signed = {x: sp.Dummy(x.name, positive=True) for x, (low, _) in zip(equation.x, spans) if low >= 0}
        self.inward = {t: sp.Dummy("t", positive=True), **signed, **values}
        self.outward = {new: old for old, new in self.inward.items() if new.is_Dummy}
        self.t, self.T = self.inward[t], equation.T.xreplace(values)
        self.x = [x.xreplace(signed) for x in equation.x]
        self.region = Region(
            {self.t: (sp.S.Zero, self.T if self.T.is_number else sp.oo), **dict(zip(self.x, spans))}
        )
        if not self.T.is_number:
            self.region = next(part for part, before in self.region.split(self.T - self.t) if before)
        self._parts: list[sp.Expr] = []
        self.positive = [low >= 0 for low, _ in spans]
        self.exact = [self._inside(u) for u in equation.exact or ()]

    def _inside(self, expr: sp.Expr) -> sp.Expr:
        return branched(branched(expr).xreplace(self.inward))

    def shown(self, expr: sp.Expr) -> sp.Expr:
        """In the user's symbols and SymPy's own functions."""
        return unbranched(expr.xreplace(self.outward))

    def region_of(self, identity: Identity) -> Region:
        """The free coordinates. A join that moves must also lie inside the state's range."""
        spans = {symbol: span for symbol, span in self.region.spans.items() if symbol not in identity.fixed}
        free = Region(spans, {} if self.t in identity.fixed else self.region.levels)
        for symbol, root in identity.fixed.items():
            if root.free_symbols & set(spans) and any(end.is_finite for end in self.region.spans[symbol]):
                free = replace(free, levels={**free.levels, root: self.region.spans[symbol]})
        return free

    def pde(self, substituted: bool) -> list[Identity]:
        """The residuals. Expectations are taken with the parameters as symbols, unless `substituted`."""
        equation = self.equation.at(self.values) if substituted else self.equation
        substitution = Substitution(equation, self.positive)
        try:
            means = substitution.generator()
        except NoRule as missing:
            self.obstacles.append(f"The PDE cannot be checked: {missing}.")
            return []
        if not self.expectations_exist(substitution.provisos):
            return []
        self._parts = [self._inside(term) for term in substitution.parts]
        return [
            Identity("pde", i, self._inside(a + b))
            for i, (a, b) in enumerate(zip(substitution.local(), means))
        ]

    def expectations_exist(self, provisos: Provisos) -> bool:
        for proviso in dict.fromkeys(map(self._inside, provisos.positive)):
            if any(region.sign(piece) != 1 for piece, region in cases(proviso, self.region)):
                self.obstacles.append(
                    "A conditional expectation diverges, or cannot be shown not to: its integrand grows like "
                    f"exp(x**2), and is integrable only while {self.shown(proviso)} > 0. Shorten the delay."
                )
                return False
        self.gaps += [f"No rule shows that {self.shown(e)} is integrable." for e in provisos.unbounded[:1]]
        return True

    def terminal(self) -> Iterator[Identity]:
        for i, (u, data) in enumerate(zip(self.exact, terminal_data(self.equation))):
            limit = one_sided(u, self.t, self.T, -1)
            if limit is None:
                self.obstacles.append("exact has no bounded limit at T that the rules can find.")
            else:
                gap = limit - self._inside(data).xreplace({self.t: self.T})
                yield Identity("terminal", i, branched(gap), {self.t: self.T})

    def joins(self) -> Iterator[Identity]:
        """Across a join u must be continuous, and across one in space so must its slope."""
        for i, u in enumerate(self.exact):
            for switch in {piece for key in switches([u]) for piece, _ in cases(key, self.region)}:
                moving = [v for v in (*self.x, self.t) if switch.has(v)]
                for variable, root in self._zeros(switch, moving) if moving else ():
                    for each in [u] if variable == self.t else [u, u.diff(variable)]:
                        above, below = (one_sided(each, variable, root, side) for side in (1, -1))
                        if above is None or below is None:
                            self.obstacles.append(
                                f"exact or its slope is unbounded where {self.shown(switch)} = 0."
                            )
                        else:
                            yield Identity("smoothness", i, branched(above - below), {variable: root})

    def _zeros(self, switch: sp.Expr, moving: list[sp.Symbol]) -> list[tuple[sp.Symbol, sp.Expr]]:
        for variable in moving if len(moving) == 1 else [v for v in moving if v != self.t]:
            if (roots := all_roots(switch, variable)) is not None:
                break
        else:
            self.obstacles.append(f"Not every join of exact, where {self.shown(switch)} = 0, can be found.")
            variable = moving[0]
            try:
                roots = sp.solve(switch, variable)
            except NotImplementedError:
                roots = []
        low, high = self.region.spans[variable]
        inside = (root for root in roots if not root.has(sp.I))
        return [
            (variable, r)
            for r in inside
            if not ((r - low).is_extended_nonpositive or (r - high).is_extended_nonnegative)
        ]

    def check_regularity(self) -> None:
        """Between its joins, `exact` must have no pole or branch point, at t = 0 either."""
        for u in self.exact:
            start = one_sided(u, self.t, sp.S.Zero, 1)
            if start is None:
                self.obstacles.append("exact is unbounded at t = 0.")
            for piece, region in (case for expr in (u, start or 0 * u) for case in cases(expr, self.region)):
                for node, guard, must_be_positive in _hazards(piece):
                    if isinstance(node, Uncovered):
                        self.obstacles.append(
                            "A Piecewise in exact does not cover every point. Add a default branch."
                        )
                    elif guard is None:
                        self.gaps.append(f"No rule shows that {self.shown(node)} in exact is smooth.")
                    elif guard.has(self.t, *self.x):
                        sign = region.sign(guard)
                        if sign is None or (must_be_positive and sign < 0):
                            needed = f"{self.shown(guard)} {'>' if must_be_positive else '≠'} 0"
                            self.obstacles.append(
                                f"exact is smooth only where {needed}, which could not be shown everywhere."
                            )

    def check_generator_is_real(self) -> None:
        """A term such as log(Y(t)) can cancel from the residual although it is complex along `exact`."""
        for part in (part for part in self._parts if not part.has(sp.Integral)):
            if fault := first_undefined(part, self.region):
                self.obstacles.append(
                    f"Along exact, the generator's term {self.shown(fault)} is not real everywhere."
                )
