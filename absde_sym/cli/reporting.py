"""Run a command's job on each problem of its target, and report what comes of it."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ProblemError, UsageError
from .outputs import write_figure, write_table
from .targets import resolve
from .terminal import EXPECTED, Terminal

if TYPE_CHECKING:
    from ..inputs.problem import Problem
    from ..proof.verdict import Verdict
    from ..studies.rates import Convergence
    from ..studies.sweeps import Sweep

_STYLES = {"proved": "green", "refuted": "red", "numerical": "yellow", "undecided": "yellow"}


def for_each(
    session: Terminal,
    target: str,
    settings: dict[str, Fraction],
    job: Callable[["Problem", bool], dict[str, Any]],
    one_file: bool = False,
) -> None:
    """Run `job(problem, alone)` on each problem. One that is broken or fails does not stop the others."""
    found = resolve(target, settings)
    if one_file and len(found) > 1:
        raise UsageError(
            f"{target} has {len(found)} problems, but a file holds one result. Choose one with file.py:name."
        )
    for index, (name, problem) in enumerate(found):
        if len(found) > 1:
            session.say("\n" * bool(index) + f"== {name}", "bold")
        try:
            if isinstance(problem, ProblemError):
                raise problem
            session.records.append({**session.worded_data(job(problem, len(found) == 1)), "name": name})
        except EXPECTED as fault:
            session.records.append({"name": name, "status": "error", "error": session.fail(fault)})


def say_verdict(session: Terminal, verdict: "Verdict") -> None:
    *details, last = str(verdict).split("\n")
    session.say("\n".join(details))
    session.say(session.worded(last), _STYLES[verdict.status])


def present_study(
    session: Terminal, study: "Convergence | Sweep", plot: Path | None, output: Path | None
) -> dict[str, Any]:
    table = session.worded_table(study.table())
    session.show(table)
    if output:
        write_table(output, table, session.worded_data(study.to_dict()))
    if plot:
        write_figure(plot, study.plot())
    return study.to_dict()
