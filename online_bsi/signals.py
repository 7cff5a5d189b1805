"""Statistics of a signal that need no model. A missing sample is NaN."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .linalg import Bools, Floats, Ints

_SMALLEST_SCALE = 1e-100
# A standardised sample is cut off here, so that its square cannot swamp all the others.
LARGEST_STANDARDISED = 1e8


class Units(NamedTuple):
    """`y = centre + scale * standardised`. Fitting in these makes every tolerance unit-free."""

    centre: float
    scale: float

    def standardised(self, y: Floats) -> Floats:
        limit = LARGEST_STANDARDISED * abs(self.scale)
        return np.asarray((y - self.centre).clip(-limit, limit) / self.scale)

    def restored(self, standardised: Floats) -> Floats:
        return self.centre + self.scale * standardised

    @staticmethod
    def of(y: Floats, at_rest: bool = False) -> "Units":
        """Returns the median and a trimmed rms, so that one wild sample cannot set the scale."""
        ordered = np.sort(y[~np.isnan(y)])
        centre = 0.0 if at_rest else float(ordered[len(ordered) // 2])
        for trimmed in (1 + len(ordered) // 50, 0):
            body = ordered[trimmed : len(ordered) - trimmed] - centre
            peak = float(np.abs(body).max(initial=0.0))
            if peak > _SMALLEST_SCALE:
                return Units(centre, peak * math.sqrt(np.mean((body / peak) ** 2)))
        return Units(centre, abs(centre) if abs(centre) > _SMALLEST_SCALE else 1.0)


def count_present(y: Floats) -> int:
    return int(np.count_nonzero(~np.isnan(y)))


def interpolated(y: Floats, holes: Bools) -> Floats:
    if not holes.any():
        return y
    if holes.all():
        return np.zeros(len(y))
    index = np.arange(len(y))
    return np.asarray(np.interp(index, index[~holes], y[~holes]))


def latest_present(missing: Bools) -> Ints:
    """Returns, for each sample, the index of the last one that is not missing, or 0."""
    return np.maximum.accumulate(np.arange(len(missing)) * ~missing)


def held_repeats(
    y: Floats, period: int, before: float = math.nan, age: int = 0
) -> tuple[Bools, int]:
    """Flags the samples at which a sensor that reads every `period` samples is only repeated.

    Also returns the last value's age, which is the samples since it appeared. `before` is the
    sample before `y`, and `age` its age.
    """
    index, is_new = np.arange(len(y)), y != np.append(before, y[:-1])
    ages = index - np.maximum.accumulate(np.where(is_new, index, -age - 1))
    # A reading may come late, so a repeat counts as one only from the second period on.
    return (ages > 0) & ((ages % period > 0) | (ages < 2 * period)), int(ages[-1])


def running_median(y: Floats) -> Floats:
    """Returns the median of each five samples. Comparisons are much faster than sorting."""
    padded = np.concatenate((y[2:0:-1], y, y[-2:-4:-1]))
    a, b, c, d = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), y))


def changes(z: Floats) -> Floats:
    """Returns the sizes of a standardised signal's changes, where it changes at all."""
    sizes = np.abs(np.diff(z))
    return np.asarray(sizes[sizes > 1e-9])


def gross_spikes(z: Floats, resolution: float, longest: int) -> Bools:
    """Flags the spikes, of up to `longest` samples, that would mislead every start of a search.

    `z` is standardised and has no holes. Lesser spikes are left for the model to find.
    """
    size = np.abs(z - median_filter(z, 2 * longest + 1, mode="nearest"))
    rank = len(size) * 9 // 10
    typical = np.partition(size, rank)[rank]
    return np.asarray(size > max(8 * typical, 4 * resolution, 0.1))


def within(instants: list[int], start: int, end: int) -> list[int]:
    """Returns those of the sorted `instants` that are after `start` and before `end`."""
    return instants[bisect_right(instants, start) : bisect_left(instants, end)]


def distance_to(instants: list[int], at: int) -> float:
    """Returns the distance from `at` to the nearest of the sorted `instants`."""
    place = bisect_left(instants, at)
    neighbours = instants[max(place - 1, 0) : place + 1]
    return min((abs(at - other) for other in neighbours), default=math.inf)


def near(instants: Ints, length: int, before: int, after: int) -> Bools:
    """Flags those of `length` rows that lie from `before` an instant up to `after` it."""
    opened = np.bincount(np.clip(instants - before, 0, length), minlength=length + 1)
    closed = np.bincount(np.clip(instants + after, 0, length), minlength=length + 1)
    return np.cumsum(opened - closed)[:length] > 0
