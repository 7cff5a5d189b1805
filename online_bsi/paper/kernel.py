"""The stable-spline prior on the response.

It is diagonal in the right coordinates. With `K[i, j] = β^max(i, j)`, the response is the
reversed cumulative sum of independent *increments* of variance `β^k (1 - β)`, the last `β^n`.
The estimator works with those increments, so `K` is never formed or inverted.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..linalg import Floats, total

LOG_DECAY_RANGE = (math.log(1e-3), math.log(0.9999))  # of β
_LOG_VARIANCE_FLOOR = -200.0  # keeps products clear of subnormal numbers, which are slow


def to_taps(increments: Floats) -> Floats:
    return np.cumsum(increments[::-1], axis=0)[::-1]


def to_increments(taps: Floats) -> Floats:
    return -np.diff(taps, append=0.0)


@cache
def tap_map(n: int) -> Floats:
    """Returns the matrix for which `taps = tap_map(n) @ increments`."""
    return np.triu(np.ones((n, n)))


@cache
def step_map(n: int) -> Floats:
    """Returns the matrix for which `cumsum(taps) = step_map(n) @ increments`."""
    return np.cumsum(tap_map(n), axis=0)


def through_steps(matrix: Floats) -> Floats:
    """Returns `step_map @ matrix @ step_map`, for a symmetric matrix."""
    if len(matrix) <= 200:  # For a larger one, running sums are quicker than products.
        return np.asarray(step_map(len(matrix)) @ matrix @ step_map(len(matrix)))
    return to_taps(to_taps(matrix).cumsum(axis=0).T).cumsum(axis=0)


@cache
def _orders(size: int) -> Floats:
    return np.arange(1.0, size + 1)


@cache
def _powers(size: int) -> Floats:
    return np.array([_orders(size) ** power for power in range(3)])


@dataclass(frozen=True)
class Kernel:
    """`λ K(β)`, under which the increments are independent, with a geometric variance."""

    size: int
    log_scale: float  # log λ
    log_decay: float  # log β

    def log_variances(self) -> Floats:
        logs = self._log_shape(self.log_decay) + self.log_scale
        return np.maximum(logs, _LOG_VARIANCE_FLOOR)

    def _log_shape(self, log_decay: float) -> Floats:
        logs = _orders(self.size) * log_decay
        logs[:-1] += math.log(-math.expm1(log_decay))
        return logs

    def refitted(self, ratios: Floats) -> "Kernel":
        """Minimises `log det K + tr(K⁻¹ M)` over λ and β: Theorem 1's third update.

        `ratios` are the posterior second moments over this prior's variances, so they cannot
        underflow. λ has a closed form given β, and β is found by damped Newton steps.
        """
        size, start = self.size, self._log_shape(self.log_decay)
        log_decay, sums = self.log_decay, (_powers(size) @ ratios).tolist()
        last, cost, reach = float(ratios[-1]), size * math.log(sums[0]), 10.0 / size
        for _ in range(50):
            step, promised = self._newton_step(log_decay, sums, last)
            trial = log_decay + min(max(step, -reach), reach)
            trial = min(max(trial, LOG_DECAY_RANGE[0]), LOG_DECAY_RANGE[1])
            if abs(trial - log_decay) * size < 1e-6:
                break
            change = start - self._log_shape(trial)
            weights = ratios * np.exp(change)
            trial_sums = (_powers(size) @ weights).tolist()
            trial_cost = size * math.log(trial_sums[0]) - total(change)
            if trial_cost > cost:
                reach = abs(trial - log_decay) / 2
                continue
            log_decay, sums, last, cost = trial, trial_sums, float(weights[-1]), trial_cost
            if promised < 1e-2:  # Newton's next gain would be about the square of this
                break
        return Kernel(size, self.log_scale + math.log(sums[0] / size), log_decay)

    def _newton_step(self, log_decay: float, sums: list[float], last: float) -> tuple[float, float]:
        """Returns a step in log β and its gain. `sums` are the weights' moments 0, 1 and 2."""
        size, last = self.size, last / sums[0]
        # The log variances' slopes are the orders; the spline's last is steeper by `odds`.
        odds = 1.0 / math.expm1(-log_decay)
        mean = sums[1] / sums[0] + last * odds
        square = sums[2] / sums[0] + last * odds * (2 * size + odds)
        curvature = size * (square - mean**2) + odds * (1 + odds) * max(1.0 - size * last, 0.0)
        slope = size * mean - size * (size + 1) / 2 - odds
        step = slope / max(curvature, 1e-9)
        return step, step * slope / 2
