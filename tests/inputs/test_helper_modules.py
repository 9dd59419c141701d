"""A problem module imports the files beside it as `python module.py` does, and leaves no trace."""

import importlib
import sys

import pytest

from absde_sym import ProblemError, load_problems
from absde_sym.inputs.loading import run_module

LAYOUTS = {
    "module": ({"common.py": "K = {k}"}, "from common import K"),
    "package": ({"common/__init__.py": "K = {k}"}, "from common import K"),
    "namespace": ({"common/data.py": "K = {k}"}, "import common.data\nK = common.data.K"),
    "nested namespaces": ({"common/deep/data.py": "K = {k}"}, "import common.deep.data as d\nK = d.K"),
    "relative": (
        {
            "common/__init__.py": "from .deep import K",
            "common/deep/__init__.py": "from ..data import K",
            "common/data.py": "from .base import K",
            "common/base.py": "K = {k}",
        },
        "from common import K",
    ),
    "absolute": (
        {"common/data.py": "from common.base import K", "common/base.py": "K = {k}"},
        "from common.data import K",
    ),
    "in a function": (
        {
            "common/__init__.py": "def k():\n from common import data\n return data.K",
            "common/data.py": "K = {k}",
        },
        "import common\nK = common.k()",
    ),
    "by name": (
        {"common/data.py": "K = {k}"},
        "import importlib\nK = importlib.import_module('common.data').K",
    ),
    "resource": (
        {"common/__init__.py": "", "common/k.txt": "{k}"},
        "from importlib.resources import files\nK = int(files('common').joinpath('k.txt').read_text())",
    ),
    "dataclass": (
        {"common.py": "import dataclasses\n@dataclasses.dataclass\nclass C:\n k: 'int' = {k}"},
        "import common, pickle\nK = pickle.loads(pickle.dumps(common.C())).k",
    ),
    "own path": (
        {"_lib/common.py": "K = {k}"},
        "import os, sys\nsys.path.insert(0, os.path.dirname(__file__) + '/_lib')\nfrom common import K",
    ),
    "appended path": (
        {"_lib/common.py": "K = {k}"},
        "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/_lib')\nfrom common import K",
    ),
    "standard name": ({"statistics.py": "K = {k}"}, "import statistics\nK = statistics.K"),
    "standard name by name": (
        {"statistics.py": "K = {k}"},
        "from importlib import import_module\nK = import_module('statistics').K",
    ),
    "standard package": (
        {"json/__init__.py": "from json.decoder import K", "json/decoder.py": "K = {k}"},
        "from json import K",
    ),
    "installed name": ({"numpy.py": "K = {k}"}, "from numpy import K"),
}


def write(folder, files, k=None):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.format(k=k))


@pytest.fixture(params=[False, True], ids=["fresh", "already imported"])
def callers_common(request, tmp_path_factory, monkeypatch):
    if request.param:
        folder = tmp_path_factory.mktemp("caller")
        write(folder, {"common/__init__.py": "K = 9", "common/data.py": "K = 9"})
        monkeypatch.syspath_prepend(folder)
        importlib.import_module("common.data")
    yield
    for name in "common", "common.data":
        sys.modules.pop(name, None)


@pytest.mark.usefixtures("callers_common")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_folder_gets_its_own_helpers(module, tmp_path, layout):
    def traces():
        tops = "common", "numpy", "json"
        modules = {name: m for name, m in sys.modules.items() if name in (*tops, "common.data")}
        return (
            modules,
            list(sys.path),
            list(sys.meta_path),
            [name for name in sys.modules if "_absde" in name],
        )

    files, imports = LAYOUTS[layout]
    for folder, k in ("a", 1), ("b", 2):
        write(tmp_path / folder, files, k)
        module(f"{imports}\nproblem = Problem(0, T=1, terminal=K)", f"{folder}/model.py")
    before = traces()
    assert {p.name: p.terminal for p in load_problems(tmp_path).values()} == {"a/model": 1, "b/model": 2}
    assert traces() == before


def test_a_function_that_imports_later_finds_its_own_folder(module, tmp_path):
    functions = []
    for folder, k in ("a", 1), ("b", 2):
        write(tmp_path / folder, {"common/data.py": "K = {k}", "statistics.py": "K = 10 * {k}"}, k)
        body = "def k():\n import common.data, statistics\n return common.data.K + statistics.K"
        functions.append(run_module(module(body, f"{folder}/model.py"))["k"])
    assert [function() for function in functions * 2] == [11, 22, 11, 22]


def test_a_library_that_imports_meanwhile_gets_the_standard_module(module, tmp_path, monkeypatch):
    write(
        tmp_path, {"models/colorsys.py": "K = 1", "elsewhere/a_library.py": "from colorsys import ONE_THIRD"}
    )
    monkeypatch.syspath_prepend(tmp_path / "elsewhere")
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    body = "from colorsys import K\nimport a_library\np = Problem(0, T=3 * a_library.ONE_THIRD, terminal=K)"
    problem = load_problems(module(body, "models/model.py"))["p"]
    del sys.modules["a_library"]
    assert (problem.T, problem.terminal) == (1, 1) and hasattr(sys.modules["colorsys"], "rgb_to_hsv")


def test_what_python_would_not_shadow_is_not_shadowed(module, tmp_path):
    write(tmp_path, {"os.py": "1/0", "time.py": "1/0", "json/notes.py": "", "sympy/notes.py": ""})
    path = module("import json, os, time\np = Problem(0, T=1, terminal=json.loads('2') + len(os.curdir))")
    assert load_problems(path)["p"].terminal == 3


def test_an_edited_helper_is_read_again(module, tmp_path):
    path = module("from common.data import K\np = Problem(0, T=1, terminal=K)")
    for k in 1, 2:
        write(tmp_path, {"common/data.py": "K = {k}"}, k)
        assert load_problems(path)["p"].terminal == k


def test_a_module_never_borrows_the_helper_of_another_folder(module, tmp_path):
    write(tmp_path, {"a/common/__init__.py": "K = 1"})
    for folder in "a", "a/sub":
        module("from common import K\np = Problem(0, T=1, terminal=K)", f"{folder}/model.py")
    with pytest.raises(ProblemError, match="(?s)sub.*No module named 'common'"):
        load_problems(tmp_path)
