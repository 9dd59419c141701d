import re

import pytest
from command_line import absde, data

from absde_sym import load_solution
from absde_sym.cli.wording import in_command_words

EVERY = {"tol", "steps", "theta", "dx", "region", "effort", "max_memory", "keep", "force", "timeout"}
MEMORY = 'Reduce steps or the region, pass a larger dx or keep="start", or raise max_memory.'

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        (MEMORY, "Reduce --steps or --region, pass a larger --dx or --keep start, or raise --max-memory."),
        ("Too large for 9 steps. Use at least steps=40.", "Too large for 9 steps. Use at least --steps 40."),
        ("The effort limit was reached. Raise effort.", "The effort limit was reached. Raise --effort."),
        ("Widen it with solve(..., region=(low, high)).", "Widen it with --region low,high."),
        ("The grid's dx = 0.1. Pass dx=1e-02 or less.", "The grid's dx = 0.1. Pass --dx 1e-02 or less."),
        ("Correct it, or go on with force=True (--force).", "Correct it, or go on with --force."),
        ("Raise it with timeout=... (--timeout).", "Raise it with --timeout."),
        ("ProblemError: theta must be three numbers.", "ProblemError: --theta must be three numbers."),
        ("This needs more than max_memory allows.", "This needs more than --max-memory allows."),
    ],
)
def test_arguments_become_options(message, worded):
    assert in_command_words(message, EVERY) == worded
    assert in_command_words(worded, EVERY) == worded


@pytest.mark.parametrize(
    "message",
    [
        "The parameter theta = -1 contradicts its symbol's assumption. Change the value or the assumption.",
        "Give it a value with parameters={tol: ...}.",
        "At {'tol': 1.0}: exp(tol*x) is not finite. Use a smaller theta, or shorten T.",
        "The generator is singular in time, beyond what steps can follow.",
        "Cannot read steps/tol.npz.",
    ],
)
def test_other_words_stay(message):
    assert in_command_words(message, EVERY) == message


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        (MEMORY, "Reduce --steps, or raise --max-memory."),
        ("Pass dx=0.01 or less, or take more steps.", "Take more --steps."),
        ("Take more steps, or solve to a tolerance.", "Take more --steps."),
        ("Loosen tol, or rescale.", "Rescale."),
        ("Raise effort, or loosen tol.", "This command has no option for that; see absde solve --help."),
    ],
)
def test_advice_that_a_command_cannot_follow_is_left_out(message, worded):
    assert in_command_words(message, {"steps", "max_memory"}) == worded


@pytest.mark.parametrize("command", ["solve", "converge", "sweep --over delta=0.1,0.2"])
def test_a_command_names_only_options_that_it_has(command):
    result = absde(*command.split(), "constant_delay", "--steps", 50, "--max-memory", 1e-7, status=1)
    named = set(re.findall(r"--[a-z][a-z-]+", result.stderr))
    assert {"--max-memory", "--steps"} <= named <= set(absde(command.split()[0], "-h").stdout.split())
    assert "--keep" not in named and not re.search("max_memory|keep=", result.output)


def test_data_is_worded_too():
    assert "--max-memory" in data("solve", "logistic", "--max-memory", 1e-9, status=1)["error"]
    assert "--tol" in data("solve", "logistic", "--tol", 1e-17, status=1)["warnings"][0]


@pytest.mark.parametrize(
    ("problem", "option"),
    [("Problem(-30*Y(t), T=1, terminal=1)", "--steps"), ("Problem(0, T=1, terminal=exp(-400*x**2))", "--dx")],
)
def test_following_the_advice_ends_the_warning(module, problem, option):
    command = "solve", module(f"p = {problem}"), "--steps", 10
    advice = re.search(rf"{option} ([\d.]*\d)", absde(*command, status=1).stderr)
    assert absde(*command, option, advice[1]).stderr == ""


def test_keep_start_is_advised_where_it_helps():
    command = "solve", "logistic", "--steps", 1000, "--max-memory", 0.01, "--output", "u.npz"
    assert "--keep start" in absde(*command, status=1).stderr
    assert data(*command, "--keep", "start")["y0"] == load_solution("u.npz").y0


def test_a_mistake_in_a_module_stays_in_python(module):
    path = module("from absde_sym import ThetaScheme\nscheme = ThetaScheme((1, 1, 1), steps=0)")
    assert "steps=0)\nsteps must be" in absde("solve", path, status=2).stderr
