"""What can be averaged over the marks without quadrature, and what cannot be averaged at all."""

import sympy as sp

from ..errors import ProblemError
from ..kernels.kernel import Kernel, Signature
from ..kernels.rewriting import explicit_parts
from ..language.branches import Branch, branched, readable
from ..language.equation import Equation
from ..language.symbols import Change, Mark, t
from .slots import MeanChange
from .split import later_times


def with_fixed_jumps(expr: sp.Expr, equation: Equation) -> sp.Expr:
    """The U of a jump without marks is its own mean."""
    fixed = (
        each for each in expr.atoms(Change) if each.source >= 0 and not equation.jumps[each.source].marks
    )
    return expr.xreplace({change: MeanChange(*change.args) for change in fixed})


def without_means(expr: sp.Basic) -> sp.Basic:
    """With a plain symbol for each mean of U, which depends on no draw."""
    return expr.xreplace({mean: sp.Dummy() for mean in expr.atoms(MeanChange)})


def draws(expr: sp.Basic, equation: Equation) -> frozenset[int]:
    """The sources whose marks are still to be averaged over."""
    if not equation.jumps:
        return frozenset()
    return equation.draws(without_means(expr))


def linear_mean(expr: sp.Expr, equation: Equation) -> sp.Expr | None:
    """The mean over the marks, if they enter only through U's that are not multiplied by their like."""
    if not draws(expr, equation):
        return expr
    if isinstance(expr, Change):
        return MeanChange(*expr.args)
    sources = [k for arg in expr.args for k in draws(arg, equation)]
    if not (expr.is_Add or (expr.is_Mul and len(sources) == len(set(sources)))):
        return None
    means = [linear_mean(arg, equation) for arg in expr.args]
    return None if None in means else expr.func(*means)


def details(integrand: sp.Expr, equation: Equation, source: int) -> Kernel:
    """Its smooth parts in t, x and the marks of one source."""
    signature = Signature(equation.parameters, space=equation.x, fields=equation.jumps[source].symbols)
    parts = explicit_parts(integrand, set(signature.symbols))
    smooth = [part for part in parts if part.has(Mark) and not part.has(Branch)]
    return Kernel(smooth, signature, "generator", strict=False)


def _varies(exprs: list[sp.Tuple], equation: Equation) -> bool:
    """Whether something that is given for each regime depends on the time, the state or the regime."""
    return len(set(exprs)) > 1 or exprs[0].has(t, *equation.x)


def changing_marks(equation: Equation) -> list[Mark]:
    """Those whose law, or whose nodes, depend on when and where the jump is made."""
    return [
        law.symbol
        for k, source in enumerate(equation.jumps)
        for i, law in enumerate(source.marks)
        if _varies([sp.Tuple(*each.jumps[k].marks[i].parameters) for each in equation.regimes], equation)
        or _has_changing_weights(equation, k)
    ]


def _has_changing_weights(equation: Equation, k: int) -> bool:
    """Whether the weights of the nodes change: with a finite mark's chances, or with a kink of the size."""

    def deciding(each: Equation) -> sp.Tuple:
        source = each.jumps[k]
        branches = sp.Tuple(*map(branched, source.size)).atoms(Branch)
        joins = sorted((b.args[0] for b in branches if b.args[0].has(Mark)), key=sp.default_sort_key)
        laws = (
            law.parameters if joins else [chance for _, chance in law.outcomes] * law.is_finite
            for law in source.marks
        )
        return sp.Tuple(*joins, *(sp.Tuple(*law) for law in laws))

    return _varies(list(map(deciding, equation.regimes)), equation)


def check_draws(equation: Equation, integrand: sp.Expr, measure: type | None, uses_present: bool) -> None:
    """Refuse what the quadrature over the marks cannot do to its usual order."""
    sources = draws(integrand, equation)
    times = later_times(integrand)
    label = readable(integrand)
    laws = [law for k in sources for law in equation.jumps[k].marks]
    if measure and (times or len(laws) > 1 or laws[0].is_finite or equation.rates):
        raise ProblemError(
            f"{measure.__name__} of {label} is not supported: a loss with marks needs one continuous mark, "
            "no later value and no regimes. Put the marks under E(...), or use the loss Y(t) - Y(t + delay), "
            "which has the jumps."
        )
    if not times or (len(times) == 1 and not uses_present):
        return
    ahead = {change.source for change in integrand.atoms(Change) if change.time != t} & sources
    if any(_has_changing_weights(equation, k) for k in ahead):
        raise ProblemError(
            f"{label} joins a later U with values at another time, which is not supported if the chances of "
            "the marks or the kinks of the size change. Put the later U under its own E(...)."
        )
    switches = (branch.args[0] for branch in integrand.atoms(Branch))
    kinked_now = any(draws(each, equation) and not later_times(each) for each in switches)
    if kinked_now and not all(law.is_finite for law in laws):
        raise ProblemError(
            f"{label} joins a later value with a kink in the present marks or U, which is not supported. "
            "Smooth the kink, or put one of the two under its own E(...)."
        )
