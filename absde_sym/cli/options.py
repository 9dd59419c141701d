"""The options that commands share, and how their text is read."""

import os
from fractions import Fraction
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import UsageError


def expanded(path: Path | None) -> Path | None:
    """A shell leaves ~ alone inside quotes, after --output= and on Windows."""
    return path and Path(os.path.expanduser(path))


# Help is plain ASCII, since Click prints it as UTF-8 even where the terminal is not.
Target = Annotated[
    str, Argument(help="A file, a folder, file.py:name, or a bundled problem (see absde list).")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print data only, as JSON.")]
Plot = Annotated[
    Path | None,
    Option("--plot", metavar="FILE", callback=expanded, help="Draw the result to a .png, .pdf or .svg file."),
]
TableFile = Annotated[
    Path | None,
    Option(
        "--output", metavar="FILE", callback=expanded, help="Write a .csv, .md, .tex, .txt or .json file."
    ),
]
SolutionFile = Annotated[
    Path | None,
    Option(
        "--output",
        metavar="FILE",
        callback=expanded,
        help="Save the solution for load_solution (.npz), or write a .csv, .md, .tex, .txt or .json file.",
    ),
]
Paths = Annotated[
    Path | None, Option(metavar="FILE", callback=expanded, help="Draw sample paths with quantile bands.")
]
Region = Annotated[
    list[str] | None, Option(metavar="LOW,HIGH", help="The range of x wanted; once for each axis.")
]
Force = Annotated[bool, Option("--force", help="Go on even if the exact solution is refuted.")]
Timeout = Annotated[float, Option(help="Seconds allowed for verifying each problem.")]
Tol = Annotated[
    float | None,
    Option(help="Tolerance, relative to max(1, size). The default is 1e-6, or 1e-3 by simulation."),
]
Steps = Annotated[int | None, Option(help="Use the theta-scheme with this many steps on [0, T].")]
Theta = Annotated[str | None, Option(metavar="A,B,C", help="Use the theta-scheme with these weights.")]
Seed = Annotated[
    int | None, Option(min=0, help="Solve by simulation with this seed. With d > 3 the default is 0.")
]
Dx = Annotated[float | None, Option(help="Use the theta-scheme with this grid spacing.")]
Estimate = Annotated[bool, Option("--estimate", help="Use the theta-scheme, and estimate its error.")]
Keep = Annotated[
    str | None, Option(metavar="all|start", help="The times that a saved theta-scheme solution holds.")
]
Effort = Annotated[float, Option(help="Scale the limit on the work spent on a tolerance.")]
Memory = Annotated[float, Option(help="The memory limit, in GiB.")]
Jobs = Annotated[int | None, Option(min=1, help="Use this many local worker processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")]


def trimmed(text: str) -> str:
    """Without the comma that often ends a pasted list."""
    return text.strip().rstrip(", ") or text


def number(text: str, option: str) -> Fraction:
    """A decimal or a fraction, exactly. Nothing is evaluated."""
    try:
        if abs(float(text.partition("/")[0])) > 1e300 or len(text.lower().partition("e")[2]) > 4:
            raise ValueError
        return Fraction(text.strip())
    except (ValueError, ZeroDivisionError):
        raise UsageError(f"{option} needs a number such as 0.25 or 1/3, not {text!r}.") from None


def numbers(text: str, option: str) -> list[Fraction]:
    """Numbers between commas, or start:stop:count for evenly spaced ones."""
    text = trimmed(text)
    if text.count(":") != 2:
        return [number(part, option) for part in text.split(",")]
    start, stop, count = (number(part, option) for part in text.split(":"))
    if count.denominator != 1 or not 2 <= count <= 100_000:
        raise UsageError(
            f"In {option}, the count of start:stop:count must be a whole number from 2 to 100000."
        )
    return [start + (stop - start) * i / (count - 1) for i in range(int(count))]


def _assignments(texts: list[str] | None, option: str) -> list[tuple[str, str]]:
    pairs = []
    for text in texts or ():
        name, sign, value = text.partition("=")
        if not (sign and name.strip()) or "=" in value:
            raise UsageError(f"{option} needs one name=value, not {text!r}. Repeat {option} for each name.")
        pairs.append((name.strip(), trimmed(value)))
    return pairs


def settings(texts: list[str] | None) -> dict[str, Fraction]:
    """The value that --set gives each name."""
    values: dict[str, Fraction] = {}
    for name, text in _assignments(texts, "--set"):
        value = number(text, f"--set {name}")
        if values.setdefault(name, value) != value:
            raise UsageError(
                f"--set gives {name} two values. Keep one, or try both with absde sweep --over {name}=A,B."
            )
    return values


def axes_and_settings(
    over: list[str] | None, given: list[str] | None
) -> tuple[dict[str, list[Fraction]], dict[str, Fraction]]:
    """The values of each name that a sweep varies, merged if it is repeated, and of those that it fixes."""
    # A --set with several values can only mean a sweep.
    ranged = [text for text in given or () if "," in trimmed(text) or ":" in text]
    fixed = settings([text for text in given or () if text not in ranged])
    axes: dict[str, list[Fraction]] = {}
    for name, text in _assignments(over, "--over") + _assignments(ranged, "--set"):
        if name in fixed:
            raise UsageError(f"--set fixes {name}, and --over varies it. Give only one of them.")
        earlier = set(axes.setdefault(name, []))
        axes[name] += [value for value in numbers(text, f"--over {name}") if value not in earlier]
    if not axes:
        raise UsageError("Say what to vary, as in --over name=1,2,5 or --over name=0:1:11.")
    return axes, fixed


def ranges(texts: list[str] | None) -> list[tuple[float, ...]] | None:
    """The ends that --region gives each axis."""
    pairs = [floats(text, "--region") for text in texts or ()]
    for text, pair in zip(texts or (), pairs):
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise UsageError(f"--region needs LOW,HIGH with LOW below HIGH, such as -2,2, not {text!r}.")
    return pairs or None


def floats(text: str, option: str) -> tuple[float, ...]:
    return tuple(map(float, numbers(text, option)))
