"""From the command's options to the arguments of `solve`."""

from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from . import options as opt

if TYPE_CHECKING:
    from ..engine.simulation.scheme import MonteCarlo
    from ..engine.theta.scheme import ThetaScheme
    from ..solving import SolveOptions


def chosen_scheme(
    steps: int | None,
    theta: str | None,
    dx: float | None,
    estimate: bool,
    tol: float | None,
    seed: int | None,
    keep: str = "start",
) -> "ThetaScheme | MonteCarlo | None":
    from ..engine.simulation.scheme import MonteCarlo
    from ..engine.theta.scheme import ThetaScheme

    weights = None if theta is None else opt.floats(theta, "--theta")
    every: dict[str, Any] = {"steps": steps, "theta": weights, "dx": dx, "estimate": estimate or None}
    given = {name: value for name, value in every.items() if value is not None}
    if seed is not None:
        if dx is not None:
            raise UsageError(
                "--seed chooses a simulation, which has no grid for --dx. Give only one of them."
            )
        # A simulation always estimates its error.
        given.pop("estimate", None)
        return MonteCarlo(seed=seed, **given)
    if not given:
        return None
    if tol is not None:
        raise UsageError(
            f"--{next(iter(given))} chooses the θ-scheme, whose fixed steps cannot meet --tol. "
            "Give only one of them."
        )
    given["keep"] = keep
    return ThetaScheme(**given)


def solve_options(
    tol: float | None, region: list[str] | None, effort: float, max_memory: float
) -> "SolveOptions":
    return {"tol": tol, "region": opt.ranges(region), "effort": effort, "max_memory": max_memory}
