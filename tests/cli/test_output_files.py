import json
import os
from pathlib import Path

import pytest
from command_line import absde, data

from absde_sym import ProblemError, load_problems, load_solution

RIGHT = "k = Symbol('k')\nproblem = Problem(k, T=1, exact=x, parameters={k: 0})"

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("M.PY", "solve M.PY --output M.PY"),
        ("m.py", "solve logistic --output m.py"),
        ("m.pyw", "solve logistic --output m.pyw"),
        ("model", "solve model --output ./model"),
        ("m.txt", "verify m.txt --output m.txt"),
        ("m.txt", "converge m.txt:problem --output m.txt"),
        ("m.svg", "sweep m.svg --over k=0,1 --plot m.svg"),
        ("m.svg", "solve m.svg --paths m.svg"),
    ],
)
def test_a_module_is_never_overwritten(module, name, arguments):
    before = (path := module(RIGHT, name)).read_bytes()
    assert "over the module" in absde(*arguments.split(), status=2).stderr
    assert path.read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("target", ["models", "models/m.py"])
def test_nor_through_a_link(module, link, target):
    before = (path := module(RIGHT, "models/m.py")).read_bytes()
    link(path, "out.csv")
    assert "over the module" in absde("verify", target, "--output", "out.csv", status=2).stderr
    assert path.read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_pipe_is_not_replaced_by_a_file():
    os.mkfifo("pipe")
    assert "ordinary file" in absde("solve", "logistic", "--output", "pipe", status=2).stderr
    assert Path("pipe").is_fifo()


def test_two_results_do_not_share_a_file():
    assert "own name" in absde("solve", "logistic", "--plot", "u.png", "--paths", "./u.png", status=2).stderr


def test_solve_writes_what_the_suffix_says(module):
    path = module("problem = Problem(0, T=1, terminal=2)")
    for name in "res.CSV", "res.json", "res":
        absde("solve", path, "--output", name)
    assert Path("res.CSV").read_text(encoding="utf-8").startswith("quantity,value\nY0,2.0000")
    assert json.loads(Path("res.json").read_text())["y0"] == load_solution("res").y0 == pytest.approx(2)
    assert ".npz" in absde("solve", path, "--output", "res.xlsx", status=2).stderr


def test_a_tilde_is_the_home_folder(home):
    absde("new", "~/m.py")
    shown = data("solve", "~/m.py:problem", "--output=~/u.npz", "--plot", "~/u.png", "--paths", "~/p.png")
    absde("verify", "~", "--output", "~/all.md")
    assert list(load_problems("~/m.py")) == ["problem"]
    load_solution("~/u.npz").save("~/again.npz")
    assert load_solution(home / "again.npz").y0 == shown["y0"]
    assert {"m.py", "u.png", "p.png", "all.md"} < set(os.listdir(home)) and not Path("~").exists()
    with pytest.raises(ProblemError, match="over the module"):
        load_solution("~/u.npz").save("~/m.py")
