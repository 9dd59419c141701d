"""Hypothesis strategies for problems in one dimension. Every coefficient is an exact rational."""

from typing import Any

import sympy as sp
from hypothesis import strategies as st

from ..inputs.problem import Problem
from ..language.jumps import Jump
from ..language.regimes import by_regime
from ..language.symbols import E, U, Y, Z, t, x
from ..proof.manufacturing import manufacture


def _eighths(low: int, high: int) -> st.SearchStrategy[sp.Rational]:
    return st.integers(low, high).filter(bool).map(lambda n: sp.Rational(n, 8))


def delays(T: float = 1) -> st.SearchStrategy[sp.Expr]:
    """Delays δ(t) ≥ 0 on [0, T]: constant, zero, very short, vanishing, decreasing, waving and kinked."""
    end = sp.nsimplify(T)
    shapes = [sp.S.One, sp.S.Zero, sp.Rational(1, 500), (t / end) ** 2, 1 - t / end, 1 + sp.sin(3 * t) / 2]
    shapes.append(sp.Min(sp.S.Half, 1 - t / end))
    return st.builds(sp.Mul, _eighths(1, 6), st.sampled_from(shapes))


@st.composite
def smooth_solutions(draw: st.DrawFn) -> sp.Expr:
    """Functions u(t, x): a travelling wave, plus perhaps a polynomial, a bump or an exponential."""
    a, b, c = (draw(_eighths(-8, 8)) for _ in range(3))
    wave = draw(_eighths(4, 8)) * sp.sin(draw(_eighths(4, 12)) * x + draw(_eighths(4, 12)) * t + a)
    extras = [sp.S.Zero, b * x + c * t * x**2 / 4, b * sp.exp(c * t - x**2 / 4), b * sp.exp(c * x / 4 - t)]
    return wave + draw(st.sampled_from(extras))


@st.composite
def lipschitz_generators(draw: st.DrawFn, delay: sp.Expr | None = None, T: float = 1) -> sp.Expr:
    """Smooth, globally Lipschitz generators: a function of the present plus one of the anticipated values."""
    later = t + (draw(delays(T)) if delay is None else delay)
    present = [Y(t), Z(t), sp.sin(Y(t)), sp.tanh(Z(t)), Y(t) / (1 + Y(t) ** 2), sp.cos(Y(t) + Z(t))]
    ahead = [Y(later), Z(later), Y(later) - Z(later) / 2, sp.cos(t) * Y(later) + Z(later) / 4]
    return sp.Add(*(draw(_eighths(-6, 6)) * draw(st.sampled_from(terms)) for terms in (present, ahead)))


@st.composite
def manufactured_problems(draw: st.DrawFn) -> Problem:
    """Whole problems whose `exact` is their solution."""
    T = draw(st.sampled_from([1, 0.5, 1.25]))
    generator, exact = draw(lipschitz_generators(T=T)), draw(smooth_solutions())
    return manufacture(generator, exact=exact, T=T, x0=draw(st.sampled_from([0, 0.3, -0.5])))


@st.composite
def jumps(draw: st.DrawFn) -> Jump:
    """Sources with a constant rate and a fixed, normal, exponential, uniform or two-valued size."""
    # Imported on use, since it is slow to import.
    from sympy import stats

    a, b = draw(_eighths(-4, 4)), draw(_eighths(1, 4))
    sizes = [a, stats.Normal("J", a, b), a * stats.Exponential("J", 2), stats.Uniform("J", a - b, a + b)]
    sizes.append(stats.Bernoulli("J", b, a, -2 * a))
    return Jump(draw(_eighths(1, 16)), draw(st.sampled_from(sizes)))


@st.composite
def rate_matrices(draw: st.DrawFn, size: int = 2) -> sp.ImmutableMatrix:
    """Those of chains with `size` regimes, some of which may be absorbing."""
    rates = sp.Matrix(size, size, lambda i, j: 0 if i == j else draw(st.just(0) | _eighths(1, 24)))
    return sp.ImmutableMatrix(rates - sp.diag(*(rates * sp.ones(size, 1))))


@st.composite
def manufactured_jump_problems(draw: st.DrawFn) -> Problem:
    """Whole problems with a jump, two regimes or both, whose `exact` is their solution."""
    has_jump, has_regimes = draw(st.sampled_from([(True, False), (False, True), (True, True)]))
    later = t + draw(delays())
    state: dict[str, Any] = {"x0": draw(st.sampled_from([0, 0.3, -0.5]))}
    exact = draw(_eighths(4, 8)) * sp.sin(draw(_eighths(4, 12)) * x + draw(_eighths(4, 12)) * t)
    generator = draw(lipschitz_generators(later - t))
    if has_jump:
        state["jumps"] = [draw(jumps())]
        generator += draw(_eighths(-6, 6)) * draw(st.sampled_from([U(t), U(later), sp.sin(E(U(t)))]))
    if has_regimes:
        state |= {"regimes": draw(rate_matrices()), "regime0": draw(st.integers(0, 1))}
        exact *= by_regime(1, draw(_eighths(-8, 8)))
        generator += draw(_eighths(-6, 6)) * U(draw(st.sampled_from([t, later])), regime=1)
    return manufacture(generator, exact=exact, T=1, **state)
