"""Decides how much each row counts in the tap form.

The noise is Gaussian out to `THRESHOLD` standard deviations, with the tails of a Student t
beyond. Ordinary rows therefore keep a weight of exactly one.
"""

import math

import numpy as np
from scipy.ndimage import median_filter

from ..linalg import Bools, Floats, Ints
from .record import Record, Units
from .regression import NOISE_FLOOR, Rows

THRESHOLD = 4.5
TAIL = 4.0  # a t with three degrees of freedom
_SET_ASIDE = 1e-9
_WILDEST = 1e4  # standardised; a sample further out than this is as good as missing


def wild_limit(sigma2: float, quantum: float) -> float:
    return max(THRESHOLD * math.sqrt(sigma2), 1.5 * quantum)


class Screen:
    """A record's samples in standard units, with what can be said of them without a model."""

    def __init__(self, record: Record, units: Units, robust: bool) -> None:
        y = units.standardised(record.y)
        self.robust = robust
        self.missing = np.isnan(y)
        self.y = interpolated(np.clip(y, -_WILDEST, _WILDEST) if robust else y, self.missing)
        self.counted = ~self.missing & ~record.context
        steps = np.abs(np.diff(y))
        steps = steps[steps > 1e-9]
        self.quantum = float(steps.min()) if len(steps) > 4 else 0.0
        # A signal that moves only at its switches shows its steps, and not the sensor's resolution.
        rounded = robust and len(steps) > 2 * record.subspace.band.size
        self.least_variance = max(rounded * self.quantum**2 / 12, NOISE_FLOOR)

    def gross_spikes(self, longest: int = 2) -> Bools:
        """Those so large that they would mislead every start, in runs up to the `longest`."""
        size = np.abs(self.y - median_filter(self.y, 2 * longest + 1, mode="mirror"))
        typical = np.partition(size, rank := len(size) * 9 // 10)[rank]
        return np.asarray(size > max(8 * typical, 4 * self.quantum, 0.1)) & ~self.missing

    def first_rows(self) -> Rows:
        weights = self.counted.astype(float)
        if self.robust:
            weights[self.gross_spikes()] *= _SET_ASIDE
        return self._rows(weights, 0.0)

    def rows_given(self, residual: Floats, sigma2: float) -> Rows:
        """Rows reweighted by their residual under a model."""
        weights = self.counted.astype(float)
        wild = np.flatnonzero((np.abs(residual) > wild_limit(sigma2, self.quantum)) & self.counted)
        squares = residual[wild] ** 2 / sigma2
        weights[wild] = TAIL / squares
        # The tail's cost, less the weighted square that EM will count for these rows.
        costs = THRESHOLD**2 - TAIL + TAIL * np.log(squares / THRESHOLD**2)
        return self._rows(weights, 0.5 * float(costs.sum()))

    def _rows(self, weights: Floats, penalty: float) -> Rows:
        count = int(np.count_nonzero(self.counted))
        return Rows(self.y, weights, count, penalty, self.least_variance)


def interpolated(y: Floats, holes: Bools) -> Floats:
    if not holes.any():
        return y
    if holes.all():
        return np.zeros(len(y))
    index = np.arange(len(y))
    return np.asarray(np.interp(index, index[~holes], y[~holes]))


def latest_present(missing: Bools) -> Ints:
    """For each sample, the index of the last one that is not missing, or 0."""
    return np.maximum.accumulate(np.arange(len(missing)) * ~missing)


def flicker(y: Floats) -> float:
    """The sensor's resolution if it flickers by that, and 0 if its least change is a true step."""
    changes = np.abs(np.diff(y))
    least = float(changes[changes > 1e-9].min(initial=np.inf))
    if len(y) < 5 or least == np.inf:
        return 0.0
    departures = np.abs(y - running_median(y))
    return least if np.any((departures > 1e-9) & (departures < 1.01 * least)) else 0.0


def running_median(y: Floats) -> Floats:
    """Of five samples, by comparisons alone: several times faster than sorting."""
    padded = np.concatenate((y[2:0:-1], y, y[-2:-4:-1]))
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), y))
