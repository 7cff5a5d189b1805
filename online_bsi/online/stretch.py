"""The levels of a short stretch of samples, with the system held fixed."""

import math
from dataclasses import dataclass

import numpy as np

from ..inference.screening import TAIL, THRESHOLD, despiked, interpolated
from ..linalg import Floats, Ints, inverse_and_logdet, total
from ..reporting.system import System


@dataclass(frozen=True)
class LocalLevels:
    x: Floats
    covariance: Floats
    misfit: float  # the weighted mean square error
    system: System

    def level(self, column: int) -> float:
        return self.system.base + self.system.units.scale * float(self.x[column])

    def step(self, column: int) -> tuple[float, float]:
        """Into this column from the one before it, and its standard deviation."""
        (before, both), (_, after) = self.covariance[
            column - 1 : column + 1, column - 1 : column + 1
        ]
        step, scale = float(self.x[column] - self.x[column - 1]), self.system.units.scale
        variance = max(before + after - 2 * both, 0.0) + self.system.step_doubt * step * step
        return scale * step, scale * math.sqrt(variance)


class Stretch:
    """Samples from index `first` on, as the forcing that the input must explain."""

    def __init__(self, system: System, y: Floats, first: int) -> None:
        self.system, lags = system, len(system.a)
        self.times = np.arange(first, first + len(y))
        missing = np.isnan(y)
        self.weights = 1.0 - missing
        z = interpolated(system.units.standardised(y), missing)
        if lags:
            z = despiked(z, system.limit)
            self.weights[:lags] = 0.0
            z = np.convolve(z, np.concatenate(([1.0], -system.a)))[: len(y)]
        self.forcing = z - system.constant

    def levels(self, starts: Ints) -> LocalLevels:
        """Reweighted until an inrush or a spike no longer pulls on them."""
        system, prior = self.system, self.system.prior
        design = system.responses(starts, self.times)
        pull = system.sigma2 / (4 * prior.variance)
        weights, limit = self.weights, system.limit
        for _ in range(12):
            weighted = design.T * weights
            gram = weighted @ design
            gram.ravel()[:: len(gram) + 1] += pull + 1e-13 * total(gram.diagonal())
            inverse = inverse_and_logdet(gram)[0]
            x = inverse @ (weighted @ self.forcing + pull * prior.mean)
            errors = np.abs(self.forcing - design @ x) * self.weights
            if errors.max() <= system.limit and weights is self.weights:
                break
            limit = max(system.limit, 3 * float(np.median(errors)))
            tail = TAIL / THRESHOLD**2 * (limit / np.maximum(errors, limit)) ** 2
            updated = np.where(errors > limit, tail, self.weights)
            if np.abs(updated - weights).max() < 0.02:
                break
            weights = updated
        noise = system.sigma2 * (limit / system.limit) ** 2
        return LocalLevels(
            x, inverse * noise, float(weights @ errors**2 / max(total(weights), 1.0)), system
        )
