"""Sums and products are counted before they are written out."""

import pytest
import sympy as sp
from sympy import Product, Sum, sin

from absde_sym import Problem, ProblemError, x
from absde_sym.language import sums

i, j, k = sp.symbols("i j k", integer=True)


@pytest.mark.parametrize(
    "series",
    [
        Sum(sin(j * x + k), (j, 1, k), (k, 1, 1000)),
        Sum(sin(Sum(sin(j * x + k), (j, 1, 900))), (k, 1, 900)),
        Sum(k * Product(x + j, (j, 1, k**2)), (k, 1, 30)),
        Product(1 + Sum(x**j / k, (j, k, 200)), (k, 1, 200)),
        Sum(x * i * j * k, (i, 1, j), (j, 1, k), (k, 1, 100)),
        Sum(sin(k * x), (k, 10**9, 1)),
        Sum(x, (j, 1, 0), (k, 1, 10**9)),
        Sum(sin(k * x), (k, 1, Sum(j, (j, 1, 100)))),
        Sum(sum(sin(n * k * x) for n in range(1, 40)), (k, 1, 1000)),
    ],
    ids=lambda series: str(series)[:50],
)
def test_too_large_a_series_is_refused_unwritten(series, monkeypatch):
    expand = sums._expanded
    monkeypatch.setattr(sums, "_expanded", lambda e: pytest.fail("written out") if e.has(x) else expand(e))
    with pytest.raises(ProblemError, match=type(series).__name__):
        Problem(0, T=1, terminal=series)


@pytest.mark.parametrize(
    ("series", "wanted"),
    [
        (Sum(x**j * k, (j, 1, k), (k, 1, 3)), 6 * x + 5 * x**2 + 3 * x**3),
        (Sum(Product(x + j, (j, 1, k)), (k, 0, 2)), 2 + x + (x + 1) * (x + 2)),
        (Sum(k * sin(Sum(k * x, (k, 1, 2))), (k, 1, 3)), 6 * sin(3 * x)),
        (Sum(x**k, (k, 3, 2)), 0),
        (Sum(x**k, (k, 4, 1)), -(x**2) - x**3),
        (Product(x + k, (k, 3, 1)), 1 / (x + 2)),
    ],
    ids=str,
)
def test_a_series_is_written_out(series, wanted):
    assert Problem(0, T=1, terminal=series).terminal == wanted
