"""What the command prints and writes, and its exit status."""

import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from ..errors import AccuracyWarning, MissingExtraError, ProblemError, RefutedError, SolverError, require

if TYPE_CHECKING:
    from ..results.tables import Table

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXPECTED = (ProblemError, SolverError, MissingExtraError, OSError, MemoryError)
_TABLE_FORMS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex", ".txt": "__str__", ".json": None}


def _plain(data: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def as_json(data: Any) -> str:
    return json.dumps(_plain(data), indent=2)


@dataclass
class Terminal:
    """Results go to `out`, and everything else to standard error."""

    out: TextIO
    data_only: bool
    status: int = 0
    records: list[Any] = field(default_factory=list)

    def say(self, text: str, style: str | None = None) -> None:
        if self.data_only:
            return
        if style and self.out.isatty():
            from rich.console import Console

            Console(file=self.out).print(
                text, style=style, markup=False, highlight=False, emoji=False, soft_wrap=True
            )
        else:
            print(text, file=self.out, flush=True)

    def show(self, table: "Table") -> None:
        title, _, body = str(table).partition("\n")
        self.say(title, "bold")
        self.say(body)

    def fail(self, fault: BaseException) -> str:
        """Report an error, and raise the exit status to match it."""
        failed = isinstance(fault, RefutedError | SolverError | MemoryError)
        self.status = max(self.status, FAILED if failed else BAD_INPUT)
        message = (
            f"{fault.filename}: {fault.strerror}."
            if isinstance(fault, OSError) and fault.filename
            else str(fault)
        )
        print(f"error: {message}", file=sys.stderr, flush=True)
        return message

    @contextmanager
    def progress(self) -> Iterator[Callable[[str, float], None] | None]:
        """A progress bar that leaves no trace, on a terminal only."""
        if not sys.stderr.isatty():
            yield None
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("preparing", total=1)
            yield lambda name, fraction: bar.update(task, description=name, completed=fraction)


@contextmanager
def terminal(data_only: bool = False) -> Iterator[Terminal]:
    """Run a command, with no traceback for a user's mistake and no module's prints among the results."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    session = Terminal(sys.stdout, data_only)
    try:
        with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
            warnings.simplefilter("always", AccuracyWarning)
            yield session
    except BrokenPipeError:
        raise
    except EXPECTED as fault:
        session.fail(fault)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
        session.status = max(session.status, FAILED * issubclass(warning.category, AccuracyWarning))
    if data_only and session.records:
        print(as_json(session.records[0] if len(session.records) == 1 else session.records))
    raise typer.Exit(session.status)


def check_files(plots: list[Path | None], table: Path | None = None, other: Path | None = None) -> None:
    """Refuse a file that cannot be written before the work, not after it."""
    for path in filter(None, [*plots, table, other]):
        if not path.parent.is_dir() or path.is_dir():
            raise ProblemError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if path.suffix == ".py":
            raise ProblemError(f"Refusing to write a result over the module {path}. Choose another name.")
    if table and table.suffix.lower() not in _TABLE_FORMS:
        raise ProblemError(f"--output {table} must end in one of: {', '.join(_TABLE_FORMS)}.")
    for path in filter(None, plots):
        require("matplotlib", "plot").use("agg")
        if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
            raise ProblemError(f"The plot file {path} must end in .png, .pdf or .svg.")


def write_table(path: Path, table: "Table", data: Any) -> None:
    from ..results.files import atomic

    form = _TABLE_FORMS[path.suffix.lower()]
    with atomic(path) as file:
        file.write((getattr(table, form)() if form else as_json(data)).rstrip("\n").encode() + b"\n")


def write_figure(path: Path, figure: Any) -> None:
    from ..results.files import atomic

    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
