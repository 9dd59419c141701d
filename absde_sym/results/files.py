"""Write a file so that a reader sees the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..errors import ProblemError


def check_is_replaceable(path: Path) -> None:
    """Refuse a name that is, or leads through links to, Python source or a device."""
    for name in path.name, Path(os.path.realpath(path)).name:
        # Windows drops the dots and spaces that end a name.
        if name.rstrip(". ").lower().endswith((".py", ".pyw")):
            raise ProblemError(f"Refusing to write a result over the module {path}. Choose another name.")
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise ProblemError(f"Cannot write {path}: it is a device or a pipe. Name an ordinary file.")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    given = Path(os.path.expanduser(path))
    check_is_replaceable(given)
    target = Path(os.path.realpath(given))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as fault:
        raise type(fault)(fault.errno, fault.strerror or str(fault), os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
