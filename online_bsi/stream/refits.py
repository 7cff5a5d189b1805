"""The component that refits the window. docs/method.md states its policy in a paragraph."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..estimate import Estimate
from ..learning.choice import NUMERICAL_FAILURES, refit_window
from ..learning.fit import Fit, WarmStart
from ..linalg import one_thread, total
from ..paper.record import FEWEST_SAMPLES, Record
from ..reporting.report import Context, Report
from .calibration import Calibration
from .engine import NEVER
from .state import StreamState
from .tracker import Tracker

SHORTEST_INTERVAL = 8  # samples, after the past was revised; revisions often come in groups
_YOUNG_INTERVAL = 16  # samples; fewer show too little of a response to fit it
_MATURE = 3  # windows of age, after which a stream that is "ok" has little left to learn
_FRESH_EVERY = 3  # refits; a warm start alone can stay in a local optimum for good


@dataclass
class Refits:
    runs_in_gaps: ClassVar[bool] = False
    slows_down: ClassVar[bool] = True  # once the stream is mature

    fits_well: bool = False  # The last fit was "ok", and left white noise.
    warm: WarmStart | None = None
    calibration: Calibration = field(default_factory=Calibration)

    def next_due(self, state: StreamState) -> int:
        window, last = state.window, max(state.last_refit, state.window.origin)
        # There is nothing to learn before the first switch, so the age starts again there.
        first_switch = NEVER if window.first_switch is None else window.first_switch
        age = last - (first_switch if first_switch < last else window.origin)
        interval = window.size / 4
        is_mature = self.slows_down and age >= _MATURE * window.size
        if is_mature and state.estimate and state.estimate.status == "ok":
            interval = window.size
        while interval > age // 2 and interval >= 2 * _YOUNG_INTERVAL:
            interval /= 2
        # On a grid, a late mark does not shift all the later refits.
        due = math.ceil((last // interval + 1) * interval)
        if first_switch + _YOUNG_INTERVAL > last:
            due = min(due, first_switch + _YOUNG_INTERVAL)
        if state.revised:
            due = last + SHORTEST_INTERVAL
        # After a break, the first `lead` samples cannot be fitted.
        return max(due, window.origin + FEWEST_SAMPLES + (window.lead if window.origin else 0))

    def run(self, state: StreamState) -> None:
        window = state.window
        if state.tracker and state.tracker.position < window.start:
            state.catch_up()
        window.slide()
        if state.changed:
            self.warm = None
        fresh_start = self._fresh_start(state)
        state.last_refit, state.revised, state.changed = window.end, False, False
        record = window.record(state.options.at_rest)
        if record.usable < FEWEST_SAMPLES or state.stuck:
            return
        first = window.end - len(record.y)
        try:
            with one_thread():
                self._refit(record, first, fresh_start, state)
        except NUMERICAL_FAILURES:
            state.failed_refits += 1
            self.warm = None

    def _refit(
        self, record: Record, first: int, fresh_start: int | None, state: StreamState
    ) -> None:
        method, prompt_step = state.options.method, state.prompt_step
        fit = refit_window(record, first, method, prompt_step, self.warm, fresh_start)
        self._publish(fit, first, state)

    def _fresh_start(self, state: StreamState) -> int | None:
        """Returns a number for a cold fit that competes with the warm one, or None for no such."""
        turn, since_fresh = divmod(state.refits, _FRESH_EVERY * (4 if self.fits_well else 1))
        # A fit that saw under half of the response so far is no guide to it.
        first, end = state.window.first_switch, state.window.end
        is_outgrown = first is not None and first < end and 2 * state.last_refit < first + end
        return turn if is_outgrown or not since_fresh else None

    def _publish(
        self,
        fit: Fit,
        first: int,
        state: StreamState,
        completed: Callable[[Estimate], Estimate] = lambda same: same,
    ) -> None:
        window, tracker = state.window, state.tracker
        report = Report(fit, Context(first, window.start, window.detected, True, state.estimate))
        estimate, system = completed(report.estimate()), report.system()
        if not (tracker and tracker.is_detecting):
            beam = fit.final_beam(report.factor, first)
            tracker = Tracker.after_fit(system, beam, fit.record, window)
        published = (estimate.g_std, estimate.u, estimate.u_std, estimate.y_fit)
        if not math.isfinite(tracker.level() + tracker.level_std() + sum(map(total, published))):
            raise np.linalg.LinAlgError("the estimate is not finite")

        self.warm = fit.warm_start(first)
        self.fits_well = estimate.status == "ok" and fit.leaves_white_noise
        state.estimate, state.tracker = estimate, tracker
        state.fitted_model = system.model if state.options.detect else None
        state.fitted_switches = max(len(fit.record.subspace.starts) - 1, 0)
        state.refits += 1
        window.settling_time = min(estimate.settling_time, window.size // 2)
        self.calibration.note_refit(state, estimate, report.step_noise())
