"""From a target on the command line to problems."""

import difflib
import os
from collections.abc import Iterator
from fractions import Fraction
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ProblemError, UsageError

if TYPE_CHECKING:
    from ..inputs.problem import Problem


def bundled() -> dict[str, Path]:
    folder = Path(str(files("absde_sym.problems")))
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def _locate(target: str) -> tuple[Path, str | None]:
    head, _, name = target.rpartition(":")
    for text, chosen in (target, None), (head, name):
        if text and os.path.exists(path := os.path.expanduser(text)):
            return Path(path), chosen
        if text in bundled():
            return bundled()[text], chosen
    close = difflib.get_close_matches(target, bundled(), 1)
    advice = f"Did you mean {close[0]}?" if close else "Check the path, or see absde list."
    raise UsageError(f"{target} is not a file, a folder or a bundled problem. {advice}")


def modules_of(target: str) -> list[Path]:
    from ..inputs.loading import modules_in

    path, _ = _locate(target)
    return modules_in(path) if path.is_dir() else [path]


def _name_in(folder: Path, module: Path, problem: "Problem") -> str:
    """The problem's name after that of its subfolder, since two subfolders may use the same names."""
    subfolder = "".join(f"{part}/" for part in module.parent.relative_to(folder).parts)
    return subfolder + str(problem.name).removeprefix(subfolder)


def _each(path: Path, chosen: str | None) -> Iterator[tuple[str, "Problem | ProblemError"]]:
    from ..inputs.loading import load_problems, module_name, modules_in, problems_in

    if chosen is None and path.is_dir():
        for module in modules_in(path):
            try:
                for problem in problems_in(module, path).values():
                    yield _name_in(path, module, problem), problem
            except ProblemError as broken:
                yield module_name(module, path), broken
        return
    problems = load_problems(path)
    try:
        for key in problems if chosen is None else [chosen]:
            yield problems[key].name or key, problems[key]
    except KeyError as unknown:
        raise UsageError(f"In {path}, {unknown.args[0]}.") from None


def resolve(target: str, values: dict[str, Fraction]) -> list[tuple[str, "Problem | ProblemError"]]:
    """Each problem by name, with its own parameters from `--set`, or why its module is broken."""
    found = list(_each(*_locate(target)))
    if not found:
        raise UsageError(f"{target} has no problem modules. Start one with absde new.")
    known = {symbol.name for _, p in found if not isinstance(p, ProblemError) for symbol in p.parameters}
    if unknown := sorted(set(values) - known):
        choices = ", ".join(sorted(known)) or "none"
        raise UsageError(f"--set {unknown[0]}: no such parameter. The parameters are: {choices}.")
    results = []
    for name, problem in found:
        if not isinstance(problem, ProblemError):
            own = {s: values[s.name] for s in problem.parameters if s.name in values}
            problem = problem.with_parameters(own) if own else problem
        results.append((name, problem))
    return results
