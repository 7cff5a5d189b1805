"""Where the pole form's cold fits start: the best few of a grid of responses."""

import math
from dataclasses import replace

import numpy as np

from ..linalg import Floats, Ints, inverse_and_logdet, lagged
from ..statespace.model import SPIKE
from . import parameters as p
from .likelihood import sums_of
from .parameters import PRIOR_MEAN, Hyperparameters
from .scoring import Problem

_TIMES = np.linspace(0, 1, 6)  # between the logarithms of the quickest and the slowest
_DELAYS = np.array([0.0, 0.4, 1.0, 2.0])  # times what a system that slow might have
_RINGING = (0.05, 0.3)  # about first order, and just past critical damping
_NOISES = [p.SENSOR, p.INPUT, p.DISTURBANCE]


def grid_starts(problem: Problem, path: Ints, classes: int, count: int) -> list[Hyperparameters]:
    """Each with another time constant, and with its noises scaled to its own innovations."""
    dwell, n = problem.setting.dwell, problem.setting.n
    y = problem.series.y[~np.isnan(problem.series.y) & (path & SPIKE == 0)]
    base = Hyperparameters(PRIOR_MEAN, classes).with_classes(classes)
    base.values[_NOISES] = np.log([max(np.diff(y, 2).std() / math.sqrt(6), 1e-4), 0.1, 0.1])
    base.values[p.SPREADS :] = -1.0

    shapes = [[(time, r) for r in _RINGING] for time in 0.7 * (max(4 * dwell, 20) / 0.7) ** _TIMES]
    if resonance := problem.may_ring and _resonance(y):
        time, ringing = resonance
        shapes.append([resonance, (time * 3, ringing / 9)])
    grid = np.tile(base.values, (len(shapes), len(_RINGING), len(_DELAYS), 1))
    time, ringing = np.transpose(shapes, (2, 0, 1))[..., None]
    grid[..., p.TIME], grid[..., p.RINGING] = np.log(time), np.log(ringing)
    grid[..., p.DELAY] = np.minimum(_DELAYS * np.minimum(time**0.6 + 0.5, dwell / 3), max(n - 2, 0))
    grid[..., -1, p.DELAY] = np.maximum(grid[..., -1, p.DELAY], problem.onset)
    grid[..., p.SCALE] = np.log1p(time / dwell)

    rows = grid.reshape(-1, len(base.values))
    squares, logs, _ = sums_of(problem.bank(base, path, rows))
    factors = np.log(squares / len(y) + 1e-9)
    costs = np.fmin(len(y) * factors + logs, np.inf)
    rows[:, _NOISES] += 0.5 * factors[:, None]
    costs = costs.reshape(len(shapes), -1)
    winners = costs.argmin(axis=1) + np.arange(len(shapes)) * costs.shape[1]
    return [replace(base, values=rows[i]) for i in winners[costs.min(axis=1).argsort()[:count]]]


def _resonance(y: Floats) -> tuple[float, float] | None:
    """The time and the ringing of the least damped pair of poles in an autoregression."""
    order = min(8, len(y) // 6)
    past = lagged(np.diff(y), order + 1)
    gram = past.T @ past + 1e-9 * np.eye(order + 1) * len(y)
    a = inverse_and_logdet(gram[1:, 1:])[0] @ gram[1:, 0]
    s = np.log(np.roots(np.append(1.0, -a)) + 1e-300j)
    s = s[(s.imag > -2 * s.real) & (s.real < 0) & (s.imag < 2)]
    if not len(s):
        return None
    pole = s[s.real.argmax()]
    damping = max(-pole.real / abs(pole), 0.02)
    return 2 * damping / abs(pole), 1 / (4 * damping**2)
