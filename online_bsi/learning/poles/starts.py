"""Where the pole form's cold fits start: the best few of a grid of responses."""

import math
from dataclasses import replace

import numpy as np

from ...filtering.likelihood import innovation_sums
from ...filtering.model import SPIKE
from ...linalg import Ints
from .objective import Problem
from .parameters import AT, Hyperparameters, Setting

_NOISES = [AT.sensor_noise, AT.input_noise, AT.disturbance]
_Shape = tuple[float, float, float]  # a time, a ringing and a delay


def grid_starts(problem: Problem, path: Ints, classes: int, count: int) -> list[Hyperparameters]:
    """Returns the best of each of `count` families, with its noises scaled to its innovations."""
    y = problem.series.y[~np.isnan(problem.series.y) & (path & SPIKE == 0)]
    base = Hyperparameters.at_prior_mean(classes)
    white = max(np.diff(y, 2).std() / math.sqrt(6), 1e-4)
    base.values[_NOISES], base.values[AT.class_spread :] = np.log([white, 0.1, 0.1]), -1.0

    families = _families(problem.setting)
    time, ringing, delay = np.concatenate(families).T
    rows = np.tile(base.values, (len(time), 1))
    rows[:, AT.time], rows[:, AT.ringing] = np.log(time), np.log(ringing)
    rows[:, AT.delay] = np.minimum(delay, max(problem.setting.n - 2, 0))
    # A system that is slow beside its switching shows only a part of each step.
    rows[:, AT.level_spread] = np.log1p(time / problem.setting.dwell)

    squares, logs, _ = innovation_sums(problem.filter(base, path, rows))
    log_scales = np.log(squares / len(y) + 1e-9)
    rows[:, _NOISES] += 0.5 * log_scales[:, None]
    family_of = np.arange(len(families)).repeat([len(family) for family in families])
    winners: dict[int, Hyperparameters] = {}
    for place in np.argsort(len(y) * log_scales + logs, kind="stable"):
        winners.setdefault(family_of[place], replace(base, values=rows[place]))
    return list(winners.values())[:count]


def _families(setting: Setting) -> list[list[_Shape]]:
    """Returns a family for each time constant, and one for long dead times."""
    n, dwell = setting.n, setting.dwell

    def with_delays(*sections: tuple[float, float]) -> list[_Shape]:
        return [
            (time, ringing, share * min(time**0.6 + 0.5, dwell / 3))
            for time, ringing in sections
            for share in (0.0, 0.4, 1.0, 2.0)
        ]

    # Each time is tried nearly as a first-order lag, and just past critical damping.
    times = np.geomspace(0.7, max(4 * dwell, 20), 6).tolist()
    families = [with_delays((time, 0.05), (time, 0.3)) for time in times]
    # A quick system may still have a long dead time, as in a pipe. One as long as a level would
    # fit as well as none.
    longest = min(n, 0.75 * dwell)
    families.append([(3.0, 0.05, longest * k / 13) for k in range(1, 13)])
    return families
