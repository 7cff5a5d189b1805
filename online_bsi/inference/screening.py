"""Decides how much each row counts, and what stands in for a missing or wild lag.

The noise is Gaussian out to `THRESHOLD` standard deviations, with the tails of a Student t
beyond. Ordinary rows therefore keep a weight of exactly one.
"""

import math

import numpy as np

from ..linalg import Band, Bools, Floats, lagged
from .record import LAGS, Record, Units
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
        self.robust, self.at_rest = robust, record.at_rest
        self.missing = np.isnan(y)
        self.y = interpolated(np.clip(y, -_WILDEST, _WILDEST) if robust else y, self.missing)
        self.counted = ~self.missing & ~record.context
        after_gap = _after_long_gap(self.missing)
        if robust and np.count_nonzero(self.counted & ~after_gap) > LAGS:
            self.counted &= ~after_gap
        steps = np.abs(np.diff(y))
        steps = steps[steps > 1e-9]
        self.quantum = float(steps.min()) if len(steps) > 4 else 0.0
        # A signal that moves only at its switches shows its steps, and not the sensor's resolution.
        rounded = robust and len(steps) > 2 * record.subspace.band.size
        self.least_variance = max(rounded * self.quantum**2 / 12, NOISE_FLOOR)
        self.departure = self.y - running_median(self.y)

    def first_rows(self, most_jumps: int) -> Rows:
        """Rows to start from, without the spikes and jumps gross enough to mislead every start."""
        weights = self.counted.astype(float)
        if not self.robust:
            return self._rows(weights, self.y, 0.0)
        spikes = self._gross(self.departure)
        filled = self.y - self.departure * spikes
        weights[spikes] *= _SET_ASIDE
        if most_jumps:
            change = np.diff(filled, prepend=filled[0])
            jumps = self._gross(change - running_median(change))
            if np.count_nonzero(jumps) <= most_jumps:
                weights[jumps] *= _SET_ASIDE
        return self._rows(weights, filled, 0.0)

    def _gross(self, departure: Floats) -> Bools:
        size = np.abs(departure)
        typical = np.partition(size, rank := len(size) * 9 // 10)[rank]
        return np.asarray(size > max(8 * typical, 4 * self.quantum, 0.1))

    def rows_given(self, forcing: Floats, a: Floats, sigma2: float) -> Rows:
        """Rows reweighted by their residual under a model."""
        limit = wild_limit(sigma2, self.quantum)
        filled, residual = self.y, self._residual(self.y, forcing, a)
        if len(a):
            # A spike is gone a sample or two later; a jump stays, and so must stay in the lags.
            spikes = (np.abs(residual) > limit) & (np.abs(self.departure) > limit / 2)
            spikes &= residual * self.departure > 0
            holes = (spikes | self.missing) & ~_inside_long_gap(self.missing)
            if holes.any():
                filled = self._smoothed(self.y - self.departure * spikes, holes, forcing, a)
                residual = self._residual(filled, forcing, a) + (self.y - filled)
        weights = self.counted.astype(float)
        wild = np.flatnonzero((np.abs(residual) > limit) & self.counted)
        squares = residual[wild] ** 2 / sigma2
        weights[wild] = TAIL / squares
        # The tail's cost, less the weighted square that EM will count for these rows.
        costs = THRESHOLD**2 - TAIL + TAIL * np.log(squares / THRESHOLD**2)
        return self._rows(weights, filled, 0.5 * float(costs.sum()))

    def _rows(self, weights: Floats, filled: Floats, penalty: float) -> Rows:
        count = int(np.count_nonzero(self.counted))
        history = self._history(filled)
        return Rows(self.y, history, weights, count, penalty, self.quantum, self.least_variance)

    def _history(self, filled: Floats) -> Floats:
        return np.concatenate((np.full(LAGS, 0.0 if self.at_rest else filled[0]), filled))

    def _residual(self, filled: Floats, forcing: Floats, a: Floats) -> Floats:
        if not len(a):
            return filled - forcing
        return filled - forcing - np.convolve(self._history(filled)[:-1], a, "valid")

    def _smoothed(self, y: Floats, holes: Bools, forcing: Floats, a: Floats) -> Floats:
        """Fill the holes with the values that minimise the squared residual around them."""
        where, polynomial = np.flatnonzero(holes), np.concatenate(([1.0], -a))
        reach = np.searchsorted(where, where + LAGS, "right") - 1 - np.arange(len(where))
        band = Band(len(where), max(int(reach.max()), 1))
        # [d, r]: the overlap of two holes d apart, when r rows follow the later one
        shifted = lagged(np.concatenate((polynomial, np.zeros(LAGS + 1))), LAGS + 1)[:, ::-1]
        overlaps = np.cumsum(shifted * polynomial, axis=1)
        later = where[band.partner]
        normal = overlaps[
            np.minimum(later - where[:, None], LAGS + 1), np.minimum(len(y) - 1 - later, LAGS)
        ]
        normal[:, 0] += 1e-6
        residual = np.concatenate((self._residual(y, forcing, a), np.zeros(LAGS)))
        gradient = np.correlate(residual, polynomial, "valid")[where]
        filled = y.copy()
        filled[where] -= band.solve(normal, gradient).solution
        return filled


def interpolated(y: Floats, holes: Bools) -> Floats:
    if not holes.any():
        return y
    if holes.all():
        return np.zeros(len(y))
    index = np.arange(len(y))
    return np.asarray(np.interp(index, index[~holes], y[~holes]))


def despiked(y: Floats, limit: float) -> Floats:
    """`y`, with the running median in place of each sample that is over `limit` from it."""
    if len(y) < 5:
        return y
    median = running_median(y)
    return np.where(np.abs(y - median) > limit, median, y)


def running_median(y: Floats) -> Floats:
    """Of five samples, by comparisons alone: several times faster than sorting."""
    padded = np.concatenate((y[2:0:-1], y, y[-2:-4:-1]))
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), y))


def _recent_count(flags: Bools, span: int) -> Floats:
    return np.convolve(flags.astype(float), np.ones(span))[: len(flags)]


def _after_long_gap(missing: Bools) -> Bools:
    """Rows with a lag in a gap too long to be filled."""
    if np.count_nonzero(missing) < LAGS:
        return np.zeros_like(missing)
    return _recent_count(_recent_count(missing, LAGS) == LAGS, LAGS + 1) > 0


def _inside_long_gap(missing: Bools) -> Bools:
    return _after_long_gap(missing) & missing
