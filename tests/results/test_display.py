import csv
import io
import re
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import bundled

from absde_sym import convergence, solve, sweep
from absde_sym.results.latex import latex_text
from absde_sym.results.plots import sample_states
from absde_sym.results.tables import Table, trusted

AWKWARD = r"=a_1 | 5% <b>&$\frac{x$ *y*"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    return convergence(bundled("hu_jiang_2"), [28, 44], [(0.5, 0.5, 0.5), (1, 1, 1)])


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.123456789, 1e-4, "0.1235"),
        (123.456789, 1e-6, "123.457"),
        (-1e-12, 1e-9, "0.000000000"),
        (123456789.0, 1e-3, "1.23e+08"),
        (0.5, np.inf, "unknown"),
    ],
)
def test_only_trusted_digits_are_shown(value, error, shown):
    assert trusted(value, error) == shown


def test_several_thetas_stand_side_by_side(study):
    header, first, _, rates = csv.reader(io.StringIO(study.to_csv()))
    assert header[1:4:2] == ["Y error, θ = (0.5, 0.5, 0.5)", "Y error, θ = (1, 1, 1)"]
    assert float(first[1]) == pytest.approx(study.y_errors[0], rel=1e-3) and rates[0] == "rate"
    assert f"| {' | '.join(first)} |" in study.to_markdown()
    assert " & ".join(first) in study.to_latex() and study.to_latex().isascii()


def test_text_stays_text():
    table = Table(AWKWARD, [AWKWARD], [["-1.5e-03"]])
    assert list(csv.reader(io.StringIO(table.to_csv()))) == [["'" + AWKWARD], ["-1.5e-03"]]
    assert r"=a\_1 \| 5% &lt;b&gt;&amp;\$\\frac{x\$ \*y\*" in table.to_markdown()
    assert r"=a\_1 \textbar{} 5\% \textless{}b\textgreater{}\&\$\textbackslash{}frac\{x\$" in table.to_latex()
    assert "<b>" not in table.to_html()


def test_notebook_forms(study):
    problem = bundled("black_scholes")
    assert r"\sigma &= \frac{1}{4}" in problem._repr_latex_()
    assert "<td>3.65997</td>" in solve(problem)._repr_html_()
    assert "<td>rate</td>" in study._repr_html_()


@pytest.mark.parametrize(("name", "panels"), [("hu_jiang_2", 2), ("digital", 2), ("system_2d", 6)])
def test_solution_plots(name, panels):
    solution = replace(solve(bundled(name), tol=1e-4), name=AWKWARD)
    for figure in solution.plot(), solution.plot_paths():
        figure.savefig(io.BytesIO(), dpi=30)
        assert [axes.get_title()[0] for axes in figure.axes if axes.get_title()].count("Z") == panels * 2 // 3
        assert figure.get_suptitle() == AWKWARD


def test_sample_paths_are_seeded_and_follow_the_state():
    solution = solve(bundled("ornstein_uhlenbeck"))
    first, again, other = (sample_states(solution, 4000, seed)[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    wanted = 0.8 * np.exp(-1), np.sqrt((1 - np.exp(-2)) / 8)
    assert (first[-1].mean(), first[-1].std()) == pytest.approx(wanted, abs=0.02)


def test_study_plots(study):
    assert {"slope 1", "slope 2"} < {line.get_label() for line in study.plot().axes[0].lines}
    swept = sweep(bundled("constant_delay"), {"delta": [0.5, 0.2]})
    assert list(swept.plot().axes[0].lines[0].get_ydata()) == [swept[1].y0, swept[0].y0]


def test_xarray():
    data = solve(bundled("hu_jiang_2")).to_xarray()
    assert abs(data.Y - np.sin(data.t + data.x)).max() < 1e-6 and data.Z.dims == ("t", "x")
    assert solve(bundled("system_2d")).to_xarray().Z.dims == ("t", "x_0", "x_1", "equation", "noise")


@pytest.mark.parametrize(
    ("module", "method", "extra"), [("matplotlib.pyplot", "plot", "plot"), ("xarray", "to_xarray", "xarray")]
)
def test_a_missing_extra_says_what_to_install(monkeypatch, module, method, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install ".\[{extra}\]"'):
        getattr(solve(bundled("logistic")), method)()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("δ", r"$\delta$"),
        ("λ_Ω Α", r"$\lambda$\_$\Omega$ A"),
        ("\N{MICRO SIGN} 𝜎 ϕ", r"$\mu$ $\sigma$ $\phi$"),
        ("σ² x₁", r"$\sigma$\textsuperscript{2} x\textsubscript{1}"),
        ("Itô–Lévy, Øksendal", r"It\^{o}--L\'{e}vy, \O{}ksendal"),
        ("σ\N{COMBINING CIRCUMFLEX ACCENT} ≤ ∞ ≠", r"$\hat{\sigma}$ $\leq$ $\infty$ $\not=$"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_latex_has_a_spelling_for_any_letter(text, latex):
    assert f"\n{latex} \\\\\n" in Table("title", [text], []).to_latex()


def test_latex_is_ascii_with_balanced_groups():
    for code in range(0x3000):
        latex = re.sub(r"\\[{}$]", "", latex_text(f"a{chr(code)}"))
        assert latex.isascii() and latex.count("{") == latex.count("}") and latex.count("$") % 2 == 0
