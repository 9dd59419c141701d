"""`pytest --absde-problems FOLDER` makes every `Problem` in that folder a test.

Pytest imports this module in every session of every project. So it uses only what each version of pytest
has, and imports the library only when the option is given.
"""

import os
from pathlib import Path

import pytest


def pytest_addoption(parser: "pytest.Parser") -> None:
    parser.getgroup("absde_sym").addoption(
        "--absde-problems",
        action="append",
        default=[],
        metavar="FOLDER",
        help="Test every Problem in this folder: verify its exact solution, or solve it if it has none.",
    )


def pytest_configure(config: "pytest.Config") -> None:
    if not (given := config.getoption("absde_problems")):
        return
    from .inputs.loading import modules_in
    from .testing.collection import finder

    folders: dict[Path, Path] = {}
    for text in given:
        folder = Path(config.invocation_params.dir, os.path.expanduser(text)).resolve()
        if not folder.is_dir() or not modules_in(folder):
            raise pytest.UsageError(f"--absde-problems: {text} is not a folder with problem modules.")
        folders |= dict.fromkeys(modules_in(folder), folder)
        config.args.append(str(folder))
    config.pluginmanager.register(finder(folders))
