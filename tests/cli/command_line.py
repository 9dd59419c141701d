"""Run the command inside the test's own process."""

import json
import sys

from typer.testing import CliRunner

from absde_sym.cli.commands import app

ABSDE = [sys.executable, "-m", "absde_sym"]


def absde(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def data(*arguments, status=0):
    return json.loads(absde(*arguments, "--json", status=status).stdout)
