"""`pytest --absde-problems FOLDER` makes every `Problem` in that folder a test.

Pytest imports this module in every session, so it imports the library only when the option is used.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

_MODULES = pytest.StashKey[set[Path]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("absde_sym").addoption(
        "--absde-problems",
        action="append",
        default=[],
        metavar="FOLDER",
        help="Test every Problem in this folder: verify its exact solution, or solve it if it has none.",
    )


def pytest_configure(config: pytest.Config) -> None:
    modules = config.stash.setdefault(_MODULES, set())
    for text in config.getoption("absde_problems"):
        from .inputs.loading import modules_in

        folder = (config.invocation_params.dir / text).resolve()
        if not folder.is_dir() or not modules_in(folder):
            raise pytest.UsageError(f"--absde-problems: {text} is not a folder with problem modules.")
        modules.update(modules_in(folder))
        config.args.append(str(folder))


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.resolve() in parent.config.stash[_MODULES] or file_path in parent.config.stash[_MODULES]:
        return ProblemModule.from_parent(parent, path=file_path)
    return None


class ProblemModule(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from .errors import ProblemError
        from .inputs.loading import problems_in

        found: dict[str, Any]
        try:
            found = problems_in(self.path)
        except ProblemError as broken:
            # A failed test, not a collection error, so that the other modules still run.
            found = {"loads": broken}
        for name, subject in found.items():
            yield ProblemItem.from_parent(self, name=name, subject=subject)


class ProblemItem(pytest.Item):
    def __init__(self, *, subject: Any, **rest: Any) -> None:
        super().__init__(**rest)
        self.subject = subject

    def runtest(self) -> None:
        from .testing.assertions import assert_solves, assert_verifies

        if isinstance(self.subject, Exception):
            raise self.subject
        if self.subject.exact is None:
            assert_solves(self.subject)
        else:
            assert_verifies(self.subject)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        from .errors import ProblemError, SolverError

        if isinstance(excinfo.value, AssertionError | ProblemError | SolverError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name}:{self.name}"
