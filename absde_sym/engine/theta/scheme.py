"""Hu and Jiang's explicit θ-scheme."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import numpy as np

from ...errors import NotFiniteError, ProblemError, SolverError
from ...numerics.arrays import Array
from ...numerics.stencil import Stencil, spline_weights
from ..analysis.analysis import Survey
from ..analysis.resolution import fixed_joins, needs
from ..expectations.coarsening import Ladder
from ..expectations.generator import Generator
from ..grids.dense import Dense
from ..grids.grid import Grid
from ..grids.warp import Warp
from ..model import Model, Spread
from ..outcome import Outcome, Request
from ..states.gaussian import GaussianFrame
from ..states.space import Space
from ..states.transition import Precision, in_turn
from .levels import Levels

MAX_STEPS = 1_000_000
_KEPT_UNASKED = 2**21
_ORDER = 8


@dataclass(frozen=True)
class ThetaScheme:
    """The explicit θ-scheme of Hu and Jiang, with `steps` equal steps on [0, T].

    `dx` is the grid spacing in units of the Brownian motion; the default is the paper's
    Δt^((order + 1)/4). `nodes` is the number of Gauss-Hermite nodes in a step. `keep` says which time
    levels the solution holds: "all", only the "start", or with "auto" all if they fit in 16 MiB.
    """

    theta: tuple[float, float, float] = (0.5, 0.5, 0.5)
    steps: int = 100
    dx: float | None = None
    nodes: int = 8
    keep: Literal["auto", "all", "start"] = "auto"

    def __post_init__(self) -> None:
        try:
            first, second, third = map(float, self.theta)
        except (TypeError, ValueError):
            raise ProblemError(
                f"theta must be three numbers, such as (0.5, 0.5, 0.5), not {self.theta!r}."
            ) from None
        if not (0 <= first <= 1 and 0 <= second <= 1 and 0 < third <= 1):
            raise ProblemError(f"theta needs θ1 and θ2 in [0, 1] and θ3 in (0, 1], not {self.theta!r}.")
        object.__setattr__(self, "theta", (first, second, third))
        for name, least, most in ("steps", 1, MAX_STEPS), ("nodes", 2, 100):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
                raise ProblemError(
                    f"{name} must be a whole number from {least} to the limit of {most}, not {value!r}."
                )
            object.__setattr__(self, name, int(value))
        if self.dx is not None and not (isinstance(self.dx, Real) and 0 < self.dx < np.inf):
            raise ProblemError(f"dx must be a positive number, not {self.dx!r}.")
        if self.keep not in ("auto", "all", "start"):
            raise ProblemError(f'keep must be "auto", "all" or "start", not {self.keep!r}.')

    @property
    def order(self) -> int:
        """The order of convergence in Δt."""
        first, second, third = self.theta
        return 2 if first == 0.5 and abs(second + third - 1) < 1e-14 else 1


Step = Callable[[float, float, Array, Array], tuple[Array, Array]]
"""(t_n, t_n+1, g, h) -> E[g] and E[h·ΔW]/Δt, the latter with Z's layout."""


def _paper_step(space: Space, frame: GaussianFrame, dt: float, nodes: int) -> Step:
    grid, means, moments = space.grid, [], []
    for j, h in enumerate(grid.spacing):
        mean, moment, first = spline_weights(frame.offset[j] * dt / h, np.sqrt(dt) / h, nodes)
        means.append(Stencil(mean, first, grid.shape, j))
        moments.append(Stencil(moment / np.sqrt(dt), first, grid.shape, j))
    expect = in_turn(means)

    def step(start: float, end: float, g: Array, h: Array) -> tuple[Array, Array]:
        if grid.d == 1:
            return expect(g), moments[0](h)
        z = np.empty((len(h), grid.d, *grid.shape))
        for j in range(grid.d):
            z[:, j] = in_turn([moments[j], *means[j + 1 :]])(h)
            h = means[j](h) if j + 1 < grid.d else h
        return expect(g), z.reshape(-1, *grid.shape)

    return step


def _exact_step(space: Space) -> Step:
    """The state's own transition. Z is σ∇E[h], which for Brownian motion is the paper's E[h·ΔW]/Δt."""

    def step(start: float, end: float, g: Array, h: Array) -> tuple[Array, Array]:
        means = space.law.mean(start, end)(np.concatenate([g, h]))
        return means[: len(g)], space.with_gradient(means[len(g) :], start + 1e-13 * end)[len(h) :]

    return step


def _lay_out(survey: Survey, scheme: ThetaScheme, doubts: list[str]) -> tuple[Grid, Precision]:
    model = survey.model
    dt = model.T / scheme.steps
    accuracy = min(float(scheme.steps) ** -scheme.order, 1e-3)
    box, depth = survey.extent(np.sqrt(-2 * np.log(min(10 * accuracy, 1e-3))))
    spacing = np.full(model.d, scheme.dx or dt ** ((scheme.order + 1) / 4))
    spacing = np.minimum(spacing, (box[1] - box[0]) / 16)
    feature = np.array([axis.met_by(Warp()) for axis in needs(survey, 1e-2, 4, box)])
    if model.rough and model.d == 1:
        feature = np.minimum(feature, np.diff(fixed_joins(survey, box)).min(initial=np.inf) / 2)
    if np.any(feature < np.minimum(spacing, survey.deviation / 2)):
        doubts.append(
            f"The data has features finer than the grid's dx = {spacing.max():.3g}. "
            f"Pass dx={feature.min():.2g} or less, or take more steps."
        )
    if (time := survey.pulse(dt)) is not None:
        doubts.append(
            f"The generator has a pulse at t = {time:.6g} that is narrower than a step of {dt:.3g}. "
            "Take more steps, or solve to a tolerance."
        )
    nodes = float(np.clip(scheme.steps**-0.25, 0.1, 0.6))
    # An expected shortfall divides the cut-off tail by its small share.
    tail = max(7.0, depth + 3) + 1.5 * any(term.level is not None for term in model.program.joints())
    precision = Precision(_ORDER, tail, nodes, float(feature.min()), 4, accuracy * 1e-3)
    return survey.grid(box, spacing, Warp()), precision


