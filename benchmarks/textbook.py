"""The error of the published levels in the sensor's own units, on lags with one flaw each.

    python benchmarks/textbook.py [RIGS_PER_FLAW]

Every estimator sees the output and the switches. No gain or offset is fitted before scoring.
A rig's error is that of its worst level, read at the level's last sample, as a share of a step.
"""

import sys
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from online_bsi import OnlineBlindIdentifier, identify

FLAWS = (
    "none",
    "rises quicker than falls",
    "drift",
    "a single step test",
    "two lags",
    "a short first level",
    "a start in mid-transient",
    "coarse quantisation",
    "coloured noise",
)
RIGS_PER_FLAW = 10


class Rig(NamedTuple):
    y: np.ndarray
    u: np.ndarray
    """The value that the sensor would settle to, at each sample."""
    switches: list[int]
    step: float
    """The mean size of the input's steps."""

    @property
    def ends(self):
        """The last sample of each level."""
        return np.array([*self.switches, len(self.y)]) - 1


class Errors(NamedTuple):
    batch: float
    live: float
    oracle: float


def lag(u, time_constant, start=None):
    """Returns a first-order lag's output. It is settled at `u[0]` unless `start` is given."""
    pole = np.exp(-1 / time_constant)
    before = u[0] if start is None else start
    return lfilter([1 - pole], [1, -pole], u, zi=[pole * before])[0]


def unequal_lag(u, rise_time_constant, fall_time_constant):
    """Returns the output of a settled lag whose time constant depends on its direction."""
    y = [u[0]]
    for target in u:
        time_constant = rise_time_constant if target > y[-1] else fall_time_constant
        y.append(target + (y[-1] - target) * np.exp(-1 / time_constant))
    return np.array(y[1:])


def draw_rig(flaw, seed):
    """Returns a lag of 10 to 60 samples, whose levels last 2 to 5 time constants each."""
    rng = np.random.default_rng([FLAWS.index(flaw), seed])
    time_constant, size = 10 * 6 ** rng.random(), 10 ** rng.uniform(0, 2)
    count = 2 if flaw == "a single step test" else rng.integers(5, 10)
    lengths = np.ceil(time_constant * rng.uniform(2, 5, count)).astype(int)
    if flaw == "a single step test":
        lengths = np.array([rng.integers(5, 40), 2 * lengths[1]])
    if flaw == "a short first level":
        lengths[0] = rng.integers(1, 6)
    steps = size * rng.uniform(0.7, 1.3, count - 1) * (-1) ** np.arange(count - 1)
    u = np.repeat(rng.uniform(-20, 100) + np.append(0, steps.cumsum()), lengths)

    dead_time = rng.integers(0, time_constant // 5 + 1)
    delayed = u[np.maximum(np.arange(len(u)) - dead_time, 0)]
    y = lag(delayed, time_constant)
    noise = rng.normal(0, size * 10 ** rng.uniform(-3, -1.7), len(u))
    if flaw == "rises quicker than falls":
        y = unequal_lag(delayed, time_constant, time_constant * rng.uniform(1.1, 1.3))
    elif flaw == "drift":
        drift = np.linspace(0, size * rng.uniform(0.04, 0.12), len(u)) * rng.choice([-1, 1])
        y, u = y + drift, u + drift
    elif flaw == "two lags":
        y = lag(y, time_constant * rng.uniform(0.1, 0.4))
    elif flaw == "a start in mid-transient":
        y = lag(delayed, time_constant, start=u[0] + size * rng.uniform(0.3, 1))
    elif flaw == "coloured noise":
        noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)
    y = y + noise
    if flaw == "coarse quantisation":
        quantum = size / rng.uniform(10, 25)
        y = quantum * np.round(y / quantum)
    return Rig(y, u, lengths.cumsum()[:-1].tolist(), float(np.abs(steps).mean()))


def oracle_levels(y, switches):
    """Returns the levels of one lag with a delay, by dense least squares on the whole record.

    The record starts settled, unless a free initial state at least halves the squared error.
    """
    since_switch = np.arange(1, len(y) + 1)[:, None] - np.array(switches)

    def solve(time_constant, delay, free_start):
        columns = [np.ones(len(y)), -np.expm1(-(since_switch - delay).clip(0) / time_constant)]
        if free_start:
            columns.append(np.exp(-np.arange(len(y)) / time_constant))
        design = np.column_stack(columns)
        weights = np.linalg.lstsq(design, y)[0]
        return weights[: len(switches) + 1].cumsum(), design @ weights - y

    def search(free_start):
        guess = len(y) / (len(switches) + 1) / 4
        best = least_squares(
            lambda times: solve(*times, free_start)[1], [guess, 1.5], bounds=([0.1, 0], len(y))
        )
        return best.cost, solve(*best.x, free_start)[0]

    (settled_cost, settled), (free_cost, free) = search(False), search(True)
    return free if free_cost < settled_cost / 2 else settled


def live_levels(y, switches):
    """Returns a stream's `level` at the last sample of each level."""
    model, levels = OnlineBlindIdentifier(), []
    for start, end in pairwise([0, *switches, len(y)]):
        model.mark_switch(start)
        model.learn_many(y[start:end])
        levels.append(model.level)
    return np.array(levels)


def errors(rig):
    """Returns each estimator's error in its worst level, as a share of a step."""
    found = (
        identify(rig.y, rig.switches).u[rig.ends],
        live_levels(rig.y, rig.switches),
        oracle_levels(rig.y, rig.switches),
    )
    return Errors(*(np.abs(levels - rig.u[rig.ends]).max() / rig.step for levels in found))


def show(name, table):
    cells = (f"{column.mean():.1%} | {column.max():.1%}" for column in np.transpose(table))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(rigs_per_flaw=RIGS_PER_FLAW):
    print("| Flaw | `identify`: mean | worst | Live: mean | worst | Least squares: mean | worst |")
    print("|---" * 7 + "|")
    everything = []
    for flaw in FLAWS:
        table = [errors(draw_rig(flaw, seed)) for seed in range(rigs_per_flaw)]
        show(flaw, table)
        everything += table
    show("all", everything)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
