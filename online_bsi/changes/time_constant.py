"""Tests whether the response has slowed or quickened, by a CUSUM over the switches.

A reference step response is stretched in time until it fits the samples after a switch. Real
systems scatter in this, and rises may differ from falls, so both are learned from the past.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, median, total
from ..stream.window import Window
from .stretching import GRID, stretched_fits

_SHIFT = math.log(1.5)  # the change that is looked for
_ALARM = 12.0  # nats
_MOST_VOTE = 4.5  # nats from one switch, so that it takes three to raise the alarm
_FEWEST = 5  # measurements, to know what is usual
_MOST = 200  # that are kept; later ones are not, so that a slow drift shows in the end
_LEAST_SCATTER = 0.05  # of the log stretch; no real system repeats itself better


class _Stretch(NamedTuple):
    """One measurement of the factor by which the reference must be stretched."""

    log: float
    variance: float
    rises: float  # 1 or 0


@dataclass
class TimeConstantTest:
    steps: Floats  # the reference step response
    dead_time: float
    time_constant: float
    switches: int  # the number that it was learned from
    position: int  # The switches from here on are not yet measured.
    tolerance: float = 0.0  # the log of the slowing that the reference's own band allowed for
    history: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # rows of `_Stretch`
    sums: Floats = field(default_factory=lambda: np.zeros(2))  # for slower, and for quicker
    since: Floats = field(default_factory=lambda: np.zeros(2))  # when each sum was last 0
    suspects: int = 0  # the latest rows of the history, since the sums were last 0

    def update(self, window: Window, until: int) -> tuple[float, int] | None:
        """Measures the switches before `until`.

        Once a change is clear, returns the new time constant over the old, and where it may begin.
        """
        shortest = max(12, self.dead_time + 1.5 * self.time_constant)
        longest = min(int(2 * shortest + 3 * self.time_constant), window.size // 2)
        while switches := window.switches_between(max(self.position - 1, window.first), until):
            start = switches[0]
            # Switches too close to show a response are measured together, up to a dozen.
            ends = (at for k, at in enumerate(switches) if at - start >= shortest or k > 12)
            end = min(next(ends, start + longest), start + longest)
            if end > until:
                break
            self.position = end
            found = self._measured(window, start, end)
            if found and (ratio := self._voted(found, start)):
                return ratio, int(self.since[self.sums.argmax()])
        return None

    def restart_at(self, index: int) -> None:
        self.position, self.sums = index, np.zeros(2)

    def _measured(self, window: Window, start: int, end: int) -> _Stretch | None:
        """Returns None if the samples say too little about the time scale."""
        y, t = window.hidden(start, end), np.arange(start + 1.0, end + 1)
        if (size := -(-len(y) // 160)) > 1:  # A long response is averaged down to 160 rows.
            y, t = (each[: len(y) // size * size].reshape(-1, size).mean(axis=1) for each in (y, t))
        y, t = y[y == y], t[y == y]
        earlier = window.switches_between(window.first, start)[-3:]  # They may not have settled.
        instants = np.array([*earlier, *window.switches_between(start - 1, end)])
        if len(y) < len(instants) + 6 or y[-1] == y[len(y) // 2] == y[len(y) // 4] == y[0]:
            return None
        spread = float(np.maximum.reduce(y) - np.minimum.reduce(y))
        ages, y = t - instants[:, None], (y - y[0]) / (spread or 1.0)
        errors, sizes, squares = stretched_fits(self.steps, self.dead_time, ages, y)
        misses = np.abs(errors[squares.argmin()])
        if not (typical := misses < 7 * median(misses) + 0.02).all():  # Spikes are left out.
            ages = np.ascontiguousarray(ages[:, typical])
            errors, sizes, squares = stretched_fits(self.steps, self.dead_time, ages, y[typical])

        # A parabola through the best three stretches gives the minimum and its variance.
        best = min(max(int(squares.argmin()), 1), len(GRID) - 2)
        costs = squares.tolist()
        left, middle, right = costs[best - 1 : best + 2]
        bend, spacing = (
            max(left - 2 * middle + right, abs(left - right) / 2, 1e-12),
            GRID.item(1) - GRID.item(0),
        )
        pole = min(max(float(errors[best, 1:] @ errors[best, :-1]) / (middle + 1e-30), 0.0), 0.8)
        noise = middle / (errors.shape[1] - len(instants)) * (1 + pole) / (1 - pole) + 1e-12
        variance = 2 * noise * spacing**2 / bend
        if variance > 0.5**2 or max(costs) - min(costs) < 12 * noise:
            return None
        log = GRID.item(best) + spacing * (left - right) / (2 * bend)
        return _Stretch(log, variance, float(sizes[best, len(earlier)] > 0))

    def _voted(self, new: _Stretch, start: int) -> float | None:
        """Adds a log likelihood ratio to each sum. On an alarm, returns the factor of change."""
        known = self.history[: len(self.history) - self.suspects]
        if len(known) >= _FEWEST:
            centre, scatter = _usual(known, new.rises)
            for way, shift in enumerate((_SHIFT, -_SHIFT)):
                vote = shift * (new.log - centre - shift / 2) / (new.variance + scatter**2)
                if not self.sums[way]:
                    self.since[way] = start
                self.sums[way] = max(self.sums[way] + min(max(vote, -_MOST_VOTE), _MOST_VOTE), 0.0)
        self.history = np.concatenate((self.history, [new]))
        highest = max(self.sums.tolist())
        self.suspects = min(self.suspects + 1, 20) if highest else 0
        if highest >= _ALARM:
            return math.exp(float(np.median(self.history[-self.suspects :, 0])) - centre)
        if not self.suspects:
            self.history = self.history[:_MOST]
        return None


def _usual(history: Floats, rises: float) -> tuple[float, float]:
    """Returns the centre for steps of this sign, and the scatter that noise does not explain."""
    logs, variances, signs = history.T
    weights = 1 / (variances + _LEAST_SCATTER**2)
    overall, pull = float(logs @ weights) / total(weights), 0.2 * total(weights) / len(logs)
    same = weights * (signs == rises)
    centres = [
        (float(logs @ part) + pull * overall) / (total(part) + pull)
        for part in (same, weights - same)
    ]
    # A twelfth of the measurements are dropped as outliers, which the 1.4 makes up for.
    excess = (logs - np.where(signs == rises, *centres)) ** 2 - variances
    weights[(excess * weights).argsort()[len(logs) - (len(logs) + 4) // 12 :]] = 0.0
    scatter = max(1.4 * float(excess @ weights) / total(weights), _LEAST_SCATTER**2)
    return centres[0], math.sqrt(scatter * (1 + 10 / len(logs)))
