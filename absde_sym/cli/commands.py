"""The commands. The library is imported inside each, so that --help stays instant."""

import ast
import os
import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option, Typer

from .. import __version__
from ..errors import UsageError
from . import options as opt
from .outputs import check_files, is_table, write_figure, write_table
from .reporting import for_each, present_study, say_verdict
from .solver_options import chosen_scheme, solve_options
from .starter import STARTER
from .targets import bundled, modules_of
from .terminal import FAILED, terminal
from .workers import workers

if TYPE_CHECKING:
    from ..inputs.problem import Problem

app = Typer(
    help="Verify and solve anticipated backward SDEs written in SymPy.",
    epilog="Exit status: 0 success; 1 refuted, undecided, failed or inaccurate; 2 bad usage or input.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"absde {__version__}")
        raise Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def verify(
    context: Context,
    target: opt.Target,
    settings: opt.Settings = None,
    timeout: opt.Timeout = 20.0,
    json: opt.Json = False,
    output: opt.TableFile = None,
) -> None:
    """Prove or refute each exact solution."""
    with terminal(json, context.params) as session:
        from ..proof import verifying
        from ..results.tables import Table

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            if problem.exact is None and not alone:
                session.say("skipped: no exact solution")
                return {"status": "skipped", "reason": "no exact solution"}
            with session.progress():
                verdict = verifying.verify(problem, timeout=timeout)
            say_verdict(session, verdict)
            session.status = max(session.status, FAILED * (verdict.status in ("refuted", "undecided")))
            return verdict.to_dict()

        check_files(modules_of(target), output)
        for_each(session, target, opt.settings(settings), job)
        records = session.records
        if len(records) > 1:
            statuses = Counter(record["status"] for record in records)
            session.say("\n" + ", ".join(f"{count} {status}" for status, count in statuses.items()), "bold")
        if output:
            rows = [[r["name"], r["status"], r.get("reason") or r["error"]] for r in records]
            write_table(output, Table("Verdicts", ["problem", "status", "reason"], rows), records)


@app.command()
def solve(
    context: Context,
    target: opt.Target,
    tol: opt.Tol = None,
    steps: opt.Steps = None,
    theta: opt.Theta = None,
    dx: opt.Dx = None,
    estimate: opt.Estimate = False,
    region: opt.Region = None,
    settings: opt.Settings = None,
    force: opt.Force = False,
    timeout: opt.Timeout = 20.0,
    effort: opt.Effort = 1.0,
    max_memory: opt.Memory = 4.0,
    json: opt.Json = False,
    plot: opt.Plot = None,
    paths: opt.Paths = None,
    output: opt.SolutionFile = None,
    keep: opt.Keep = None,
    seed: opt.Seed = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
) -> None:
    """Verify, then solve to a tolerance, with the theta-scheme or by simulation."""
    with terminal(json, context.params) as session:
        from .. import solving
        from ..proof import verifying
        from ..proof.verdict import stop_if_refuted

        check_files(modules_of(target), output, plot, paths, can_save=True)
        draws, saves = bool(plot or paths), bool(output and not is_table(output))
        if keep not in (None, "all", "start"):
            raise UsageError(f"--keep must be all or start, not {keep!r}.")
        if keep == "start" and draws:
            raise UsageError("--plot and --paths need every time, so they cannot go with --keep start.")
        kept = keep or ("all" if draws or saves else "start")
        scheme = chosen_scheme(steps, theta, dx, estimate, tol, seed, kept)
        if keep == "start" and (scheme is None or seed is not None):
            raise UsageError("--keep start is for the θ-scheme. Add --steps, or leave it out.")
        if draws or kept == "start":
            # Advice to keep less could not be followed, or would change nothing.
            session.options.discard("keep")
        options = solve_options(tol, region, effort, max_memory)

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            solving.read_options(problem, scheme, **options)
            verdict = None if problem.exact is None else verifying.verify(problem, timeout=timeout)
            if verdict is not None:
                say_verdict(session, verdict)
                if not force:
                    stop_if_refuted(verdict)
                session.say("")
            with workers(jobs, scheduler) as executor, session.progress() as progress:
                solution = solving.solve(problem, scheme, executor=executor, progress=progress, **options)
            table = session.worded_table(solution.table())
            record = {**solution.to_dict(), "verdict": None if verdict is None else verdict.to_dict()}
            session.show(table)
            if output and is_table(output):
                write_table(output, table, session.worded_data(record))
            elif output:
                solution.save(output)
            for path, draw in (plot, solution.plot), (paths, solution.plot_paths):
                if path:
                    write_figure(path, draw())
            return record

        for_each(session, target, opt.settings(settings), job, one_file=bool(plot or paths or output))


@app.command()
def converge(
    context: Context,
    target: opt.Target,
    steps: Annotated[list[str] | None, Option(metavar="N,N,...", help="The step counts on [0, T].")] = None,
    theta: Annotated[
        list[str] | None, Option(metavar="A,B,C", help="The three weights; repeat to compare.")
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
    """Verify, then print the theta-scheme's errors and rates."""
    with terminal(json, context.params) as session:
        from ..studies.rates import convergence

        check_files(modules_of(target), output, plot)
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
                say_verdict(session, study.verdict)
                session.say("")
            return present_study(session, study, plot, output)

        for_each(session, target, opt.settings(settings), job, one_file=bool(plot or output))


@app.command()
def sweep(
    context: Context,
    target: opt.Target,
    over: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Values as 1,2,5 or start:stop:count. Repeatable."),
    ] = None,
    tol: opt.Tol = None,
    steps: opt.Steps = None,
    theta: opt.Theta = None,
    dx: opt.Dx = None,
    estimate: opt.Estimate = False,
    region: opt.Region = None,
    settings: opt.Settings = None,
    effort: opt.Effort = 1.0,
    max_memory: opt.Memory = 4.0,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    json: opt.Json = False,
    plot: opt.Plot = None,
    output: opt.TableFile = None,
    seed: opt.Seed = None,
) -> None:
    """Solve at every combination of parameter values."""
    with terminal(json, context.params) as session:
        from ..studies import sweeps

        check_files(modules_of(target), output, plot)
        axes, fixed = opt.axes_and_settings(over, settings)
        scheme = chosen_scheme(steps, theta, dx, estimate, tol, seed)
        options = solve_options(tol, region, effort, max_memory)

        def job(problem: "Problem", alone: bool) -> dict[str, Any]:
            with workers(jobs, scheduler) as executor, session.progress() as progress:
                study = sweeps.sweep(problem, axes, executor, scheme=scheme, progress=progress, **options)
            return present_study(session, study, plot, output)

        for_each(session, target, fixed, job, one_file=bool(plot or output))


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
        path = Path(os.path.expanduser(path))
        path = path if path.suffix.lower() == ".py" else path.with_name(f"{path.name or 'problem'}.py")
        if path.exists():
            raise UsageError(f"{path} exists already. Choose another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(STARTER)
        session.say(f"Wrote {path}. Next: absde solve {shlex.quote(str(path))}")
