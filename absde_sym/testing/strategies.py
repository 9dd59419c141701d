"""Hypothesis strategies for problems in one dimension. Every coefficient is an exact rational."""

import sympy as sp
from hypothesis import strategies as st

from ..inputs.problem import Problem
from ..language.symbols import Y, Z, t, x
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
