"""`Kernel`: expressions compiled to a vectorized float64 function, in three stages."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, partial
from math import isfinite
from typing import Any

import numpy as np
import sympy as sp

from ..errors import NotFiniteError
from ..language.branches import Branch, switches
from ..language.integrals import peel
from ..language.symbols import t
from ..numerics.arrays import Array
from ..numerics.heaviside import StepRule, pointwise
from .printing import FAST, namespace_for, to_function
from .quadrature import Integrand, integrate
from .repair import Careful, careful_function, diagnosis, mended, rescued
from .rewriting import STEP_RULE, blended, guarded, hoist
from .scaling import InRange, can_leave_range, scaled

Body = Callable[..., Array]

_SMOOTH_NODES, _ROUGH_NODES = 15, 80
"""About how many plain evaluations the quadrature of a smooth integrand costs, and of one with a kink."""


@dataclass(frozen=True)
class Signature:
    """A kernel's arguments, from those that change least often to those that change most."""

    parameters: tuple[sp.Symbol, ...] = ()
    clocks: tuple[sp.Symbol, ...] = (t,)
    space: tuple[sp.Symbol, ...] = ()
    fields: tuple[sp.Symbol, ...] = ()

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return (*self.parameters, *self.clocks, *self.space, *self.fields)


def _as_integrand(expr: sp.Expr, variable: sp.Symbol, others: list[sp.Symbol], smooth: bool) -> Integrand:
    namespace = dict(FAST)
    plain = _with_quadrature(expr, namespace)
    stable = scaled(blended(plain, {variable}) if smooth else plain, set())
    function = to_function([variable, STEP_RULE, *others], [stable], namespace)
    rescuable = can_leave_range(expr)

    def integrand(nodes: Array, arguments: list[Array], step_rule: StepRule) -> Array:
        shape = np.broadcast_shapes(nodes.shape, *(argument.shape for argument in arguments))
        values = np.broadcast_to(function(nodes, step_rule, *arguments)[0], shape)
        if not rescuable or isfinite(values.sum()):
            return values
        return _rescue(expr, values.copy(), dict(zip([variable, *others], [nodes, *arguments])))

    return integrand


def _with_quadrature(expr: sp.Basic, namespace: dict[str, Any]) -> sp.Basic:
    """Replace each integral by a call, so that no later rewrite can lift its variable out of it."""
    if not expr.has(sp.Integral):
        return expr
    if not isinstance(expr, sp.Integral):
        return expr.func(*(_with_quadrature(arg, namespace) for arg in expr.args))
    integrand, variable, low, high = peel(expr)
    others = sorted(integrand.free_symbols - {variable}, key=sp.default_sort_key)
    kinks = [_as_integrand(s, variable, others, False) for s in switches([integrand]) if s.has(variable)]
    name = f"integral{len(namespace)}"
    namespace[name] = partial(integrate, _as_integrand(integrand, variable, others, True), kinks)
    return sp.Function(name)(_with_quadrature(low, namespace), _with_quadrature(high, namespace), *others)


@cache
def _careful(expr: sp.Expr) -> tuple[list[sp.Symbol], Careful]:
    symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
    calls: dict[str, Any] = {}
    return symbols, careful_function(_with_quadrature(expr, calls), symbols, calls)


def _rescue(expr: sp.Expr, values: Array, given: dict[sp.Symbol, Any]) -> Array:
    """Recompute in place the values that only the range of float64 spoilt."""
    bad = ~np.isfinite(values)
    symbols, careful = _careful(expr)
    values[bad] = rescued(careful, values[bad], [np.broadcast_to(given[s], bad.shape)[bad] for s in symbols])
    return values


