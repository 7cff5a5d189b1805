"""Recognises a slow sensor whose readings are held onto a finer grid of samples.

Its repeats are not measurements, so its new readings are not switches.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..linalg import Floats
from ..signals import held_repeats, latest_present
from ..stream.state import StreamState
from .statistics import SignalStatistics

_FEWEST_CHANGES = 12  # to show that they are regular
_REGULAR = 0.9  # of the intervals must be a whole number of periods...
_JITTER = 0.3  # ...to within this much of one
_TEST_EVERY = 128  # samples of a stream


def hold_period(y: Floats, marks: list[int]) -> int | None:
    """Returns the samples between readings, 0 if `y` is not held, or None if it cannot tell."""
    y = y[latest_present(np.isnan(y))]
    at = np.flatnonzero(np.abs(np.diff(y)) > 0) + 1
    if len(at) < max(_FEWEST_CHANGES, 2 * len(marks)):  # The marks may explain every change.
        return None
    intervals = np.diff(at)
    if (short := np.quantile(intervals, 0.1)) < 2:
        return 0
    # A reading that equals the last leaves an interval of several periods.
    period = float(intervals[(intervals >= short / 2) & (intervals < 1.75 * short)].mean())
    periods, sizes = intervals / period, np.abs(y[at] - y[at - 1])
    is_regular = np.mean(np.abs(periods - np.round(periods)) <= _JITTER) >= _REGULAR
    # A coarse sensor on a ramp also changes regularly, but always by one quantum.
    if not is_regular or sizes.max() < 1.5 * sizes.min():
        return 0
    # If the readings themselves move in steps, each change may well be a switch.
    return 0 if SignalStatistics().extended(y[at]).is_abrupt else round(period)


@dataclass
class HoldTest:
    """The component that tells a stream's state whether its sensor is held."""

    runs_in_gaps: ClassVar[bool] = False

    due: int = _TEST_EVERY

    def next_due(self, state: StreamState) -> int:
        return self.due

    def run(self, state: StreamState) -> None:
        window, was_held = state.window, state.hold_period > 0
        self.due = (window.end // _TEST_EVERY + 1) * _TEST_EVERY
        if not was_held and len({*window.values[-3:]}) == 3:  # It changes at every sample.
            return
        if (period := hold_period(window.samples(), window.given_switches())) is None:
            return
        state.hold_period = period
        if period and not was_held:
            state.catch_up()
            repeats, state.value_age = held_repeats(window.samples(), period)
            window.blank(np.flatnonzero(repeats) + window.first)
            window.forget_detected()
            state.revise_from(window.first)
            state.changed = True
