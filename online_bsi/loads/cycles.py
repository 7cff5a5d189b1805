"""Gives a named load with many states, such as a washer, the energy of its whole cycle.

A load's *excess* is the meter's rise over its level before the run, less the other named loads.
The load gets that excess, clipped to its range. For a load with two states, the range is just the
size of its switches. It is wider only if the typical run strays from that size more often than the
rest of the home could make it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..filtering.compiled import kernel, step
from ..linalg import Floats, Ints
from .named import LAG, Size

LONGEST_PAUSE = 15  # samples. A state from a plug's power flickers, so such runs make one profile.
_SHARES = (np.arange(20) + 0.5) / 20  # of a run's time, at which its excess is kept
_LOW = 2  # the place among those of a range's low end, which is clear of the lag
_HEADROOM = 1.05  # over a machine's highest state, for the mains voltage
_ODDS = 1.3  # times as often as the rest of the home strays so far
_MARGIN = 0.02  # of a run's time, beyond that
_SPIKE = 3.0  # readings, which another load's inrush may take
_UNSEEN = 3.0  # readings of the home, which are taken to stray any distance
_LARGE = 2.0  # times the meter's mean. A smaller stray needs several runs, as lights come and go.
_YOUNG_METER = 64  # readings of the home; with so few, its mean may be half of the true one
_CALIBRATION = 0.04  # of a size, by which two meters may differ
_LONE_RUN = 0.15  # of a size, by which one run may differ from the load's others
_VARYING = 0.1  # of a mean, by which the range may cut a varying load's power wrongly

# The columns of the table that `share` keeps for each load
_LOW_END, _HIGH_END, _MEAN, _WAS_ON, _BEFORE, _RECENT = range(6)
_MEMORY = LAG + 1  # readings; at least one is clear of a state's lead or lag
COLUMNS = _RECENT + _MEMORY


class Profile(NamedTuple):
    """One run's excess, with no regard to its order in time."""

    quantiles: Floats
    length: int

    @staticmethod
    def of(excess: Floats) -> "Profile":
        ordered = np.sort(excess[excess == excess])
        if not len(ordered):
            return Profile(np.zeros(len(_SHARES)), 0)
        return Profile(ordered[(_SHARES * len(ordered)).astype(np.int64)].clip(0), len(ordered))


class Cycle(NamedTuple):
    """The range of a load's power while it is on, and its mean."""

    low: float
    high: float
    mean: float
    std: float  # of the mean

    @property
    def varies(self) -> bool:
        return self.high > self.low


def fitted_cycle(size: Size, runs: Sequence[Profile], readings: Floats, floor: float) -> Cycle:
    """Returns a load's cycle, from the `size` of its switches and a sample of the meter."""
    runs, steady = [run for run in runs if run.length], size.shown
    if not (runs and len(readings)):
        return Cycle(steady, steady, steady, size.std)
    quantiles = np.array([run.quantiles for run in runs])
    lengths = np.array([run.length for run in runs], float)
    typical = _weighted_medians(quantiles, np.sqrt(lengths))

    distances = np.abs(typical - steady)
    as_far = len(readings) - np.sort(readings - floor).searchsorted(distances)
    by_chance = (as_far + _UNSEEN) / (len(readings) + _UNSEEN)
    large = _LARGE * readings.mean() * (1 + _YOUNG_METER / len(readings))
    doubt = (distances < large) / len(runs)
    observed = np.where(typical > steady, 1 - _SHARES, _SHARES)
    if not np.any(observed > _ODDS * by_chance + _MARGIN + doubt + _SPIKE / lengths.sum()):
        # The switches and the runs are two measures of one size.
        gap = np.median(typical) - steady if size.shows else typical.mean()
        relative = math.hypot(_CALIBRATION, _LONE_RUN / len(runs))
        std = math.hypot(size.std, size.scatter / 2, gap, relative * steady)
        return Cycle(steady, steady, steady, std)

    energies = typical.cumsum()
    low, top = typical.item(_LOW), typical.item(energies.searchsorted(energies[-1] / 2))
    high = max(_HEADROOM * top, low, steady)
    means = quantiles.clip(low, high).mean(axis=1)
    mean = float(np.average(means, weights=lengths))
    # Other loads put about as much into the range while this one runs as they do at other times.
    mistaken = float((readings - floor).clip(0, high - low).mean())
    return Cycle(low, high, mean, math.hypot(mistaken / 2, _VARYING * mean))


def _weighted_medians(values: Floats, weights: Floats) -> Floats:
    """Returns the weighted median of each column."""
    order = values.argsort(axis=0, kind="stable")
    below, columns = weights[order].cumsum(axis=0), np.arange(values.shape[1])
    return np.asarray(values[order[(below >= below[-1] / 2).argmax(axis=0), columns], columns])


def new_rows(count: int) -> Floats:
    """Returns rows of the table for loads that have seen no reading."""
    rows = np.zeros((count, COLUMNS))
    rows[:, _BEFORE:] = np.inf
    return rows


def set_range(row: Floats, cycle: Cycle) -> None:
    row[_LOW_END], row[_HIGH_END], row[_MEAN] = cycle.low, cycle.high, cycle.mean


def order_of(table: Floats) -> Ints:
    """Returns the rows in the order in which they take their shares: the largest mean first."""
    return np.argsort(-table[:, _MEAN], kind="stable")


@kernel
def share(
    y: Floats, floor: Floats, on: Floats, table: Floats, order: Ints, parts: Floats, excess: Floats
) -> None:
    """Fills `parts` and `excess`, which are (loads, N) like `on`, and updates the `table`.

    The excess is NaN in a run that began before the first reading.
    """
    for i in range(len(y)):
        rest = y[i]
        for k in range(len(table)):
            parts[k, i], excess[k, i] = table[k, _LOW_END] * on[k, i], math.nan
            rest -= parts[k, i]
        if math.isnan(rest):
            continue
        for k in order:
            load = table[k]
            if on[k, i] and not load[_WAS_ON]:
                least, most = _extremes(load)
                load[_BEFORE] = max(least, min(floor[i], most)) if least < math.inf else math.nan
            load[_WAS_ON] = on[k, i]
            if on[k, i] and rest > load[_BEFORE]:
                extra = min(rest - load[_BEFORE], load[_HIGH_END] - load[_LOW_END])
                parts[k, i] += extra
                rest -= extra
        for k in range(len(table)):
            load, own = table[k], rest + parts[k, i]
            for column in range(_RECENT, COLUMNS - 1):
                load[column] = load[column + 1]
            load[COLUMNS - 1] = own
            if on[k, i]:
                # Another load that was on before the run may have stopped since.
                lower = max(_extremes(load)[1], floor[i])
                if lower < load[_BEFORE]:
                    load[_BEFORE] = lower
                excess[k, i] = own - load[_BEFORE]


@step
def _extremes(load: Floats) -> tuple[float, float]:
    """Returns the least and the most of the recent readings, less the other named loads."""
    least, most = math.inf, -math.inf
    for value in load[_RECENT:]:
        least, most = min(least, value), max(most, value)
    return least, most
