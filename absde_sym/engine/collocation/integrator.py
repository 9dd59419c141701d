"""One pass from T to 0: choose each step, solve its slab, and accept or reject it."""

from bisect import bisect_left
from collections.abc import Callable
from math import ceil

import numpy as np

from ...errors import NotFiniteError, SolverError
from ...numerics.arrays import Array
from ...numerics.radau import radau
from ..analysis.analysis import Analysis
from ..analysis.breakpoints import carried_back
from ..expectations.term import Context
from ..expectations.value_at_risk import ValueAtRisk
from ..grids.dense import Dense
from ..obstacles import Bounds
from ..states.space import Space
from .blind_spots import BlindSpots, seek_graze, seek_pulse
from .events import EventLocator
from .leaks import Leaks
from .local_error import LocalError
from .newton import FAR_FIELD_ERROR, Draft, Newton, Slab
from .pulses import hides_pulse
from .settings import Stepping
from .slabs import Slabs

SAFETY = 0.85
"""A new step aims this far below the one that would just meet the tolerance."""
MIN_FACTOR, MAX_FACTOR = 0.15, 4.0
"""The least and the most by which a step is multiplied."""
_FAILURE_FACTOR = 0.3
"""The same after a step that has no error estimate, because Newton's iteration failed."""
_STRETCH = 0.05
"""Steps grow by up to this share of one of them, rather than leave a sliver before a breakpoint."""
_SHORTEST = 1e-13
"""As a share of T. A step this short is accepted whatever its error, which is then counted."""
_MOST_FORCED, _MOST_UNRESOLVED = 200, 1e-3
"""How many such steps, and how much error from them, before the solution counts as broken down."""
_SUSPECT_STEP = 1e-7
"""As a share of T. After a shorter step, the solution is checked for a breakdown."""
_GROWTH_AT_FAILURE, _MOST_GROWTH = 100, 1e6
"""Over the terminal size: the growth that counts as a blow-up if no step converges, and if short ones do."""
_FINAL_LAYER = 1 / 50
"""The share of T before t = 0 in which steps no longer shrink."""
_PULSE_STEP = 1 / 16
"""As a share of T. What longer steps can follow, one Gauss rule over a distributed delay can too."""
_EVENT_WIDTH = 1e-2
"""Times the tolerance and T: the step that crosses an event. Its error is its length times the jump."""

Watch = Callable[[float, float, int], None]
"""Called after each slab with the fraction done, the work so far and the count of numbers stored."""


def _breakdown(time: float, growth: float) -> SolverError:
    if growth > _GROWTH_AT_FAILURE:
        return SolverError(
            f"The solution blows up at t = {time:.6g}: it does not exist on all of [0, T]. "
            "Shorten T, or use smaller terminal data or a Lipschitz generator."
        )
    return SolverError(
        f"No step from t = {time:.6g} converges, however short: the solution blows up there, or the "
        "generator is singular or jumps. Check the generator's denominators and discontinuities."
    )


