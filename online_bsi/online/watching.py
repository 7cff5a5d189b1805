"""What a stream does about a change: which samples leave the fit, and what its status says."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..changes.noise import BLOCK
from ..detection.lookout import is_prompt
from .events import event_delay
from .schedule import Schedule
from .state import State


def is_watched(state: State) -> bool:
    return state.options.method == "auto" and state.window.basis is None


def check_sensor(state: State) -> None:
    window, monitor = state.window, state.monitor
    latest = window.values[-4:]
    if state.tracker and len(latest) == 4 and min(latest) == max(latest) == latest[-1]:
        given = state.detector.given(window)
        monitor.check_sensor(window, given, is_prompt(state.tracker.system))
        flag_trouble(state)


def review(state: State, catch_up: Callable[[], None]) -> int | None:
    """`catch_up` is called before any sample goes. Returns the first that was altered, if any."""
    window, monitor = state.window, state.monitor
    monitor.review_at = (window.end // BLOCK + 1) * BLOCK
    if (frozen_at := monitor.frozen_at) is not None:
        y = window.between(start := max(frozen_at, window.first), window.end)
        moved = np.flatnonzero(np.abs(y - monitor.frozen_value) > 0)
        if not len(moved):
            return None
        catch_up()
        window.blank(start, start + int(moved[0]))
        monitor.thaw(window, start + int(moved[0]))
        state.schedule.last, state.schedule.outdated = window.end, True
        return start
    check_sensor(state)
    if not state.tracker or is_prompt(state.tracker.system):  # a meter's noise is its loads'
        return None
    oldest_open = min([window.end, *state.events.pending[:1]])
    since = monitor.review(window, oldest_open if state.options.detect else window.end)
    if since is not None:
        catch_up()
        # The samples before a pending switch are still needed, to size it.
        window.begin_at(max(min(since, window.end - 2 * event_delay(window)), window.first))
        state.schedule, state.warm = Schedule(last=window.end, outdated=True), None
        flag_trouble(state)
    return None


def flag_trouble(state: State) -> None:
    if (reason := state.monitor.trouble) and state.estimate and state.estimate.reason != reason:
        state.estimate = replace(state.estimate, status="uncertain", reason=reason)
