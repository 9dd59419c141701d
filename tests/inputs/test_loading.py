import pytest

from absde_sym import ProblemError, load_problems

SOURCE = """\
from sympy import Symbol
from absde_sym import Problem, Y, t, x
δ = Symbol("δ")
problem = Problem(Y(t + δ), T=1, terminal=x, parameters={δ: 0.5})
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_line_ends_and_spaces(tmp_path, encoding, newline):
    path = tmp_path / "my μodels" / "a model.py"
    path.parent.mkdir()
    path.write_bytes(SOURCE.replace("\n", newline).encode(encoding))
    assert load_problems(path)["problem"].S == 0.5
    assert list(load_problems(path.parent)) == ["a model"]


@pytest.mark.parametrize("encoding", ["cp1253", "utf-16-le"])
def test_an_unmarked_encoding_is_named(tmp_path, encoding):
    (path := tmp_path / "model.py").write_bytes(SOURCE.encode(encoding))
    with pytest.raises(ProblemError, match="UTF-8"):
        load_problems(path)


@pytest.mark.parametrize(
    ("generator", "spelling"),
    [
        ("Y", "Y(t)"),
        ("2*Y + 1", "Y(t)"),
        ("x*Z", "Z(t)"),
        ("sin(Y)", "Y(t)"),
        ("'Y(t)'", "without quotes"),
        ("lambda y: y", "SymPy expression"),
        ("__import__('numpy').sin(x)", "from sympy import sin"),
        ("__import__('math').exp(x)", "from sympy import sin, exp"),
        ("max(x, 0)", "Max(x, 0)"),
        ("x if x > 0 else 0", "Piecewise"),
        ("x^2", "x**2"),
        ("Y(t)^2", "x**2"),
        ("E(Y(t + 1))", "from absde_sym import E"),
        ("2(x + 1)", "2*(x + 1)"),
        ("x[0]", "variables(m, d)"),
        ("kappa*x", "Symbol"),
        ("x +* 2", "SyntaxError"),
    ],
)
@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_a_mistake_shows_file_line_and_spelling(module, generator, spelling):
    path = module(f"problem = Problem({generator}, T=1, terminal=x)")
    with pytest.raises(ProblemError) as caught:
        load_problems(path)
    assert f"{path}, line 3" in str(caught.value)
    assert spelling in str(caught.value).splitlines()[-1]


def test_a_folder_has_every_problem_by_name(module, tmp_path):
    module("payoff = x**2", "_shared.py")
    module("from _shared import payoff\nproblem = Problem(0, T=1, terminal=payoff)", "one.py")
    module("a = Problem(0, T=1, terminal=1)\nb = Problem(0, T=2, terminal=1, name='long')", "two.py")
    problems = load_problems(tmp_path)
    assert list(problems) == ["one", "two:a", "two:b"]
    assert problems["long"].T == 2


def test_nothing_to_load_says_so(module, tmp_path):
    with pytest.raises(ProblemError, match="defines no Problem"):
        load_problems(module("y = 1"))
    with pytest.raises(ProblemError, match="Cannot read"):
        load_problems(tmp_path / "missing.py")