def _too_few_steps(rate: float, model: Model, steps: int) -> list[str]:
    if not steps / 2 < rate * model.T < MAX_STEPS * 1e3:
        return []
    return [
        f"The equation's Lipschitz constant is about {rate:.3g}, too large for {steps} explicit steps. "
        f"Use at least steps={int(np.ceil(2.2 * rate * model.T))}, or solve to a tolerance."
    ]


def solve_theta(model: Model, scheme: ThetaScheme, request: Request) -> Outcome:
    survey, doubts = Survey(model, request.region), list[str]()
    grid, precision = _lay_out(survey, scheme, doubts)
    frame, m, steps = survey.frame, model.m, scheme.steps
    times, dt = np.linspace(0, model.T, steps + 1), model.T / steps
    levels = Levels(
        times, model.horizon, model.reach.at(times), lambda s: space.terminal(s, model.reads_z_after_T)
    )
    window, inside = grid.window(survey.box, _ORDER // 2)
    small = window.size * model.components * steps <= _KEPT_UNASKED
    keep_all = scheme.keep == "all" or (scheme.keep == "auto" and small)
    count = steps + 1 if keep_all else 1
    held = levels.most_held(any(isinstance(term, Spread) for term in model.program.terms))
    request.check_memory(
        grid.size * (model.components * (held + 4) + 14 * m) + window.size * model.components * count,
        f"{steps} steps on a grid of {' × '.join(map(str, grid.shape))} points",
        'Reduce steps or the region, pass a larger dx or keep="start"',
    )
    space, kept = survey.space(grid, precision), np.empty((count, model.components, *window.shape))
    if isinstance(frame, GaussianFrame) and frame.is_brownian and not model.rough:
        step = _paper_step(space, frame, dt, scheme.nodes)
    else:
        step = _exact_step(space)
    ladder = Ladder(space, np.minimum(0.7 * survey.deviation, 2 * precision.feature), 0.2 / steps**2)
    generator, (theta1, theta2, theta3) = Generator(space, levels, ladder), scheme.theta
    # From Y, f⁻ and f to the integrands of the predictor, of the corrector and of Z.
    mixing = np.array([[1, dt, 0], [1, 0, (1 - theta1) * dt], [1, 0, (1 - theta2) * dt / theta3]])
    rate, crop = survey.stiffness, (slice(None), *inside)

    if model.own_terminal_z or not model.terminal.rough:
        field = space.terminal(model.T)
    else:
        field = space.with_gradient(space.terminal_y(model.T), model.T)
    try:
        generators, predicted = generator.one_by_one(times[::-1]), None
        evaluate = next(generators)
        for n in range(steps, -1, -1):
            levels.store(n, field)
            kept[min(steps - n, count - 1)] = field[crop]
            if n == 0:
                break
            request.progress("θ-scheme", 1 - n / steps)
            y, f, f_minus = field[:m], evaluate(field, False), evaluate(field, True)
            if predicted is not None and (steps - n) % (1 + min(steps // 12, 7)) == 0:
                change, cause = (np.abs(a[crop] - b[crop]).max() for a, b in zip((f, y), predicted))
                rate = max(rate, change / (cause + 1e-9 * np.abs(y[crop]).max() + 1e-300))
            integrands = mixing.dot(np.concatenate([y, f_minus, f]).reshape(3, -1)).reshape(-1, *grid.shape)
            start, end = times[n - 1 : n + 1].tolist()
            means, z = step(start, end, integrands[: 2 * m], integrands[2 * m :])
            evaluate = next(generators)
            f_bar = evaluate(np.concatenate([means[:m], z]), False)
            field, predicted = np.concatenate([means[m:] + theta1 * dt * f_bar, z]), (f_bar, means[:m])
    except NotFiniteError as fault:
        raise SolverError(" ".join([str(fault), *_too_few_steps(rate, model, steps)])) from None
    if not np.isfinite(field).all():
        raise SolverError("The solution blows up near t = 0. Shorten T, or take more steps.")
    edges, nodes = (times[::-1], [0.0, 1.0]) if keep_all else (np.zeros(2), [0.0])
    dense = Dense(frame.chart, window, _ORDER, edges, np.array(nodes), 1, kept)
    stats = {
        "method": "theta",
        "theta": list(scheme.theta),
        "steps": steps,
        "grid": list(grid.shape),
        "dx": list(grid.spacing),
    }
    doubts += _too_few_steps(rate, model, steps)
    return Outcome(dense, survey.region, frame.tabulate(survey.box), stats, doubts=doubts)
