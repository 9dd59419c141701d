import json
import os
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from absde_sym import load_solution
from absde_sym.cli.commands import app

ABSDE = [sys.executable, "-m", "absde_sym"]
WRONG = "problem = Problem(Y(t), T=1, exact=sin(x), x0=1)"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def absde(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def data(*arguments, status=0):
    return json.loads(absde(*arguments, "--json", status=status).stdout)


def test_the_main_job():
    lines = absde("converge", "hu_jiang_2").stdout.splitlines()
    assert lines[2].startswith("verdict   proved")
    assert [float(rate) for rate in lines[-2].split()[1:]] == pytest.approx([2.04, 2.01], abs=0.005)


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *ABSDE[1:], "--help"], capture_output=True, text=True
    )
    assert "converge" in run.stdout and "sympy" not in run.stderr and "numpy" not in run.stderr


def test_a_new_module_verifies_and_solves_and_is_never_overwritten():
    absde("new", "my model")
    assert data("verify", "my model.py")["status"] == "proved"
    assert "Y0              0.841471\n" in absde("solve", "my model.py", "--set", "delay=1/3").stdout
    assert "exists already" in absde("new", "my model.py", status=2).stderr


def test_list():
    assert "Example 2" in {row["name"]: row["summary"] for row in data("list")}["hu_jiang_2"]


@pytest.mark.parametrize("command", ["solve", "converge"])
def test_a_refuted_solution_stops_the_work_unless_forced(module, command):
    assert "--force" in absde(command, module(WRONG), status=1).stderr
    assert data(command, module(WRONG), "--force")["verdict"]["status"] == "refuted"


def test_a_folder_is_reported_whole(module, tmp_path):
    module("problem = Problem(max(x, 0), T=1, exact=x)", "a.py")
    module("print('noise')\nproblem = Problem(0, T=1, exact=x)", "b.py")
    module(WRONG, "c.py")
    module("problem = Problem(0, T=1, terminal=x)", "d.py")
    assert [row["status"] for row in data("verify", tmp_path, status=2)] == [
        "error",
        "proved",
        "refuted",
        "skipped",
    ]
    message = absde("verify", tmp_path, "--output", "all.md", status=2).stderr
    assert "a.py, line 3" in message and "Traceback" not in message
    assert "| c | refuted |" in (tmp_path / "all.md").read_text()


def test_one_problem_of_a_module(module):
    path = module("one = Problem(0, T=1, terminal=1)\ntwo = Problem(0, T=1, terminal=2)")
    assert data("solve", f"{path}:two")["y0"] == pytest.approx(2)
    assert "one, two" in absde("solve", f"{path}:three", status=2).stderr
    assert "Choose one" in absde("solve", path, "--output", "both", status=2).stderr


def test_files_are_written(tmp_path):
    shown = data(
        "solve", "hu_jiang_2", "--steps", 20, "--output", "u.npz", "--plot", "u.png", "--paths", "p.svg"
    )
    assert load_solution("u.npz").y0 == shown["y0"]
    absde(
        "converge",
        "hu_jiang_1",
        "--theta",
        "1,1,1",
        "--theta",
        ".5,.5,.5",
        "--output",
        "t.tex",
        "--plot",
        "t.pdf",
    )
    starts = {"u.png": b"\x89PNG", "p.svg": b"<?xml", "t.pdf": b"%PDF", "t.tex": rb"\begin{table}"}
    assert all((tmp_path / name).read_bytes().startswith(start) for name, start in starts.items())


def test_sweeps_agree_wherever_they_run(cluster):
    command = "sweep", "constant_delay", "--over", "delta=0.1:0.3:3"
    for where in (), ("--jobs", 2), ("--scheduler", cluster.scheduler_address):
        assert data(*command, *where)["points"][2]["y0"] == pytest.approx(0.679070449787, abs=1e-6)


def test_a_failed_point_fails_the_sweep_but_keeps_the_rest():
    points = data("sweep", "constant_delay", "--over", "delta=-1,0.3", status=1)["points"]
    assert "contradicts" in points[0]["error"] and points[1]["error"] is None


def test_a_missed_tolerance_and_a_blow_up_fail(module):
    assert "not reached" in absde("solve", "logistic", "--tol", "1e-17", status=1).stderr
    assert "t = 0.5" in absde("solve", module("p = Problem(Y(t)**2, T=1, terminal=2)"), status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve hu_jang_2", "Did you mean hu_jiang_2"),
        ("solve logistic --set k=1", "no such parameter"),
        ("solve constant_delay --set delta=one", "needs a number"),
        ("solve logistic --steps 0", "steps"),
        ("solve logistic --steps 10 --tol 1e-3", "only one"),
        ("solve logistic --theta 1,1", "three numbers"),
        ("solve logistic --plot nowhere/u.png", "folder"),
        ("converge logistic --output table.xlsx", ".csv"),
        ("sweep constant_delay", "--over"),
        ("verify quadratic", "no exact solution"),
    ],
)
def test_bad_usage(arguments, words):
    assert words in absde(*arguments.split(), status=2).stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal and signals")
def test_progress_shows_on_a_terminal_and_ctrl_c_exits_cleanly():
    import pty

    assert absde("solve", "logistic").stderr == ""
    reader, writer = pty.openpty()
    command = [*ABSDE, "solve", "logistic", "--steps", "30000"]
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=writer,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(writer)
        seen = b""
        while b"-scheme" not in seen:
            seen += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in seen:
            seen += os.read(reader, 4096)
    os.close(reader)
    assert process.returncode == 130 and b"Traceback" not in seen
