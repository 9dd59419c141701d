"""The files that a command writes, and the checks that come before the work."""

import json
import math
import os
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ProblemError, UsageError, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.tables import Table

_TABLE_FORMS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex", ".txt": "__str__", ".json": None}
_FIGURE_FORMS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
# A saved solution may have any name, but for those that promise another program something it can open.
_FOREIGN_FORMS = (
    *_FIGURE_FORMS,
    *(".xlsx", ".xls", ".ods", ".tsv", ".html", ".htm", ".xml", ".yaml", ".yml", ".toml", ".docx", ".ipynb"),
    *(".nc", ".h5", ".hdf5", ".mat", ".parquet", ".npy", ".pkl", ".pickle", ".markdown", ".latex", ".gz"),
)


def _plain(data: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data


def as_json(data: Any) -> str:
    return json.dumps(_plain(data), indent=2)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_FORMS


def _is_same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _check_place(path: Path, modules: list[Path]) -> None:
    from ..results.files import check_is_replaceable

    if not path.parent.is_dir() or path.is_dir():
        raise UsageError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
    try:
        check_is_replaceable(path)
    except ProblemError as refusal:
        raise UsageError(str(refusal)) from None
    if any(_is_same_file(path, module) for module in modules):
        raise UsageError(f"Refusing to write a result over the module {path}. Choose another name.")


def check_files(
    modules: list[Path], output: Path | None, *plots: Path | None, can_save: bool = False
) -> None:
    """Refuse a file that cannot or must not be written. If `can_save`, `output` may be a saved solution."""
    paths = [path for path in (output, *plots) if path]
    for path in paths:
        _check_place(path, modules)
    for one, other in combinations(paths, 2):
        if _is_same_file(one, other):
            raise UsageError(f"Two results would go to the one file {other}. Give each its own name.")
    if output and not is_table(output) and (not can_save or output.suffix.lower() in _FOREIGN_FORMS):
        saved = ", or .npz for the whole solution" if can_save else ""
        raise UsageError(f"--output {output} must end in one of: {', '.join(_TABLE_FORMS)}{saved}.")
    for path in filter(None, plots):
        require("matplotlib", "plot").use("agg")
        if path.suffix.lower() not in _FIGURE_FORMS:
            raise UsageError(f"The plot file {path} must end in .png, .pdf or .svg.")


def write_table(path: Path, table: "Table", data: Any) -> None:
    from ..results.files import atomic

    form = _TABLE_FORMS[path.suffix.lower()]
    with atomic(path) as file:
        file.write((getattr(table, form)() if form else as_json(data)).rstrip("\n").encode() + b"\n")


def write_figure(path: Path, figure: "Figure") -> None:
    from ..results.files import atomic

    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
