"""What the command prints, and its exit status."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TextIO

import typer

from ..errors import (
    AccuracyWarning,
    MissingExtraError,
    ModuleError,
    ProblemError,
    RefutedError,
    SolverError,
    UsageError,
)
from .encoding import as_printed
from .outputs import as_json
from .signals import INTERRUPTED, Terminated, termination_as_exception
from .wording import in_command_words

if TYPE_CHECKING:
    from ..results.tables import Table

FAILED, BAD_INPUT = 1, 2
_MESSAGE_KEYS = ("error", "warnings", "reason")
EXPECTED = (ProblemError, SolverError, MissingExtraError, OSError, MemoryError)


@dataclass
class Terminal:
    """Results go to `out`, and everything else to standard error. Advice names only `options`."""

    out: TextIO
    data_only: bool
    options: set[str]
    status: int = 0
    records: list[Any] = field(default_factory=list)

    def worded(self, message: str) -> str:
        return in_command_words(message, self.options)

    def worded_data(self, data: Any, is_message: bool = False) -> Any:
        """A result's plain data, with its messages in the command's words."""
        if isinstance(data, dict):
            return {key: self.worded_data(value, key in _MESSAGE_KEYS) for key, value in data.items()}
        if isinstance(data, list | tuple):
            return [self.worded_data(value, is_message) for value in data]
        return self.worded(data) if is_message and isinstance(data, str) else data

    def worded_table(self, table: "Table") -> "Table":
        """A table's messages are its notes, and the cells of a last column of statuses."""
        has_status = table.header[-1] == "status"
        rows = [[*row[:-1], self.worded(row[-1])] for row in table.rows] if has_status else table.rows
        return replace(table, rows=rows, notes=[self.worded(note) for note in table.notes])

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
        # Spelling a letter out makes its column wider, so that comes before the layout.
        header, *rows = ([as_printed(cell, self.out) for cell in row] for row in (table.header, *table.rows))
        title, _, body = str(replace(table, header=header, rows=rows)).partition("\n")
        self.say(title, "bold")
        self.say(body)

    def fail(self, fault: BaseException) -> str:
        """Report an error, and raise the exit status to match it."""
        failed = isinstance(fault, RefutedError | SolverError | MemoryError)
        self.status = max(self.status, FAILED if failed else BAD_INPUT)
        if isinstance(fault, OSError) and fault.filename:
            message = f"{fault.filename}: {fault.strerror}."
        elif isinstance(fault, ModuleError | UsageError):
            message = str(fault)
        else:
            message = self.worded(str(fault))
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
def terminal(data_only: bool = False, options: Iterable[str] = ()) -> Iterator[Terminal]:
    """Run a command, with no traceback for a user's mistake and no module's prints among the results."""
    session = Terminal(sys.stdout, data_only, set(options))
    try:
        with (
            termination_as_exception(),
            warnings.catch_warnings(record=True) as caught,
            redirect_stdout(sys.stderr),
        ):
            warnings.simplefilter("always", AccuracyWarning)
            yield session
    except BrokenPipeError:
        raise
    except EXPECTED as fault:
        session.fail(fault)
    except Terminated as ending:
        print("terminated", file=sys.stderr)
        raise typer.Exit(ending.status) from None
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    for warning in caught:
        print(f"warning: {session.worded(str(warning.message))}", file=sys.stderr)
        session.status = max(session.status, FAILED * issubclass(warning.category, AccuracyWarning))
    if data_only and session.records:
        print(as_json(session.records[0] if len(session.records) == 1 else session.records))
    raise typer.Exit(session.status)
