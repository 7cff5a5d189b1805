"""Whether the response has slowed or quickened: a CUSUM on each switch's own time scale.

A reference step response is stretched in time until it fits the samples after a switch. Real
systems scatter in this, and rises may differ from falls, so both are learned from the past.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..linalg import Floats
from ..online.window import Window

_GRID = np.linspace(-1.5, 1.5, 13)  # logarithms of the stretch
_SHIFT = math.log(1.5)  # the change that is looked for
_MOST_VOTE, _ALARM = 4.5, 12.0  # nats; so no fewer than three switches can raise it
_FEWEST, _MOST = 5, 200  # observations of history
_LEAST_SCATTER, _USELESS = 0.05, 0.5
_SHORTEST, _MOST_ROWS, _MOST_SWITCHES = 12, 160, 12
_RIDGE = 2e-3  # a typical noise over a typical step, squared
_TAILS = 3  # earlier switches, whose responses may still be going on


class _Stretch(NamedTuple):
    log: float
    variance: float
    rises: float  # 1 or 0


@dataclass
class SpeedWatch:
    steps: Floats  # the reference
    dead_time: float
    time_constant: float
    switches: int  # that it was learned from
    position: int  # the switches from here on are not yet looked at
    history: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # rows of `_Stretch`
    sums: Floats = field(default_factory=lambda: np.zeros(2))  # for slower, and for quicker
    since: Floats = field(default_factory=lambda: np.zeros(2))
    suspects: int = 0  # the latest rows of the history, since the sums were last 0

    def ratio(self, window: Window, until: int) -> tuple[float, int] | None:
        """Once a change is clear: the new time constant over the old, and where it may begin."""
        shortest = max(_SHORTEST, self.dead_time + 1.5 * self.time_constant)
        longest = min(int(3 * shortest + 3 * self.time_constant), window.size // 2)
        while switches := window.switches_between(max(self.position - 1, window.first), until):
            start = switches[0]
            ends = (
                at for k, at in enumerate(switches) if at - start >= shortest or k > _MOST_SWITCHES
            )
            end = min(next(ends, start + longest), start + longest)
            if end > until:
                break
            self.position = end
            found = self._measured(window, start, end)
            if found and (ratio := self._voted(found, start)):
                return ratio, int(self.since[self.sums.argmax()])
        return None

    def _measured(self, window: Window, start: int, end: int) -> _Stretch | None:
        y, t = window.between(start, end), np.arange(start + 1.0, end + 1)
        if (size := -(-len(y) // _MOST_ROWS)) > 1:
            y, t = (each[: len(y) // size * size].reshape(-1, size).mean(axis=1) for each in (y, t))
        y, t = y[~np.isnan(y)], t[~np.isnan(y)]
        earlier = window.switches_between(window.first, start)[-_TAILS:]
        instants = np.array([*earlier, *window.switches_between(start - 1, end)])
        if len(y) < len(instants) + 6 or y[-1] == y[len(y) // 2] == y[len(y) // 4] == y[0]:
            return None
        ages = t - instants[:, None] - self.dead_time
        ages = self.dead_time + np.where(ages > 0, ages * np.exp(-_GRID)[:, None, None], ages)
        curves = np.interp(ages, np.arange(len(self.steps) + 1), np.append(0.0, self.steps))
        y = (y - y[0]) / (np.ptp(y) or 1.0)
        errors, sizes = _regressed(curves, y)
        best = int((errors**2).sum(axis=1).argmin())
        typical = np.abs(errors[best]) < 7 * np.median(np.abs(errors[best])) + 0.02
        if not typical.all():
            errors, sizes = _regressed(curves[:, :, typical], y[typical])
        squares = (errors**2).sum(axis=1) + _RIDGE * (sizes**2).sum(axis=1)
        best = min(max(int(squares.argmin()), 1), len(_GRID) - 2)
        left, middle, right = squares[best - 1 : best + 2].tolist()
        bend, spacing = (
            max(left - 2 * middle + right, abs(left - right) / 2, 1e-12),
            _GRID[1] - _GRID[0],
        )
        pole = min(max(float(errors[best, 1:] @ errors[best, :-1]) / (middle + 1e-30), 0.0), 0.8)
        noise = middle / (errors.shape[1] - len(instants)) * (1 + pole) / (1 - pole) + 1e-12
        variance = 2 * noise * spacing**2 / bend
        if variance > _USELESS**2 or np.ptp(squares) < 12 * noise:
            return None
        log = _GRID[best] + spacing * (left - right) / (2 * bend)
        return _Stretch(log, variance, float(sizes[best, len(earlier)] > 0))

    def _voted(self, new: _Stretch, start: int) -> float | None:
        known = self.history[: len(self.history) - self.suspects]
        if len(known) >= _FEWEST:
            centre, scatter = _usual(known, new.rises)
            shifts = _SHIFT * np.array([1.0, -1.0])
            votes = shifts * (new.log - centre - shifts / 2) / (new.variance + scatter**2)
            self.since = np.where(self.sums > 0, self.since, start)
            self.sums = (self.sums + votes.clip(-_MOST_VOTE, _MOST_VOTE)).clip(0)
        self.history = np.vstack((self.history, new))
        self.suspects = min(self.suspects + 1, 20) if self.sums.any() else 0
        if self.sums.max() >= _ALARM:
            return math.exp(float(np.median(self.history[-self.suspects :, 0])) - centre)
        if not self.suspects:  # the oldest are kept, so that a slow drift shows in the end
            self.history = self.history[:_MOST]
        return None


def _usual(history: Floats, rises: float) -> tuple[float, float]:
    """The centre for steps of this sign, and the scatter that noise does not account for."""
    logs, variances, signs = history.T
    weights = 1 / (variances + _LEAST_SCATTER**2)
    overall = float(logs @ weights / weights.sum())
    same = weights * (signs == rises)
    centres = [
        (logs @ part + 0.2 * overall * weights.mean()) / (part.sum() + 0.2 * weights.mean())
        for part in (same, weights - same)
    ]
    excess = (logs - np.where(signs == rises, *centres)) ** 2 - variances
    weights[np.argsort(excess * weights)[len(logs) - (len(logs) + 4) // 12 :]] = 0.0  # outliers
    scatter = max(1.4 * float(excess @ weights / weights.sum()), _LEAST_SCATTER**2)
    return centres[0], math.sqrt(scatter * (1 + 10 / len(logs)))


def _regressed(curves: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The errors and the coefficients, with a constant, for each (switches, rows) of `curves`."""
    curves, y = curves - curves.mean(axis=2, keepdims=True), y - y.mean()
    gram = curves @ curves.transpose(0, 2, 1) + _RIDGE * np.eye(curves.shape[1])
    sizes = np.linalg.solve(gram, (curves @ y)[:, :, None])
    return y - (sizes * curves).sum(axis=1), sizes[:, :, 0]
