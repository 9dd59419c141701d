"""Run problem modules and collect their problems. A module is Python code and runs as such."""

import codecs
import os
import traceback
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import ModuleError, ProblemError
from .problem import Problem
from .siblings import ALIAS_PREFIX, Siblings

_USE_SYMPY = "Use SymPy's functions: from sympy import sin, exp."
_HINTS = {
    "ufunc": f"NumPy does not take symbols. {_USE_SYMPY}",
    "convert expression to float": f"The math module does not take symbols. {_USE_SYMPY}",
    "truth value of Relational": "max, min and if cannot compare symbols. Use Max(x, 0), Min or Piecewise.",
    "for ^": "In Python ^ is not a power. Write x**2.",
    "expecting bool or Boolean": "^ is not a power: write x**2. Join conditions as (x > 0) & (x < 1).",
    "'Exp1' object is not callable": "This E is SymPy's number e. Add, last: from absde_sym import E.",
    "'FunctionClass'": "A function lacks its argument. Write sin(x), E(Y(t + 1)), or exp(x) for e**x.",
    "'Symbol' object is not subscriptable": "For several dimensions write x, Y, Z = variables(m, d).",
    "object is not callable": "A product needs its *, as in 2*(x + 1). Y and Z come from absde_sym.",
    "is not defined": "Import it from sympy or absde_sym, or make it a Symbol and list it in parameters.",
    "recursion depth": "An expression is nested too deeply. Simplify it.",
}


class Problems(dict[str, Problem]):
    """Problems by variable, or for a folder by module. A problem's own `name` finds it too."""

    def __missing__(self, key: str) -> Problem:
        matches = [
            problem
            for own, problem in self.items()
            if key in (problem.name, own.rpartition(":")[2], own.rpartition("/")[2])
        ]
        if len(matches) != 1:
            raise KeyError(f"{key!r} does not name one problem. Choose from: {', '.join(self)}")
        return matches[0]


def _read_source(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as fault:
        raise ModuleError(f"Cannot read {path}: {fault.strerror}. Check the path.") from None
    try:
        for mark, encoding in (
            (codecs.BOM_UTF32_LE, "utf-32"),
            (codecs.BOM_UTF16_LE, "utf-16"),
            (codecs.BOM_UTF16_BE, "utf-16"),
        ):
            if raw.startswith(mark):
                return raw.decode(encoding)
        if b"\0" in raw:
            raise ValueError("it has NUL bytes, like a binary file or UTF-16 without a byte-order mark")
        return decode_source(raw)
    except (SyntaxError, ValueError) as fault:
        raise ModuleError(f"{path} is not UTF-8 text ({fault}). Save it with the UTF-8 encoding.") from None


def _explain(fault: BaseException, path: Path, source: str) -> str:
    """The user's file and line, the cause, and the spelling that works."""
    frames = [f for f in traceback.extract_tb(fault.__traceback__) if f.filename == str(path)]
    line = frames[-1].lineno if frames else None
    cause = f"{type(fault).__name__}: {fault}"
    if isinstance(fault, SyntaxError) and fault.filename == str(path):
        line, cause = fault.lineno, f"SyntaxError: {fault.msg}"
    hint = next((f"\n{hint}" for sign, hint in _HINTS.items() if sign in cause), "")
    if isinstance(fault, ProblemError):
        cause, hint = str(fault), ""
    text = "".join(f"\n    {each.strip()}" for each in source.split("\n")[line - 1 : line]) if line else ""
    return f"{path}{f', line {line}' if line else ''}:{text}\n{cause}{hint}".replace(ALIAS_PREFIX, "")


def run_module(path: Path, root: Path | None = None) -> dict[str, Any]:
    """The module's namespace. It imports the files beside it, or as part of a package those in `root`."""
    source = _read_source(path)
    module = ModuleType(f"_absde_module_{path.stem}")
    module.__file__ = str(path)
    if root is not None:
        module.__package__ = ".".join(path.parent.relative_to(root).parts)
    try:
        Siblings(root.resolve() if root else path.resolve().parent, _read_source).run(module, source)
    except (Exception, SystemExit) as fault:
        raise ModuleError(_explain(fault, path, source)) from fault
    return vars(module)


def _found(namespace: dict[str, Any]) -> Iterator[tuple[str, Problem]]:
    for variable, value in namespace.items():
        if variable.startswith("_"):
            continue
        held = dict(enumerate(value)) if isinstance(value, list | tuple) else value
        items = held.items() if isinstance(held, dict) else ()
        for key, each in [(variable, value), *((f"{variable}[{index}]", each) for index, each in items)]:
            if isinstance(each, Problem):
                yield key, each


def _names(stem: str, found: dict[str, Problem]) -> list[str]:
    return [stem] if len(found) == 1 else [f"{stem}:{key}" for key in found]


def _is_helper(path: Path, folder: Path) -> bool:
    """Whether a file that cannot run alone runs as part of a package in `folder`, and has no problems."""
    for root in path.relative_to(folder).parents[1:]:
        with suppress(ModuleError):
            return not any(_found(run_module(path, folder / root)))
    return False


def module_name(path: Path, folder: Path) -> str:
    """The name in reports, which tells a/model.py from b/model.py."""
    return path.relative_to(folder).with_suffix("").as_posix()


def problems_in(path: Path, folder: Path | None = None) -> Problems:
    """The problems of one module, which may have none. An unnamed one takes the module's name in `folder`."""
    folder = folder or path.parent
    try:
        found = dict(_found(run_module(path)))
    except ModuleError as broken:
        if not (isinstance(broken.__cause__, ImportError) and _is_helper(path, folder)):
            raise
        found = {}
    names = _names(module_name(path, folder), found)
    return Problems({key: p if p.name else p._named(name) for name, (key, p) in zip(names, found.items())})


def modules_in(folder: Path) -> list[Path]:
    """The Python files in a folder and below it, but for hidden and private ones, tests and environments."""
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "_", "test_")) or path.name in ("conftest.py", "setup.py"):
            continue
        if path.is_dir() and not path.is_symlink() and not (path / "pyvenv.cfg").exists():
            files += modules_in(path)
        elif path.suffix.lower() == ".py":
            files.append(path)
    return files


def load_problems(path: str | os.PathLike[str]) -> dict[str, Problem]:
    """The problems in a module, by variable name, or in a folder, by module name.

    In a folder, a module with several problems gives the keys "module:variable".
    """
    path = Path(os.path.expanduser(path))
    if path.is_dir():
        problems = Problems()
        for module in modules_in(path):
            found = problems_in(module, path)
            problems.update(zip(_names(module_name(module, path), found), found.values()))
    else:
        problems = problems_in(path)
    if not problems:
        raise ProblemError(f"{path} defines no Problem. Assign one at the top level: problem = Problem(...).")
    return problems
