import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import bundled
from scipy.special import ndtr

from absde_sym import Problem, ProblemError, ThetaScheme, load_solution, solve, x

VERSION_1 = Path(__file__).parents[1] / "data/solution_v1.npz"


def rewritten(path, header=None, **arrays):
    with np.load(VERSION_1) as archive:
        contents = {**archive, **arrays}
    changed = json.loads(bytes(contents["header"])) | (header or {})
    np.savez(path, **contents | {"header": np.frombuffer(json.dumps(changed).encode(), np.uint8)})
    return path


@pytest.mark.parametrize(
    ("name", "scheme"),
    [("hu_jiang_2", None), ("digital", None), ("cir_bond", ThetaScheme(steps=20)), ("system_2d", None)],
)
def test_a_saved_solution_comes_back_whole(tmp_path, name, scheme):
    solution = solve(bundled(name), scheme)
    solution.save(tmp_path / "any name.absde")
    loaded = load_solution(tmp_path / "any name.absde")
    places = np.linspace(*solution.bounds, 7).squeeze()
    assert np.array_equal(loaded.z(0.4, places), solution.z(0.4, places))
    assert loaded.to_dict() == solution.to_dict()
    assert loaded.to_xarray().identical(solution.to_xarray())
    assert os.listdir(tmp_path) == ["any name.absde"]


def test_version_2_opens():
    """A call struck at 1 on x = t + W/25, on a grid that moves with the drift."""
    solution = load_solution(VERSION_1.with_name("solution_v2.npz"))
    assert solution.name == "strong drift" and solution.y0 == pytest.approx(
        0.04 / np.sqrt(2 * np.pi), abs=1e-6
    )
    assert solution.y(0.5, [0.3, 0.5]) == pytest.approx([0, 0.02 / np.sqrt(np.pi)], abs=1e-5)


@pytest.mark.parametrize(("diffusion", "version"), [(1, 1), (0.04, 2)])
def test_a_file_has_the_oldest_version_that_holds_it(tmp_path, diffusion, version):
    solution = solve(Problem(0, T=1, terminal=abs(x - 1), drift=1, diffusion=diffusion), tol=1e-3)
    solution.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as archive:
        assert json.loads(bytes(archive["header"]))["version"] == version
    assert load_solution(tmp_path / "u.npz").y(0.5, 0.52) == solution.y(0.5, 0.52)


def test_version_1_opens():
    """The file is the bundled `digital`, solved to 1e-3."""
    solution, places = load_solution(VERSION_1), np.array([80.0, 105, 130])
    wanted = np.exp(-0.015) * ndtr((np.log(places / 105) + 0.005) / np.sqrt(0.02))
    assert solution.y(0.5, places) == pytest.approx(wanted, abs=1e-3)
    assert (solution.name, solution.parameters, solution.stats["tol"]) == ("digital", {"K": 105}, 1e-3)
    assert solution.error_estimate < 1e-3 and 0.9 < solution.trusted_until < 1
    assert len(solution.plot_paths().axes) == 2


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "kept").write_text("old")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="kept"):
        load_solution(VERSION_1).save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["kept"]


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file(tmp_path, share):
    data = VERSION_1.read_bytes()
    (tmp_path / "cut").write_bytes(data[: int(share * len(data))])
    with pytest.raises(ProblemError, match="truncated"):
        load_solution(tmp_path / "cut")


def test_a_flipped_byte(tmp_path):
    data = bytearray(VERSION_1.read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "flipped").write_bytes(data)
    with pytest.raises(ProblemError, match="damaged"):
        load_solution(tmp_path / "flipped")


def test_foreign_and_newer_files(tmp_path):
    np.savez(tmp_path / "other.npz", values=np.ones(3))
    (tmp_path / "empty").touch()
    for name in "other.npz", "empty":
        with pytest.raises(ProblemError, match="not a saved solution"):
            load_solution(tmp_path / name)
    with pytest.raises(ProblemError, match="version 4.*Upgrade"):
        load_solution(rewritten(tmp_path / "newer.npz", {"version": 4}))
    with pytest.raises(ProblemError, match="damaged"):
        load_solution(rewritten(tmp_path / "short.npz", edges=np.ones(3)))


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "pickle").write_bytes(pickle.dumps(Marker()))
    for path in tmp_path / "pickle", rewritten(tmp_path / "objects.npz", edges=np.array([Marker()])):
        with pytest.raises(ProblemError):
            load_solution(path)
    assert not (tmp_path / "ran").exists()
