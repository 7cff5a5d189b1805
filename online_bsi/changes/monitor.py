"""The component that watches a stream for changes, and tells of each once."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..estimate import Change, ChangeKind, Estimate
from ..linalg import Floats
from ..stream.state import StreamState
from .noise import BLOCK, NoiseTest
from .stuck import stuck_since
from .time_constant import TimeConstantTest

MOST_CHANGES = 256  # that wait to be collected
_FEWEST_SWITCHES = 4  # for a system to count as learned
_ENOUGH_SWITCHES = 30  # A reference response from so many is not replaced by a later fit's.


@dataclass
class Monitor:
    runs_in_gaps: ClassVar[bool] = False

    noise: NoiseTest = field(default_factory=NoiseTest)
    time_constant: TimeConstantTest | None = None
    relearning: str = ""  # the last change's reason, until the new system is learned
    stuck_at: int | None = None
    stuck_value: float = 0.0
    due: int = BLOCK
    refits_seen: int = 0
    changes: list[Change] = field(default_factory=list)

    @property
    def problem(self) -> str:
        """Why the last change is not yet recovered from; empty if it is."""
        return self.relearning if self.stuck_at is None else "the sensor is stuck"

    def pop(self) -> list[Change]:
        changes, self.changes = self.changes, []
        return changes

    def next_due(self, state: StreamState) -> int:
        """It runs after each block of samples, and straight after each refit."""
        return state.window.end if state.refits > self.refits_seen else self.due

    def run(self, state: StreamState) -> None:
        if state.estimate and state.refits > self.refits_seen:
            self._note_estimate(state, state.estimate)
        self.refits_seen = state.refits
        change, state.gain_change = state.gain_change, None
        if change and not self.problem:
            self._tell(
                state,
                "gain",
                f"the gain of {change.name} is about {change.ratio:z.2f} times what it was",
            )
            self._relearn(state, change.since)
        if state.window.end >= self.due:
            self.due = (state.window.end // BLOCK + 1) * BLOCK
            if self.stuck_at is None:
                self._test_sensor(state)
            else:
                self._test_recovery(state, self.stuck_at)
            # A meter's noise is that of its loads, and it has no dynamics.
            if state.tracker and state.prompt_step is None and not self.problem:
                self._test_system(state)
        state.stuck = self.stuck_at is not None
        if self.problem and state.estimate and state.estimate.reason != self.problem:
            state.estimate = replace(state.estimate, status="uncertain", reason=self.problem)

    def _tell(self, state: StreamState, kind: ChangeKind, why: str) -> None:
        self.changes = [*self.changes[1 - MOST_CHANGES :], Change(state.window.end - 1, kind, why)]

    def _test_sensor(self, state: StreamState) -> None:
        window, latest = state.window, state.window.values[-4:]
        if not (state.tracker and len(latest) == 4 and min(latest) == max(latest) == latest[-1]):
            return
        is_meter, marks = state.prompt_step is not None, window.given_switches()
        since = stuck_since(window.samples(), window.first, marks, is_meter, window.size)
        if since is not None:
            self.stuck_at, self.stuck_value = since, latest[-1]
            reason = f"the sensor has read {self.stuck_value:g} for {window.end - since:,} samples"
            self._tell(state, "stuck", reason)

    def _test_recovery(self, state: StreamState, stuck_at: int) -> None:
        """Once the sensor moves again, its stuck samples become missing ones."""
        window, start = state.window, max(stuck_at, state.window.first)
        moved = np.flatnonzero(np.abs(window.between(start, window.end) - self.stuck_value) > 0)
        if not len(moved):
            return
        end = start + int(moved[0])
        state.catch_up()
        window.blank(np.arange(start, end))
        state.revise_from(start)
        self.stuck_at, self.noise.votes = None, 0
        if self.time_constant:
            self.time_constant.restart_at(end)
        self._tell(state, "recovered", "the sensor moves again")

    def _test_system(self, state: StreamState) -> None:
        """On a change, the samples from before it leave the window."""
        window, start = state.window, state.window.end - BLOCK
        if start < window.first:
            return
        # A detected switch may still move, so it is not looked at until it is final.
        final = min([window.end, *window.pending[:1]]) if state.options.detect else window.end
        if self.time_constant and (found := self.time_constant.update(window, final)):
            ratio, since = found
            if (
                0 < math.log(ratio) < self.time_constant.tolerance
            ):  # The system is only better known.
                self.time_constant = None
                return
            how = f"{ratio:.1f} times as slow" if ratio > 1 else f"{1 / ratio:.1f} times as fast"
            self._tell(state, "dynamics", f"the response is about {how} as it was")
        elif noisier := self.noise.update(_between_switches(state, start), start):
            since = self.noise.since
            self._tell(state, "noise", f"the noise is {noisier:.2g} times what it was")
        else:
            return
        self._relearn(state, since)

    def _relearn(self, state: StreamState, since: int) -> None:
        window = state.window
        self.noise, self.time_constant, self.relearning = NoiseTest(), None, self.changes[-1].reason
        # The samples before a pending switch are still needed, to size it.
        state.relearn_from(max(min(since, window.end - 2 * window.event_delay), window.first))

    def _note_estimate(self, state: StreamState, estimate: Estimate) -> None:
        """A system that is learned ends a change, and becomes the reference for the next."""
        window, switches, test = state.window, state.fitted_switches, self.time_constant
        is_better = test is None or (
            2 * test.switches <= min(switches, _ENOUGH_SWITCHES) and not test.suspects
        )
        if is_better and switches >= _FEWEST_SWITCHES and (dynamics := estimate.dynamics):
            steps = estimate.g[: 2 * estimate.settling_time + 2].cumsum()
            time = dynamics.time_constant
            tolerance = 2 * dynamics.time_constant_std / time if estimate.extrapolated else 0.0
            self.time_constant = TimeConstantTest(
                steps, dynamics.dead_time, time, switches, window.first, tolerance
            )
        is_long = window.known is not None and 2 * (window.end - window.origin) >= window.size
        is_learned = estimate.status == "ok" and (switches >= _FEWEST_SWITCHES or is_long)
        if self.relearning and (is_learned or window.end - window.origin >= window.size):
            self.relearning = ""
            self._tell(state, "recovered", "the new system is learned")


def _between_switches(state: StreamState, start: int) -> Floats:
    """Returns the samples from `start` on, less those where a response begins and bends them."""
    window, delay = state.window, state.estimate.delay if state.estimate else 0
    y = window.hidden(start, window.end)
    for at in window.switches_between(start - delay - 3, window.end):
        y[max(at - start, 0) : at - start + delay + 3] = np.nan
    return y
