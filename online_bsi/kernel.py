"""The stable-spline prior on the response, and the decaying prior on the lags.

Both are diagonal in the right coordinates. With `K[i, j] = β^max(i, j)`, the response is the
reversed cumulative sum of independent *increments* of variance `β^k (1 - β)`, the last `β^n`.
The estimator works with those increments, so `K` is never formed or inverted.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .linalg import Floats

LOG_DECAY_RANGE = (math.log(1e-3), math.log(0.9999))
_LOG_VARIANCE_FLOOR = -200.0  # keeps products clear of subnormal numbers, which are slow


def to_taps(increments: Floats) -> Floats:
    return np.cumsum(increments[::-1], axis=0)[::-1]


def to_increments(taps: Floats) -> Floats:
    return taps - np.append(taps[1:], 0.0)


@cache
def tap_map(n: int) -> Floats:
    """`taps = tap_map(n) @ increments`."""
    return np.triu(np.ones((n, n)))


@cache
def step_map(n: int) -> Floats:
    """`cumsum(taps) = step_map(n) @ increments`."""
    return np.cumsum(tap_map(n), axis=0)


@cache
def _orders(size: int) -> Floats:
    return np.arange(1.0, size + 1)


@dataclass(frozen=True)
class DecayPrior:
    """Independent zero-mean Gaussians whose variance decays geometrically."""

    size: int
    log_scale: float  # log λ
    log_decay: float  # log β
    spline: bool  # the stable spline's increments, or else plainly λ β^k

    def log_variances(self) -> Floats:
        logs = self._log_shape(self.log_decay) + self.log_scale
        return np.maximum(logs, _LOG_VARIANCE_FLOOR)

    def _log_shape(self, log_decay: float) -> Floats:
        logs = _orders(self.size) * log_decay
        if self.spline:
            logs[:-1] += math.log(-math.expm1(log_decay))
        return logs

    def refitted(self, ratios: Floats) -> "DecayPrior":
        """Minimise `log det K + tr(K⁻¹ M)` over λ and β: Theorem 1's third update.

        `ratios` are the posterior second moments over this prior's variances, so they cannot
        underflow. λ has a closed form given β, and β is found by damped Newton steps.
        """
        size, start = self.size, self._log_shape(self.log_decay)
        log_decay, weights, total = self.log_decay, ratios, float(ratios.sum())
        cost, reach = size * math.log(total), 10.0 / size
        for _ in range(50):
            step = min(max(self._newton_step(log_decay, weights / total), -reach), reach)
            trial = min(max(log_decay + step, LOG_DECAY_RANGE[0]), LOG_DECAY_RANGE[1])
            if abs(trial - log_decay) * size < 1e-6:
                break
            change = start - self._log_shape(trial)
            trial_weights = ratios * np.exp(change)
            trial_total = float(trial_weights.sum())
            trial_cost = size * math.log(trial_total) - float(change.sum())
            if trial_cost > cost:
                reach = abs(trial - log_decay) / 2
                continue
            gained = cost - trial_cost
            log_decay, weights, total, cost = trial, trial_weights, trial_total, trial_cost
            if gained < 1e-2:  # Newton's next gain would be about the square of this
                break
        return DecayPrior(size, self.log_scale + math.log(total / size), log_decay, self.spline)

    def _newton_step(self, log_decay: float, shares: Floats) -> float:
        slopes = _orders(self.size).copy()  # of the log variances, less a common term
        bend = 0.0
        if self.spline:
            odds = 1.0 / math.expm1(-log_decay)
            slopes[-1] += odds
            bend = odds * (1 + odds) * max(1.0 - self.size * shares[-1], 0.0)
        weighted = shares * slopes
        mean = float(weighted.sum())
        curvature = self.size * (float(weighted @ slopes) - mean**2) + bend
        return (self.size * mean - float(slopes.sum())) / max(curvature, 1e-9)
