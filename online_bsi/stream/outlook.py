"""What a stream says of now and later: the hidden part's filter, with the known inputs added."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..effect import Effect
from ..known.inputs import Inputs
from ..known.part import KnownPart
from ..linalg import Floats
from .backtest import Backtest
from .known_refits import KnownRefits
from .state import StreamState
from .tracker import Reading, Tracker

Features = Mapping[Any, Any]
LONGEST_WAIT = 100_000  # samples in which `time_to` looks
_FIRST_WAIT = 256
_UPDATE_EVERY = 8  # samples


class _Update(NamedTuple):
    source: Tracker  # The stream replaces its tracker whenever the past is revised.
    key: tuple[int, int, bool]
    tracker: Tracker
    part: KnownPart | None


class Outlook:
    def __init__(self, state: StreamState, refits: KnownRefits | None) -> None:
        self._state, self._window, self._refits = state, state.window, refits
        # These depend on the state alone, so they are computed when first needed.
        self._backtest: Backtest | None = None
        self._update: _Update | None = None

    def level(self, tracker: Tracker, row: list[float] | None = None) -> float:
        """`row` may stand in for the known inputs' latest values."""
        known, drift = self._window.known, self._state.drift
        level = drift.level(tracker) if drift else tracker.level()
        return level + known.settled(row or known.inputs.latest) if known else level

    def level_std(self, tracker: Tracker, row: list[float] | None = None) -> float:
        state, known = self._state, self._window.known
        std = state.drift.level_std(tracker) if state.drift else tracker.level_std()
        if known and known.responses and state.estimate:
            # The gains' doubt applies to what is yet to come. An unknown gain moves it as a level.
            spread, effects = tracker.system.level_spread, state.estimate.effects.values()
            for effect, left in zip(
                effects,
                known.unsettled(self._window.end, row or known.inputs.latest).tolist(),
                strict=True,
            ):
                if left:
                    is_known = effect.gain_std < math.inf
                    std = math.hypot(std, effect.gain_std * left if is_known else spread)
        return std

    def peek(self, tracker: Tracker, y: float, switch: bool, x: Features | None) -> Reading:
        window, known, row = self._window, self._window.known, None
        if known:
            planned = self._planned([x], 1)
            row = planned.latest
            if known.responses:
                y -= float(known.ahead(planned, window.end).sum()) - known.offset
        ahead = replace(tracker, beam=tracker.beam.copy())
        ahead.step(y, switch or tracker.position in window.marked, window)
        surprise = abs(ahead.beam.surprise) if y == y else 0.0
        return Reading(self.level(ahead, row), self.level_std(ahead, row), surprise)

    def forecast(
        self, tracker: Tracker, horizon: int, switches: set[int], xs: Sequence[Features | None]
    ) -> tuple[Floats, Floats, Floats | float]:
        """Returns the mean, the filter's σ, and the σ that doubt about the known inputs adds."""
        tracker, known = self._up_to_date(tracker)
        mean, std = tracker.forecast(horizon, switches, self._window)
        estimate = self._state.estimate
        if not (known and known.responses and estimate):
            return mean, std, 0.0
        planned, end = self._planned(xs, horizon), self._window.end
        parts, present = known.ahead(planned, end), known.ahead(self._planned([], 1), end)
        doubts = [_relative_doubt(effect) for effect in estimate.effects.values()]
        moves = np.array(doubts)[:, None] * (parts - present)
        is_known = np.array([effect.gain_std < math.inf for effect in estimate.effects.values()])
        # From an input's first untried value on, it may have moved the output as any level does.
        untried = np.maximum.accumulate(known.untried(planned.rows()[-horizon:], is_known))
        added = np.hypot(np.linalg.norm(moves, axis=0), untried * tracker.system.level_spread)
        return mean + (parts.sum(axis=0) - known.offset), std, added

    def band(self, tracker: Tracker, std: Floats, added: Floats | float) -> Floats:
        """Returns a forecast's σ, with the filter's widened by its errors on the past."""
        state, known, last = self._state, self._window.known, self._backtest
        if state.estimate and self._window.basis is None and state.options.method != "paper":
            if not (last and last.estimate is state.estimate and last.system is tracker.system):
                baseline = known.baseline if known else 0.0
                last = self._backtest = Backtest(state.estimate, tracker.system, baseline)
            std = std * last.factors(len(std))
        return np.hypot(std, added)

    def time_to(self, tracker: Tracker, target: float, x: Features | None) -> int | None:
        """Returns the samples until the forecast reaches `target`."""
        now, horizon = self._state.last_sample, _FIRST_WAIT
        while True:
            mean = self.forecast(tracker, horizon, set(), [x])[0]
            if now is None or (now - target) * (mean[0] - target) <= 0:
                return 0 if now == target else 1
            reached = np.flatnonzero((mean - target) * (mean[0] - target) <= 0)
            if len(reached):
                return int(reached[0]) + 1
            # A lag only slows down, so if its latest pace would not get it there, nothing will.
            pace = abs(mean[-1] - mean[horizon // 2]) / (horizon / 2)
            is_past_delay = horizon > 2 * self._window.n
            is_too_slow = is_past_delay and pace * LONGEST_WAIT < abs(mean[-1] - target)
            if is_too_slow or horizon == LONGEST_WAIT:
                return None
            horizon = min(4 * horizon, LONGEST_WAIT)

    def time_to_std(self, tracker: Tracker, target: float, x: Features | None) -> float | None:
        """Returns half of the time between the band's edges reaching `target`.

        The later edge counts as three times the wait, at most.
        """
        if (time := self.time_to(tracker, target, x)) is None:
            return None
        mean, std, added = self.forecast(tracker, 3 * time + 1, set(), [x])
        std, beyond = self.band(tracker, std, added), (mean - target) * np.sign(target - mean[0])
        early, late = (np.flatnonzero(beyond + edge >= 0) + 1 for edge in (std, -std))
        sooner = time - (early[0] if len(early) else time)
        return max(float(sooner + (late[0] - time if len(late) else 2 * time)) / 2, 0.5)

    def _up_to_date(self, tracker: Tracker) -> tuple[Tracker, KnownPart | None]:
        """Returns the filter and the known part, under responses that have seen the latest samples.

        A forecast is of the move that an input is making now, which the last refit may not know.
        """
        window, last = self._window, self._update
        if self._refits is None or tracker.after_break:
            return tracker, window.known
        end = window.end // _UPDATE_EVERY * _UPDATE_EVERY
        key = (end, window.first, self._state.stuck)
        if not (last and last.source is tracker and last.key == key):
            part = self._refits.updated_part(self._state, end)
            start = max(window.first, end - window.size)
            fresh = Tracker.fresh(tracker.system, start, tracker.column_scale)
            last = self._update = _Update(tracker, key, fresh, part)
        if last.part is None:
            return tracker, window.known
        last.tracker.follow(replace(window, known=last.part))
        return last.tracker, last.part

    def _planned(self, xs: Sequence[Features | None], horizon: int) -> Inputs:
        """Returns the recent known inputs, followed by `xs`, whose last values then hold."""
        assert self._window.known is not None
        planned = self._window.known.inputs.tail(self._window.n)
        for x in xs:
            planned.add_row(x)
        planned.hold_until(self._window.end + horizon, horizon)
        return planned


def _relative_doubt(effect: Effect) -> float:
    """A quick effect is known by its gain, and a slow one by its rate."""
    sizes = (effect.gain, effect.gain_std), (effect.rate, effect.rate_std)
    return min([1.0, *(std / abs(size) for size, std in sizes if size)])
