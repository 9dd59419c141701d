"""The `absde` command.

`commands` has one function for each command, and the other files serve it. This is a top layer: it may
use every other folder, but imports the heavy ones only inside functions, so that --help stays instant.
"""

import sys

from .encoding import make_printable
from .signals import INTERRUPTED


def main() -> None:
    make_printable(sys.stdout)
    make_printable(sys.stderr)
    try:
        from .commands import app

        app(prog_name="absde")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