class Kernel:
    """Terms in the clocks alone run once per time, terms in the space once per grid, the rest per call.

    A value that comes out NaN or infinite is recomputed with more care. If it has none, a `strict`
    kernel raises `NotFiniteError`, naming the `part` of the problem, the term and the point. Any other
    kernel mends overflow and underflow only, and returns what is left as it is.
    """

    def __init__(
        self, exprs: Sequence[sp.Expr], signature: Signature, part: str, strict: bool = True
    ) -> None:
        self.exprs = [sp.sympify(expr) for expr in exprs]
        self.signature, self.part, self.strict = signature, part, strict
        self.values: tuple[Any, ...] = ()
        slow = [*signature.parameters, *signature.clocks]
        fixed = {*slow, *signature.space}
        namespace = namespace_for(self.exprs)
        plain = [_with_quadrature(expr, namespace) for expr in self.exprs]
        smoothed = [blended(expr, {*signature.space, *signature.fields}) for expr in plain]
        self.rough = smoothed != plain
        integrals = sp.Tuple(*self.exprs).atoms(sp.Integral)
        self.setup = sum(_ROUGH_NODES if each.has(Branch) else _SMOOTH_NODES for each in integrals)
        self.needs = tuple(any(expr.has(symbol) for expr in self.exprs) for symbol in signature.fields)
        stable = [guarded(scaled(expr, set(slow)), fixed, set(slow)) for expr in smoothed]
        rest, self.time_terms = hoist(stable, set(slow))
        timed = [guarded(scaled(expr, set()), fixed) for expr in self.time_terms.values()]
        self._timed = to_function(slow, timed, namespace)
        known = [*slow, *self.time_terms, STEP_RULE, *signature.space]
        rest = [guarded(expr, set(known)) for expr in rest]
        self.body, self.space_terms = hoist(rest, set(known) if signature.fields else set())
        self._spaced = to_function(known, list(self.space_terms.values()), namespace)
        self._body = to_function([*known, *self.space_terms, *signature.fields], self.body, namespace)
        # A lone sum or product in the fields is a new array, which needs no copy.
        self._fresh = (
            len(self.body) == 1
            and isinstance(self.body[0], sp.Add | sp.Mul)
            and self.body[0].has(*signature.fields)
        )
        self._rescuable = [] if strict else [i for i, expr in enumerate(self.exprs) if can_leave_range(expr)]
        # Only a 0/0 or a loss of range can be mended; other non-finite terms are left to the final check.
        self._fragile = [
            (i, expr)
            for i, expr in enumerate(self.time_terms.values())
            if (timed[i].has(InRange) or any(power.exp.is_negative for power in expr.atoms(sp.Pow)))
            and not expr.has(sp.core.function.AppliedUndef)
        ]

    def __len__(self) -> int:
        return len(self.exprs)

    def given(self, values: Sequence[float]) -> "Kernel":
        """The same compiled code with these values for its parameters."""
        kernel = copy(self)
        kernel.values = tuple(map(np.float64, values))
        return kernel

    def at(self, *arguments: Any) -> Array:
        """Pointwise values for the clocks, space and fields in one list. The first axis runs over `exprs`."""
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        clocks = len(self.signature.clocks)
        fixed = clocks + len(self.signature.space)
        shape = np.broadcast(*arrays).shape if arrays else ()
        return self.bind(arrays[:clocks], arrays[clocks:fixed], shape)(*arrays[fixed:])

    def bind(
        self,
        clocks: Sequence[Any],
        space: Sequence[Any],
        shape: tuple[int, ...],
        step_rule: StepRule = pointwise,
    ) -> Body:
        """Fix the clocks and the space. The result maps the fields to an array (len(exprs), *shape)."""
        slow = (*self.values, *clocks)
        timed = self._timed(*slow)
        for i, expr in self._fragile:
            if not np.isfinite(timed[i]).all():
                timed[i] = self._mend(expr, np.array(timed[i], dtype=float), slow)
        known = (*slow, *timed, step_rule, *space)
        known += tuple(self._spaced(*known)) if self.space_terms else ()

        def body(*fields: Any) -> Array:
            values = self._body(*known, *fields)
            if self._fresh and shape and getattr(values[0], "shape", ()) == shape:
                out = values[0][None]
            else:
                out = np.empty((len(values), *shape))
                for i, value in enumerate(values):
                    out[i] = value
            flat = out.ravel()
            if not isfinite(flat.dot(flat)):
                self._repair(out, (*slow, *space, *fields))
            return out

        return body

    def _mend(self, expr: sp.Expr, values: Array, arguments: Sequence[Any]) -> Array:
        bad = ~np.isfinite(values)
        symbols, careful = _careful(expr)
        given = dict(zip(self.signature.symbols, arguments))
        columns = {symbol: np.broadcast_to(given[symbol], values.shape)[bad] for symbol in symbols}
        # A field may depend on a parameter, as in (Y(t + k) - Y(t))/k, and then has no limit by itself.
        steady = self.signature.parameters if expr.has(*self.signature.fields) else ()
        values[bad] = mended(expr, careful, columns, [s for s in symbols if s not in steady])
        return values

    def _repair(self, out: Array, arguments: Sequence[Any]) -> None:
        for i in self._rescuable:
            if not np.isfinite(out[i]).all():
                _rescue(self.exprs[i], out[i, ...], dict(zip(self.signature.symbols, arguments)))
        for i, expr in enumerate(self.exprs if self.strict else ()):
            if np.isfinite(out[i]).all():
                continue
            bad = np.flatnonzero(~np.isfinite(self._mend(expr, out[i, ...], arguments)))
            if len(bad):
                point = {
                    symbol: float(np.broadcast_to(value, out.shape[1:]).flat[bad[0]])
                    for symbol, value in zip(self.signature.symbols, arguments)
                }
                shown = {t, *self.signature.space, *expr.free_symbols}
                where = ", ".join(f"{s.name} = {value:.6g}" for s, value in point.items() if s in shown)
                cause = diagnosis(expr, point) if np.isfinite(list(point.values())).all() else "it blew up."
                raise NotFiniteError(f"The {self.part} is not finite at {where}: {cause}")
