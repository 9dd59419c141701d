"""The saved form of a solution: a NumPy archive of float arrays and one JSON header."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from functools import partial
from os import PathLike
from os.path import expanduser
from typing import Any

import numpy as np

from ..engine.grids.chart import SHAPES, Chart
from ..engine.grids.dense import Dense
from ..engine.grids.grid import Grid
from ..engine.grids.warp import Warp
from ..engine.layout import Layout
from ..engine.paths import is_general, table_rows
from ..errors import ProblemError
from ..numerics.arrays import Array
from .barriers import Barriers
from .deferred import Deferred
from .files import atomic
from .fitted import Fitted
from .packing import packed, unpacked
from .record import Record

FORMAT = "absde_sym.solution"
VERSION = 3
"""The newest. A file has the oldest version that can hold its solution."""
FEATURES = {
    "grid",
    "simulation",
    "jumps",
    "regimes",
    "obstacles",
    "error map",
    "stretch",
    "volatility matrix",
}
"""What this release can read. A file of version 3 lists its own, so that a new one needs no new version."""
_MISMATCH = "its header does not match its arrays"


def _features(solution: Record) -> list[str]:
    found = {
        "grid": True,
        "jumps": solution.layout.sources > 0,
        "regimes": solution.layout.regimes > 1,
        "obstacles": solution.barriers is not None,
        "error map": solution.error_map is not None,
        "stretch": solution.dense.chart.stretch is not None,
        "volatility matrix": is_general(solution.dynamics, solution.layout),
    }
    return [name for name, present in found.items() if present]


def _shared_header(solution: Record) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": solution.name,
        "description": solution.description,
        "parameters": solution.parameters,
        "T": solution.T,
        "stats": solution.stats,
        "warnings": solution.warnings,
    }


def _shared_fields(header: dict[str, Any]) -> dict[str, Any]:
    return {
        "T": float(header["T"]),
        "stats": dict(header["stats"]),
        "warnings": tuple(header["warnings"]),
        "name": header["name"],
        "parameters": dict(header["parameters"]),
        "description": str(header["description"]),
    }


def _simulation_contents(solution: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    regimes = {"regimes": solution.layout.regimes, "regime0": solution.regime0}
    header = {"version": 3, "features": ["simulation"], **regimes}
    arrays: dict[str, Any] = {"error_estimate": solution.error_estimate}
    if solution.fitted is not None:
        header["fit"], arrays["fit"] = packed(solution.fitted.surrogate)
    return header, arrays


def _grid_contents(solution: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    dense, estimate, layout = solution.dense, solution.error_estimate, solution.layout
    features = _features(solution)
    header: dict[str, Any] = {
        "version": 3 if len(features) > 1 else 1 if dense.velocity is None else 2,
        "shapes": dense.chart.shapes,
        "order": dense.order,
        "stride": dense.stride,
    }
    if len(features) > 1:
        header |= {"features": features, "regimes": layout.regimes, "regime0": solution.regime0}
        header |= {"sources": layout.sources}
    if solution.barriers is not None:
        header |= {"obstacles": solution.barriers.formulas, "exercise": solution.barriers.dates}
    arrays: dict[str, Any] = {
        "anchor": dense.chart.anchor,
        "scale": dense.chart.scale,
        "offset": dense.chart.offset,
        "matrix": dense.chart.matrix,
        "origin": dense.grid.origin,
        "spacing": dense.grid.spacing,
        "warp": np.reshape(dense.grid.warp.knots, (-1, 3)),
        "edges": dense.edges,
        "nodes": dense.nodes,
        "values": dense.values,
        "dynamics": solution.dynamics,
    }
    if dense.chart.stretch is not None:
        arrays["stretch"] = dense.chart.stretch
    if dense.velocity is not None:
        arrays["velocity"] = dense.velocity
    if estimate is not None:
        arrays["error_estimate"] = estimate
    if solution.errors is not None:
        arrays["errors"] = solution.errors
    if solution.error_map is not None:
        arrays["error_map"] = solution.error_map
    return header, arrays


def write_record(solution: Record, path: str | PathLike[str]) -> None:
    header, arrays = (_simulation_contents if solution.is_simulated else _grid_contents)(solution)
    header = _shared_header(solution) | header
    arrays |= {"region": solution.bounds, "x0": solution.start, "start_values": solution.at_start}
    with atomic(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def _read(archive: Mapping[str, Array], name: str, *shape: int | None, finite: bool = True) -> Array:
    array = archive[name]
    fits = array.ndim == len(shape) and all(
        n == wanted or (wanted is None and n) for n, wanted in zip(array.shape, shape)
    )
    if array.dtype.kind != "f" or not fits or (finite and not np.isfinite(array).all()):
        raise ValueError(f"its array {name} has the wrong type, shape or values")
    return array


def _assemble_simulation(header: dict[str, Any], archive: Mapping[str, Array]) -> Record:
    read = partial(_read, archive)
    x0, at_start, fitted = read("x0", None), read("start_values", None), None
    layout = Layout(len(at_start) // (1 + len(x0)), len(x0), int(header["regimes"]))
    regime0 = header["regime0"]
    if len(at_start) % (1 + len(x0)) or regime0 not in range(layout.regimes):
        raise ValueError(_MISMATCH)
    if "fit" in header:
        fitted = Fitted(unpacked(header["fit"], read("fit", None, finite=False)))
        # A fit that cannot be read must fail here, and not at a later query.
        times = fitted.surrogate.mesh.times[: fitted.surrogate.mesh.end + 1]
        fitted.at(times, list(x0[:, None].repeat(len(times), axis=1)), regime0)
    return Record(
        output=None,
        at_start=at_start,
        layout=layout,
        regime0=regime0,
        bounds=read("region", 2, len(x0)),
        dynamics=np.empty(0),
        start=x0,
        error_estimate=float(read("error_estimate")),
        fitted=fitted,
        **_shared_fields(header),
    )


def _read_dense(header: dict[str, Any], archive: Mapping[str, Array]) -> Dense:
    shapes, order, stride = tuple(header["shapes"]), int(header["order"]), int(header["stride"])
    d, read = len(shapes), partial(_read, archive)
    if not (set(shapes) <= set(SHAPES) and 1 <= d <= 3 and 2 <= order <= 16):
        raise ValueError(_MISMATCH)
    edges, nodes = read("edges", None), read("nodes", None)
    values = read("values", (len(edges) - 2) * stride + len(nodes), *[None] * (d + 1))
    anchor, scale, offset = (read(name, d) for name in ("anchor", "scale", "offset"))
    stretch = read("stretch", d, 2) if "stretch" in archive else None
    chart = Chart(shapes, anchor, scale, offset, read("matrix", d, d), stretch)
    warp = Warp(tuple(map(tuple, read("warp", len(archive["warp"]), 3).tolist())))
    origin, spacing = (tuple(read(name, d).tolist()) for name in ("origin", "spacing"))
    grid = Grid(origin, spacing, values.shape[2:], warp)
    velocity = read("velocity", d) if header["version"] == 2 or "velocity" in archive else None
    return Dense(chart, grid, order, edges, nodes, stride, values, velocity)


def _read_layout(header: dict[str, Any], dense: Dense, has_contact: bool) -> Layout:
    d, rows = dense.grid.d, dense.values.shape[1]
    regimes, sources = int(header.get("regimes", 1)), int(header.get("sources", 0))
    layout = Layout(rows // max(regimes * (1 + d + sources + has_contact), 1), d, regimes, sources)
    if layout.components + has_contact * layout.m != rows:
        raise ValueError(_MISMATCH)
    return layout


def _assemble_grid(header: dict[str, Any], archive: Mapping[str, Array]) -> Record:
    read, dense = partial(_read, archive), _read_dense(header, archive)
    barriers = Barriers(header["obstacles"], header["exercise"]) if "obstacles" in header else None
    layout = _read_layout(header, dense, has_contact=barriers is not None and barriers.dates is None)
    d, regime0 = layout.d, int(header.get("regime0", 0))
    if regime0 not in range(layout.regimes):
        raise ValueError(_MISMATCH)
    x0 = read("x0", d)
    start = np.zeros(1), list(x0[:, None])
    if "start_values" in archive:
        at_start = read("start_values", layout.equations * (1 + d))
    else:
        at_start = dense.at(*start, layout.y_and_z(regime0))[:, 0]
    if barriers is not None:
        # A formula that cannot be read must fail here, and not at a later query.
        barriers.apply(np.zeros((dense.values.shape[1], 1)), layout, *start, float(header["T"]))
    controlled = "tol" in header["stats"]
    estimated = controlled or "error_estimate" in archive
    errors = read("errors", len(dense.edges), 2, finite=False) if controlled else None
    if "error_map" in archive:
        errors = read("error_map", len(dense.edges), 2, *[None] * d, finite=False)
    coefficients = table_rows(layout, "volatility matrix" in header.get("features", ()))
    return Record(
        output=Deferred((dense, errors)),
        at_start=at_start,
        layout=layout,
        regime0=regime0,
        bounds=read("region", 2, d),
        dynamics=read("dynamics", coefficients, *[None] * (d + 1)),
        start=x0,
        error_estimate=float(read("error_estimate", finite=False)) if estimated else None,
        barriers=barriers,
        **_shared_fields(header),
    )


def read_record(path: str | PathLike[str]) -> Record:
    """Read what `write_record` wrote. Nothing in the file is unpickled or evaluated."""
    foreign = ProblemError(
        f"{path} is not a saved solution. Load a file that Solution.save or absde solve --output wrote."
    )
    try:
        with open(expanduser(path), "rb") as file:
            if file.read(2) != b"PK":
                raise foreign
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(bytes(archive["header"])) if "header" in archive else None
                if not isinstance(header, dict) or header.get("format") != FORMAT:
                    raise foreign
                if header["version"] > VERSION:
                    raise ProblemError(
                        f"{path} has format version {header['version']}, which is newer than this "
                        f"release's {VERSION}. Upgrade absde_sym to read it."
                    )
                features = set(header.get("features", ()))
                if unknown := sorted(features - FEATURES):
                    raise ProblemError(
                        f"{path} has {', '.join(unknown)}, which this release lacks. Upgrade absde_sym to "
                        "read it."
                    )
                return (_assemble_simulation if "simulation" in features else _assemble_grid)(header, archive)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as fault:
        raise ProblemError(f"Cannot read {path}: {fault.strerror}. Check the path.") from None
    except ProblemError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        AssertionError,
        AttributeError,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        MemoryError,
        RuntimeError,
    ) as fault:
        raise ProblemError(
            f"{path} is truncated or damaged ({fault}). Copy it again, or solve and save again."
        ) from None
