"""The commands. The library is imported inside each, so that --help stays instant."""

import ast
import shlex
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from ..errors import ProblemError
from . import options as opt
from .starter import STARTER
from .targets import bundled, resolve
from .terminal import EXPECTED, FAILED, Terminal, check_files, terminal, write_figure, write_table
from .workers import workers

if TYPE_CHECKING:
    from ..engine.theta.scheme import ThetaScheme
    from ..inputs.problem import Problem
    from ..proof.verdict import Verdict

app = Typer(
    help="Verify and solve anticipated backward SDEs written in SymPy.",
    epilog="Exit status: 0 success; 1 refuted, undecided, failed or inaccurate; 2 bad usage or input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_STYLES = {"proved": "green", "refuted": "red", "numerical": "yellow", "undecided": "yellow"}


def _for_each(
    session: Terminal,
    target: str,
    settings: list[str] | None,
    job: Callable[["Problem", bool], dict[str, Any]],
    one_file: bool = False,
) -> None:
    """Run `job(problem, alone)` on each problem. One that is broken or fails does not stop the others."""
    found = resolve(target, settings)
    if one_file and len(found) > 1:
        raise ProblemError(
            f"{target} has {len(found)} problems, but a file holds one result. Choose one with file.py:name."
        )
    for index, (name, problem) in enumerate(found):
        if len(found) > 1:
            session.say("\n" * bool(index) + f"== {name}", "bold")
        try:
            if isinstance(problem, ProblemError):
                raise problem
            session.records.append({**job(problem, len(found) == 1), "name": name})
        except EXPECTED as fault:
            session.records.append({"name": name, "status": "error", "error": session.fail(fault)})


def _say_verdict(session: Terminal, verdict: "Verdict") -> None:
    *details, last = str(verdict).split("\n")
    session.say("\n".join(details))
    session.say(last, _STYLES[verdict.status])


def _scheme(steps: int | None, theta: str | None, keep_all: bool = False) -> "ThetaScheme | None":
    from ..engine.theta.scheme import ThetaScheme

    if steps is None and theta is None:
        return None
    weights: Any = opt.floats(theta or "0.5,0.5,0.5", "--theta")
    return ThetaScheme(weights, 100 if steps is None else steps, keep="all" if keep_all else "start")


@app.command()
def verify(
    target: opt.Target,
    settings: opt.Settings = None,
    timeout: opt.Timeout = 20.0,
    json: opt.Json = False,
    output: opt.TableFile = None,
) -> None:
    """Prove or refute each exact solution."""
    with terminal(json) as session:
        from ..proof import verifying
        from ..results.tables import Table

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            if problem.exact is None and not alone:
                session.say("skipped: no exact solution")
                return {"status": "skipped", "reason": "no exact solution"}
            with session.progress():
                verdict = verifying.verify(problem, timeout=timeout)
            _say_verdict(session, verdict)
            session.status = max(session.status, FAILED * (verdict.status in ("refuted", "undecided")))
            return verdict.to_dict()

        check_files([], output)
        _for_each(session, target, settings, job)
        records = session.records
        if len(records) > 1:
            statuses = Counter(record["status"] for record in records)
            session.say("\n" + ", ".join(f"{count} {status}" for status, count in statuses.items()), "bold")
        if output:
            rows = [[r["name"], r["status"], r.get("reason") or r["error"]] for r in records]
            write_table(output, Table("Verdicts", ["problem", "status", "reason"], rows), records)


@app.command()
def solve(
    target: opt.Target,
    tol: opt.Tol = None,
    steps: opt.Steps = None,
    theta: opt.Theta = None,
    region: Annotated[
        list[str] | None, Option(metavar="LOW,HIGH", help="The range of x wanted; once for each axis.")
    ] = None,
    settings: opt.Settings = None,
    force: opt.Force = False,
    timeout: opt.Timeout = 20.0,
    effort: opt.Effort = 1.0,
    max_memory: opt.Memory = 4.0,
    json: opt.Json = False,
    plot: opt.Plot = None,
    paths: Annotated[
        Path | None, Option(metavar="FILE", help="Draw sample paths with quantile bands.")
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Save the solution, for load_solution.")
    ] = None,
) -> None:
    """Verify, then solve to a tolerance or with the θ-scheme."""
    with terminal(json) as session:
        from .. import solving
        from ..proof import verifying
        from ..proof.verdict import stop_if_refuted

        check_files([plot, paths], other=output)
        scheme = _scheme(steps, theta, keep_all=bool(plot or paths or output))
        ranges = [opt.floats(text, "--region") for text in region] if region else None
        options: dict[str, Any] = {"tol": tol, "region": ranges, "effort": effort, "max_memory": max_memory}

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            solving.read_options(problem, scheme, **options)
            verdict = None if problem.exact is None else verifying.verify(problem, timeout=timeout)
            if verdict is not None:
                _say_verdict(session, verdict)
                if not force:
                    stop_if_refuted(verdict)
                session.say("")
            with session.progress() as progress:
                solution = solving.solve(problem, scheme, progress=progress, **options)
            session.show(solution.table())
            if output:
                solution.save(output)
            for path, draw in (plot, solution.plot), (paths, solution.plot_paths):
                if path:
                    write_figure(path, draw())
            return {**solution.to_dict(), "verdict": None if verdict is None else verdict.to_dict()}

        _for_each(session, target, settings, job, one_file=bool(plot or paths or output))


def _present(session: Terminal, study: Any, plot: Path | None, output: Path | None) -> dict[str, Any]:
    session.show(study.table())
    if output:
        write_table(output, study.table(), study.to_dict())
    if plot:
        write_figure(plot, study.plot())
    return dict(study.to_dict())


@app.command()
def converge(
    target: opt.Target,
    steps: Annotated[list[str] | None, Option(metavar="N,N,...", help="The step counts on [0, T].")] = None,
    theta: Annotated[
        list[str] | None, Option(metavar="θ1,θ2,θ3", help="The weights; repeat to compare.")
    ] = None,
    settings: opt.Settings = None,
    force: opt.Force = False,
    timeout: opt.Timeout = 20.0,
    max_memory: opt.Memory = 4.0,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    json: opt.Json = False,
    plot: opt.Plot = None,
    output: opt.TableFile = None,
) -> None:
    """Verify, then print the θ-scheme's errors and rates."""
    with terminal(json) as session:
        from ..studies.rates import convergence

        check_files([plot], output)
        given = [n for text in steps or () for n in opt.numbers(text, "--steps")]
        counts: Any = [int(n) if n.denominator == 1 else float(n) for n in given] or None
        weights = [opt.floats(text, "--theta") for text in theta or ["0.5,0.5,0.5"]]

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            with workers(jobs, scheduler) as executor, session.progress() as progress:
                study = convergence(
                    problem,
                    counts,
                    weights,
                    executor=executor,
                    force=force,
                    timeout=timeout,
                    max_memory=max_memory,
                    progress=progress,
                )
            if study.verdict is not None:
                _say_verdict(session, study.verdict)
                session.say("")
            return _present(session, study, plot, output)

        _for_each(session, target, settings, job, one_file=bool(plot or output))


@app.command()
def sweep(
    target: opt.Target,
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Values as 1,2,5 or start:stop:count. Repeatable."),
    ] = None,
    tol: opt.Tol = None,
    steps: opt.Steps = None,
    theta: opt.Theta = None,
    settings: opt.Settings = None,
    effort: opt.Effort = 1.0,
    max_memory: opt.Memory = 4.0,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    json: opt.Json = False,
    plot: opt.Plot = None,
    output: opt.TableFile = None,
) -> None:
    """Solve at every combination of parameter values."""
    with terminal(json) as session:
        from ..studies import sweeps

        check_files([plot], output)
        # A --set with several values can only mean a sweep.
        ranged = [text for text in settings or () if "," in text or ":" in text]
        axes = {
            name: opt.numbers(text, f"--over {name}")
            for name, text in opt.assignments([*(over or ()), *ranged], "--over").items()
        }
        if not axes:
            raise ProblemError("Say what to vary, as in --over name=1,2,5 or --over name=0:1:11.")
        options: dict[str, Any] = {
            "scheme": _scheme(steps, theta),
            "tol": tol,
            "effort": effort,
            "max_memory": max_memory,
        }

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            with workers(jobs, scheduler) as executor, session.progress() as progress:
                study = sweeps.sweep(problem, axes, executor, progress=progress, **options)
            return _present(session, study, plot, output)

        fixed = [text for text in settings or () if text not in ranged]
        _for_each(session, target, fixed, job, one_file=bool(plot or output))


@app.command("list")
def list_problems(json: opt.Json = False) -> None:
    """Show the bundled problems."""
    with terminal(json) as session:
        modules = bundled()
        for name, path in modules.items():
            summary = (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
            session.say(f"{name:{max(map(len, modules))}}  {summary}")
            session.records.append({"name": name, "summary": summary, "path": str(path)})


@app.command()
def new(path: Annotated[Path, Argument(help="The module to create.")] = Path("problem.py")) -> None:
    """Write a starter module that verifies and solves."""
    with terminal() as session:
        path = path if path.suffix == ".py" else path.with_name(f"{path.name or 'problem'}.py")
        if path.exists():
            raise ProblemError(f"{path} exists already. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(STARTER)
        session.say(f"Wrote {path}. Next: absde solve {shlex.quote(str(path))}")
