import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_has_every_folder_that_holds_a_module():
    """They are listed, because discovery cannot map `problems/` into the package."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    listed = project["tool"]["setuptools"]["packages"]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in ROOT.glob("absde_sym/**/*.py")}
    assert set(listed) == folders | {"absde_sym.problems"}
