import os
import signal
import subprocess
import sys

import pytest
from command_line import ABSDE, absde, data

from absde_sym import __version__, load_solution

WRONG = "problem = Problem(Y(t), T=1, exact=sin(x), x0=1)"

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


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
        ("solve constant_delay --set delta=0.1 --set delta=0.3", "two values"),
        ("solve constant_delay --set delta=0.1,k=2", "Repeat --set"),
        ("sweep constant_delay --set delta=0.1 --over delta=0.2,0.3", "only one"),
        ("converge logistic --steps 10,,20", "needs a number"),
        ("converge logistic --steps ,", "needs a number"),
        ("solve logistic --region 2,1", "--region needs"),
        ("solve logistic --steps 10 --keep start --plot u.png", "--keep start"),
        ("solve", "Missing argument"),
        ("solve logistic --steps many", "--steps"),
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


def test_version_and_short_help():
    assert absde("--version").stdout == f"absde {__version__}\n"
    for command in (), ("solve",):
        assert absde(*command, "-h").stdout == absde(*command, "--help").stdout


def test_repeated_values_are_merged_and_a_last_comma_is_accepted():
    over = "--over", "delta=0.1,", "--over", "delta=0.3,0.1"
    points = data("sweep", "constant_delay", *over, "--steps", 10, "--theta", "1,1,1,")["points"]
    assert [point["parameters"]["delta"] for point in points] == [0.1, 0.3]
    assert data("converge", "hu_jiang_2", "--steps", "28,60,")["steps"] == [28, 60]
    assert data("solve", "constant_delay", "--set", "delta=0.25,")["parameters"] == {"delta": 0.25}


def test_reports_name_the_folder(module, tmp_path):
    for folder, power in ("a", 1), ("b", 2):
        module("from common import end\nproblem = Problem(0, T=1, terminal=end, exact=x)", f"{folder}/m.py")
        module(f"end = x**{power}", f"{folder}/common/__init__.py")
        module("problem = Problem(0, T=1, exact=x, name='same')", f"{folder}/named.py")
    module("1/0", "b/oops.py")
    assert {row["name"]: row["status"] for row in data("verify", tmp_path, status=2)} == {
        "a/m": "proved",
        "a/same": "proved",
        "b/m": "refuted",
        "b/same": "proved",
        "b/oops": "error",
    }


def test_files_in_the_current_folder_do_not_replace_the_librarys_imports(module, tmp_path):
    for name in "random", "fractions", "signal", "selectors":
        (tmp_path / f"{name}.py").write_text("LEVEL = 3")
    module(
        "from random import LEVEL\nk = Symbol('k')\np = Problem(k, T=1, terminal=LEVEL, parameters={k: 0})"
    )
    command = [*ABSDE, "sweep", "model.py", "--over", "k=1,2", "--jobs", "2"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, "") and "5.0000" in run.stdout


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_in_a_narrow_encoding(module, encoding):
    def printed(*arguments):
        environment = os.environ | {"PYTHONIOENCODING": encoding}
        run = subprocess.run([*ABSDE, *arguments], capture_output=True, env=environment, timeout=120)
        return (run.stdout + run.stderr).decode(encoding)

    assert "theta-scheme" in printed("--help")
    module("δ = Symbol('δ')\np = Problem(δ, T=1, terminal=1, parameters={δ: 0}, name='中')", "m/a.py")
    module("δ = Ω", "m/b.py")
    lines = printed("sweep", "m", "--over", "δ=1,2").splitlines()
    assert lines[1] == r"\u4e2d" and lines[2].startswith("delta  Y0") and lines[4].startswith("1      2.0")
    assert "    delta = Omega" in lines


@pytest.mark.parametrize("command", ["verify", "solve", "converge", "sweep", "list", "new"])
def test_help_is_ascii(command):
    assert absde(command, "--help").stdout.isascii()


def test_the_theta_scheme_estimates_its_error_on_request():
    record = data("solve", "constant_delay", "--steps", 10, "--estimate")
    error = abs(record["y0"] - data("solve", "constant_delay")["y0"])
    assert error <= record["error_estimate"] < 1e-2 and record["stats"]["method"] == "theta"
    assert "--estimate chooses" in absde("solve", "logistic", "--estimate", "--tol", 1e-3, status=2).output
