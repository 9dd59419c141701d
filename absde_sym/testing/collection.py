"""Problem modules as pytest's files, and their problems as its tests."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

from ..errors import ProblemError, SolverError
from ..inputs.loading import module_name, problems_in
from ..inputs.problem import Problem
from .assertions import assert_solves, assert_verifies


class ProblemModule(pytest.File):
    source: Path
    folder: Path

    def collect(self) -> Iterator[pytest.Item]:
        found: dict[str, Problem | ProblemError]
        try:
            found = dict(problems_in(self.source, self.folder))
        except ProblemError as broken:
            # A failed test, not a collection error, so that the other modules still run.
            found = {"loads": broken}
        for name, subject in found.items():
            item = ProblemItem.from_parent(self, name=name)
            item.subject, item.source = subject, self.source
            item.title = f"{module_name(self.source, self.folder)}{self.source.suffix}:{name}"
            yield item


class ProblemItem(pytest.Item):
    subject: Problem | ProblemError
    source: Path
    title: str

    def runtest(self) -> None:
        if isinstance(self.subject, ProblemError):
            raise self.subject
        if self.subject.exact is None:
            assert_solves(self.subject)
        else:
            assert_verifies(self.subject)

    def repr_failure(self, excinfo: "pytest.ExceptionInfo[BaseException]", style: Any = None) -> Any:
        if isinstance(excinfo.value, AssertionError | ProblemError | SolverError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[str, int, str]:
        return str(self.source), 0, self.title


@dataclass(eq=False)
class _Finder:
    folders: dict[Path, Path]

    def _module(self, path: Path, parent: pytest.Collector, /, **place: Any) -> ProblemModule | None:
        source = path if path in self.folders else path.resolve()
        if source not in self.folders:
            return None
        module = ProblemModule.from_parent(parent, **place)
        module.source, module.folder = source, self.folders[source]
        return module


class _FinderSincePytest7(_Finder):
    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> ProblemModule | None:
        return self._module(file_path, parent, path=file_path)


class _FinderForPytest6(_Finder):
    def pytest_collect_file(self, path: os.PathLike[str], parent: pytest.Collector) -> ProblemModule | None:
        return self._module(Path(path), parent, fspath=path)


def finder(folders: dict[Path, Path]) -> object:
    """A plugin that collects the modules in {module: the folder that was asked for}."""
    # Pytest refuses a hook whose arguments have other names than its own version gives them.
    return _FinderSincePytest7(folders) if hasattr(pytest, "version_tuple") else _FinderForPytest6(folders)