class Integrator:
    """`unresolved` is the error of steps that could not be shortened, which no finer pass would reveal.

    `opening` is a draft of the first slab: on entry one from the last pass, and afterwards this pass's own.
    """

    def __init__(self, analysis: Analysis, space: Space, stepping: Stepping, opening: Draft | None) -> None:
        self.analysis, self.model, self.space, self.stepping = analysis, analysis.model, space, stepping
        model, rule = analysis.model, radau(stepping.stages)
        self.history = Slabs(analysis, space, rule.nodes, np.empty(0), stepping.delay_nodes)
        self.context = Context(space, self.history)
        self.newton = Newton(analysis, self.context, self.history, stepping)
        self.newton.draft = self.opening = opening
        self.local_error = LocalError(analysis, space, rule, stepping)
        width = max(_EVENT_WIDTH * min(stepping.tolerance, 1e-6), 10 * _SHORTEST) * model.T
        self.events = EventLocator(self.history, model.switches, width, model.T)
        self._leaks: Leaks | None = None
        """They are watched once a step has met a pulse."""
        self.stops = [0.0, *stepping.stops]
        breakpoints, complete = analysis.breakpoints(stepping.tracking)
        self._add_breakpoints(breakpoints)
        # A quantile can jump in time with no switch to show it.
        has_quantile = any(isinstance(term, ValueAtRisk) for term in model.program.all_terms())
        self._checks_defect = len(model.switches.values) > 0 or not complete or has_quantile
        obstacles = model.obstacles if len(model.dates) else None
        self.bounds = Bounds(obstacles, model.layout, space) if obstacles else None
        self._kinked_at = model.T
        self.rejected = self.forced = 0
        self.unresolved, self.blurred, self.blind_spots = 0.0, 0.0, BlindSpots()

    def _add_breakpoints(self, generations: list[Array]) -> None:
        """Steps end on all of them. A quadrature over past slabs need respect only the sharper ones."""
        self.stops = sorted({*self.stops, *(time for each in generations for time in each.tolist())})
        self.history.cuts = np.concatenate([self.history.cuts, *generations[: self.stepping.stages // 2 + 1]])

    def run(self, watch: Watch) -> Dense:
        model, space, T = self.model, self.space, self.model.T
        window, inside = space.grid.window(self.analysis.box, space.precision.order // 2)
        y, time, proposal = model.terminal_y(space, T), T, self.stepping.first * T
        if size := self.stepping.perturbation:
            # It grows with the distance from the region, as the allowed errors do.
            y = y + size / (space.relevance + abs(size) / FAR_FIELD_ERROR) * np.abs(y)
        self._first_size = 1 + np.abs(y).max()
        edges, kept, slab = [T], list[Array](), None
        while time > 0:
            slab, time, proposal = self._advance(time, y, proposal, slab)
            y = slab.y
            if not kept:
                self.opening = self._draft(slab)
            edges.append(time)
            kept.append(slab.fields[:, :, *inside].swapaxes(0, 1).copy())
            self.history.forget_after(time + self.analysis.longest_delay)
            stored = 2 * len(kept) * kept[0].size + len(self.history.fields) * slab.fields.size
            watch(1 - time / T, self.context.work, stored)
            if self.bounds and self.bounds.is_date(time):
                y = self.bounds.exercised(time, y)
                self.blurred = max(self.blurred, self.bounds.blur(time, slab.y, y, self.analysis.start))
                slab, self._kinked_at = None, time
        nodes, order, values = self.history.nodes, space.precision.order, np.concatenate(kept)
        return Dense(space.state.chart, window, order, np.array(edges), nodes, len(nodes), values)

    def _advance(
        self, time: float, y: Array, proposal: float, last: Slab | None
    ) -> tuple[Slab, float, float]:
        """The next accepted slab, its end, and the step to propose after it."""
        shortest, unit = _SHORTEST * self.model.T, self.local_error.unit(time, y)
        event = None
        while True:
            end, cut_short = self._end(time, proposal)
            if self.events.alert:
                event = self.events.next_event(time, end) or event
            if event is not None and (at_event := self.events.end_for(time, event)) > end:
                end, cut_short = at_event, True
            if (latest := time - self.events.longest_step) > end:
                end, cut_short = latest, True
            step = time - end
            slab = self._try(time, step, y, unit, last)
            event = self.events.next_event(time, end) if slab else None
            if slab is None:
                proposal, self.events.alert = step * _FAILURE_FACTOR, True
            elif event is not None and not self.events.is_crossing(step):
                # Its polynomial may have misled the prediction, so the next attempt must be shorter anyway.
                proposal, self.events.alert = step * (1 - 2 * _STRETCH), True
            else:
                error = self.local_error.of(time, slab, unit, self._start_slope(time, slab, last))
                if error <= 1 and self._hides_pulse(step):
                    error = _FAILURE_FACTOR**-self.stepping.stages
                factor = SAFETY * (error + 1e-300) ** (-1 / self.stepping.stages)
                if error <= 1 or step <= shortest:
                    self._accept(time, slab, error, event or self.events.crossed(step))
                    # A step that was cut short says nothing against the longer one that was proposed.
                    least = proposal if cut_short and factor > 1 else shortest
                    return slab, end, max(step * min(factor, MAX_FACTOR), least)
                proposal = step * max(factor, MIN_FACTOR)
                self.newton.draft = self._draft(slab)
            self.rejected += 1
            self.history.discard()

    def _draft(self, slab: Slab) -> Draft | None:
        """Ripples do not carry over, and an error that may grow must not."""
        if self.stepping.ripples or self.stepping.perturbation:
            return None
        return Draft(slab.step, slab.fields[: self.model.m].copy())

    def _end(self, time: float, proposal: float) -> tuple[float, bool]:
        """Where equal steps up to the next breakpoint put this one's end, and whether it is that point."""
        stepping, T = self.stepping, self.model.T
        stop = self.stops[bisect_left(self.stops, time) - 1]
        age = self._kinked_at - time + stepping.first_age
        longest = min(
            stepping.longest * T,
            self.space.operator.longest_step,
            stepping.grading * age,
            stepping.final_grading * (time + _FINAL_LAYER * T),
        )
        pieces = ceil((time - stop) / max(min(proposal, longest), _SHORTEST * T / 2) - _STRETCH)
        return (time - (time - stop) / pieces, False) if pieces > 1 else (stop, True)

    def _try(self, time: float, step: float, y: Array, unit: float, last: Slab | None) -> Slab | None:
        """The slab, or None if a shorter step may do better."""
        hopeless = step <= _SHORTEST * self.model.T
        try:
            slab = self.newton.solve(time, step, y, unit, last)
        except NotFiniteError:
            if hopeless:
                raise
            return None
        if slab is None and hopeless:
            raise _breakdown(time, np.abs(y).max() / self._first_size)
        return slab

    def _hides_pulse(self, step: float) -> bool:
        if not self.stepping.seeks_pulses or self.events.is_crossing(step):
            return False
        hides = hides_pulse(self.model.pulses, self.history, self.stepping.tolerance)
        if hides and self._leaks is None:
            self._leaks = Leaks(self.model.pulses, self.history)
        return hides

    def _start_slope(self, time: float, slab: Slab, last: Slab | None) -> Array | None:
        if not self._checks_defect:
            return None
        if last is None or self.stops[bisect_left(self.stops, time)] == time:
            return self.newton.slope_at_start(time, slab)
        return last.slope

    def _seek_blind_spots(self, time: float, slab: Slab) -> None:
        model, spots, tolerance = self.model, self.blind_spots, self.stepping.tolerance
        if model.pulses.parts and self.stepping.seeks_pulses:
            seek_pulse(spots, model.pulses, self.space, time - slab.step, slab.fields[:, -1], tolerance)
            if time == model.T and not model.rough_data:
                seek_pulse(spots, model.pulses, self.space, time, slab.fields[:, 0], tolerance)
        if self._leaks is not None:
            self._leaks.follow()
            spots.leak = self._leaks.error
        if model.switches.jumps and len(model.switches.values):
            seek_graze(spots, model.switches, self.history, tolerance)

    def _accept(self, time: float, slab: Slab, error: float, event: float | None) -> None:
        T, step = self.model.T, slab.step
        self.events.note(time, step, self.newton.troubles)
        self._seek_blind_spots(time, slab)
        if event is not None:
            generations, _ = carried_back(self.model, np.array([event]), self.stepping.tracking)
            self._add_breakpoints(generations)
        if self.model.pulses.distributed and step < _PULSE_STEP * T:
            # The steps resolve a pulse as it enters a distributed delay. Its quadrature must go on doing so.
            edges = self.model.pulses.path.arrivals.at(np.array([time, time - step]))
            self.history.cuts = np.union1d(self.history.cuts, edges)
        if step <= _SHORTEST * T:
            # A stiff layer that is too thin to follow is damped, and leaves no error.
            damped = self.analysis.lipschitz.in_y * step >= 0.01
            self.unresolved += 0 if damped else error * self.stepping.tolerance
            self.forced += 1
        if step < _SUSPECT_STEP * T:
            growth = np.abs(slab.y).max() / self._first_size
            if growth > _MOST_GROWTH or self.unresolved > _MOST_UNRESOLVED or self.forced > _MOST_FORCED:
                raise _breakdown(time - step, growth)
