"""The options that commands share, and how their text is read."""

from fractions import Fraction
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import ProblemError

Target = Annotated[
    str, Argument(help="A file, a folder, file.py:name, or a bundled problem (see absde list).")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print data only, as JSON.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw the result to a .png, .pdf or .svg file.")
]
TableFile = Annotated[
    Path | None, Option("--output", metavar="FILE", help="Write a .csv, .md, .tex, .txt or .json file.")
]
Force = Annotated[bool, Option("--force", help="Go on even if the exact solution is refuted.")]
Timeout = Annotated[float, Option(help="Seconds allowed for verifying each problem.")]
Tol = Annotated[float | None, Option(help="Tolerance, relative to max(1, size). The default is 1e-6.")]
Steps = Annotated[int | None, Option(help="Use the θ-scheme with this many steps on [0, T].")]
Theta = Annotated[str | None, Option(metavar="θ1,θ2,θ3", help="Use the θ-scheme with these weights.")]
Effort = Annotated[float, Option(help="Scale the limit on the work spent on a tolerance.")]
Memory = Annotated[float, Option(help="The memory limit, in GiB.")]
Jobs = Annotated[int | None, Option(min=1, help="Use this many local worker processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")]


def number(text: str, option: str) -> Fraction:
    """A decimal or a fraction, exactly. Nothing is evaluated."""
    try:
        if abs(float(text.partition("/")[0])) > 1e300 or len(text.lower().partition("e")[2]) > 4:
            raise ValueError
        return Fraction(text.strip())
    except (ValueError, ZeroDivisionError):
        raise ProblemError(f"{option} needs a number such as 0.25 or 1/3, not {text!r}.") from None


def numbers(text: str, option: str) -> list[Fraction]:
    """Numbers between commas, or start:stop:count for evenly spaced ones."""
    if text.count(":") != 2:
        return [number(part, option) for part in text.split(",")]
    start, stop, count = (number(part, option) for part in text.split(":"))
    if count.denominator != 1 or not 2 <= count <= 100_000:
        raise ProblemError(
            f"In {option}, the count of start:stop:count must be a whole number from 2 to 100000."
        )
    return [start + (stop - start) * i / (count - 1) for i in range(int(count))]


def assignments(texts: list[str] | None, option: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for name, sign, _ in pairs:
        if not (sign and name.strip()):
            raise ProblemError(f"{option} needs name=value, not {name + sign!r}.")
    return {name.strip(): value for name, _, value in pairs}


def floats(text: str, option: str) -> tuple[float, ...]:
    return tuple(map(float, numbers(text, option)))
