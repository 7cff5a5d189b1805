"""The component that detects a stream's switches, and revises them until they are final.

The tracker runs under the detection model, so the level follows a switch at once. Every third of
an event delay, the detector segments the latest samples and writes the switches into the window.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..filtering.model import RESTART
from ..filtering.series import SWITCH
from ..filtering.system import System
from ..linalg import one_thread
from ..paper.record import FEWEST_SAMPLES
from ..signals import count_present
from ..stream.state import StreamState
from ..stream.tracker import Tracker
from ..stream.window import SAME_SWITCH, Window
from .bank import ModelBank, Response
from .prompt_events import Criteria
from .segmentation import apart_from, detect_switches
from .statistics import BLOCK, SignalStatistics

_FEWEST_SWITCHES = 2  # A fit of fewer would hold the detector to its first mistakes.
_EXCERPT = 1200  # samples on which the models compete
_CONTEXT = 150  # samples before the open switches, and four time constants more...
_MOST_CONTEXT = 1000  # ...up to this many


@dataclass
class Detector:
    runs_in_gaps: ClassVar[bool] = False

    sensitive: bool = False  # See `Criteria`.
    statistics: SignalStatistics = field(default_factory=SignalStatistics)
    counted_until: int = 0  # the end of the last block in `statistics`
    response: Response | None = None  # the detection model's
    refits_seen: int = 0  # when that was selected
    due: int = FEWEST_SAMPLES

    def next_due(self, state: StreamState) -> int:
        return self.due

    def run(self, state: StreamState) -> None:
        window = state.window
        interval = max(window.event_delay // 3, SAME_SWITCH)
        self.due = (window.end // interval + 1) * interval
        state.catch_up()
        statistics = self._updated_statistics(window)
        criteria = Criteria(state.options.min_step, statistics, window.event_delay, self.sensitive)
        if self.response is None or state.refits > self.refits_seen:
            with one_thread():
                self.select_model(state)
        if not (tracker := state.tracker):
            return
        state.prompt_step = criteria.least_step if tracker.system.is_prompt else None
        if (
            max([tracker.beam.latest_move, *window.detected[-1:]])
            > window.end - 2 * window.event_delay
        ):
            self._revise_switches(window, tracker.system, criteria)

    def _updated_statistics(self, window: Window) -> SignalStatistics:
        """Keeps the whole blocks, and returns them with the unfinished one added."""

        def extended(start: int, end: int) -> SignalStatistics:
            # A few earlier samples show a jump at the block's edge.
            y = window.hidden(max(start - 5, window.first), end)
            return self.statistics.extended(
                y[~np.isnan(y)], count_present(y[: len(y) - (end - start)])
            )

        start = max(self.counted_until, window.first)
        while window.end - start >= BLOCK + 5:
            self.statistics, start = extended(start, start + BLOCK), start + BLOCK
        self.counted_until = start
        return extended(start, window.end)

    def select_model(self, state: StreamState) -> None:
        """Lets the model in use compete with the last fit's and others, and tracks the winner."""
        window, given = state.window, state.window.given_switches()
        record = window.record(at_rest=False)
        if record.usable < FEWEST_SAMPLES:
            return
        marks = np.zeros(len(record.y), np.int64)
        marks[np.array(given, np.int64) - window.end] = SWITCH
        marks[[0, *record.breaks]] = SWITCH | RESTART
        y = window.hidden(window.first, window.end) if window.known else record.y
        bank = ModelBank(y, marks, _EXCERPT, live=True)
        if state.hold_period or not self._updated_statistics(window).is_abrupt:
            fitted = None
            if state.fitted_model and state.fitted_switches >= _FEWEST_SWITCHES:
                fitted = Response.of_fit(state.fitted_model, marked=bool(given))
            bank.search(self.response, fitted)
        self.response, self.refits_seen = bank.best.response, state.refits
        state.tracker = Tracker.fresh(bank.best.system, window.first, np.zeros(0))
        state.tracker.advance(window.hidden(window.first, window.end), given, window)

    def _revise_switches(self, window: Window, system: System, criteria: Criteria) -> None:
        """Replaces the detected switches whose events are not yet final."""
        earliest = max(window.end - window.event_delay, window.first + 1)
        context = min(_CONTEXT + int(4 * self.response.time) if self.response else 0, _MOST_CONTEXT)
        first = max(earliest - context, window.first)
        open_ = [at for at in window.pending if at in window.detected]
        known = [at - first for at in window.switches_between(first, window.end) if at not in open_]
        y, found = window.hidden(first, window.end), []
        if count_present(y) > 2 * SAME_SWITCH:
            found = [first + at for at in detect_switches(y, known, system, criteria)]
        if window.known:
            found = apart_from(found, window.known.steps(window.end))
        window.replace_detected(open_, [at for at in found if at >= earliest])
