import gc
import os
import textwrap
from pathlib import Path

import pytest
from helpers import LOCAL_CLUSTER
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "agg"
pytest_plugins = ["pytester"]

_SHARED = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **_SHARED)
settings.register_profile("thorough", max_examples=300, **_SHARED)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# SymPy's caches hold millions of objects, which the default would search for cycles every few seconds.
gc.set_threshold(20_000, 20, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    slow = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in items:
        if item.nodeid in slow:
            item.add_marker("slow")


@pytest.fixture
def module(tmp_path):
    """Writes a problem module with the usual imports on its first two lines."""

    def write(body, name="model.py"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = "from sympy import *\nfrom absde_sym import Problem, Y, Z, t, x\n"
        path.write_text(header + textwrap.dedent(body).strip() + "\n", encoding="utf-8")
        return path

    return write


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty folder that ~ stands for."""
    (folder := tmp_path / "home").mkdir()
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(folder))
    return folder


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL_CLUSTER) as started:
        yield started
