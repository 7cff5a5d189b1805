"""The level of a prompt sensor between two switches, and its step across one.

A prompt sensor, such as a power meter, answers within a sample. So a level is simply the mean of
its segment, and cannot leave the range of the samples.
"""

import math
from typing import NamedTuple

import numpy as np

from .linalg import Bools, Floats

# A sample is an outlier beyond this many times the upper quartile of the segment's deviations.
_OUTLIER = 6.0


class Segment(NamedTuple):
    """Its numbers are NaN if it has no sample."""

    level: float
    variance: float  # of the level
    scatter: float  # the samples' standard deviation
    outliers: Bools

    @staticmethod
    def of(y: Floats, min_step: float = 0.0) -> "Segment":
        """Averages `y` without an inrush or a few spikes. Those under `min_step` stay in."""
        ordered = np.sort(y)
        count = int(ordered.searchsorted(np.nan))
        if not count:
            return Segment(math.nan, math.nan, math.nan, np.zeros(len(y), bool))
        median = float(ordered[count // 2])
        deviations = y - median
        sizes, quartile = np.abs(deviations), (count - 1) * 3 // 4
        outliers = sizes > max(_OUTLIER * np.partition(sizes, quartile)[quartile], min_step)
        # Frequent bursts are how the load runs, as with a coffee maker, and hold its energy.
        bursts = np.count_nonzero(outliers[1:] > outliers[:-1]) + outliers[0]
        if bursts >= 3 and np.count_nonzero(outliers) > 0.02 * count:
            outliers[:] = False
        kept = deviations[~(outliers | np.isnan(deviations))]
        mean = float(kept.sum()) / len(kept)
        kept -= mean
        power = float(kept @ kept)
        # Correlated noise is worth fewer samples.
        pole = min(max(float(kept[1:] @ kept[:-1]) / (power + 1e-300), 0.0), 0.999)
        independent = max(len(kept) * (1 - pole) / (1 + pole), 1.0)
        variance = power / max(len(kept) - 1, 1)
        return Segment(median + mean, variance / independent, math.sqrt(variance), outliers)


class Edge(NamedTuple):
    """The segments on the two sides of a switch."""

    old: Segment
    new: Segment

    @staticmethod
    def of(y: Floats, before: int, at: int, after: int, reach: int, min_step: float) -> "Edge":
        """Measures the switch `at`, whose neighbours are `before` and `after`.

        Each side has `reach` samples, or all of its segment if those are missing. A load may
        drift over a long run, and a stream cannot wait for the run's end.
        """
        old = Segment.of(y[max(before, at - reach) : at], min_step)
        new = Segment.of(y[at : min(after, at + reach)], min_step)
        return Edge(
            Segment.of(y[before:at], min_step) if math.isnan(old.level) else old,
            Segment.of(y[at:after], min_step) if math.isnan(new.level) else new,
        )

    @property
    def step(self) -> float:
        return self.new.level - self.old.level

    @property
    def std(self) -> float:
        return math.sqrt(self.old.variance + self.new.variance)
