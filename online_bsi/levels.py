"""The prior on the input's levels: Gaussian, each correlated with the one before it.

A correlation near -1 is something that switches on and off, and near +1 a count that creeps.
Knowing it is what makes the level right in the first samples after a switch.
"""

import math
from dataclasses import dataclass

import numpy as np

from .linalg import Floats
from .subspaces import Subspace

_CORRELATIONS = np.tanh(np.linspace(-2.6, 1.3, 40))
_CORRELATIONS[np.argmin(np.abs(_CORRELATIONS))] = 0.0
_INNOVATIONS = 1 - _CORRELATIONS**2
_LOG_INNOVATIONS = np.log(_INNOVATIONS)
_SMALLEST_VARIANCE = 1e-14


def _cost(correlation: float) -> float:
    """The nats that a correlation must earn before it is believed; more for a strong one."""
    return 1.5 - math.log(1 - correlation**2) if correlation else 0.0


_COSTS = np.array([_cost(correlation) for correlation in _CORRELATIONS])


@dataclass(frozen=True)
class LevelPrior:
    mean: float
    variance: float
    correlation: float

    def scaled(self, factor: float) -> "LevelPrior":
        return LevelPrior(self.mean * factor, self.variance * factor**2, self.correlation)

    def add_to(self, precision: Floats, information: Floats, subspace: Subspace) -> None:
        """Add this prior's terms, in place, to a band and to its right-hand side."""
        precision[:, 0] += 1 / self.variance
        information += self.mean / self.variance
        if self.correlation and subspace.linked is not None:
            rho = self.correlation
            coupling = subspace.linked * (rho / ((1 - rho**2) * self.variance))
            precision[:-1, 1] -= coupling
            for end in (slice(None, -1), slice(1, None)):
                precision[end, 0] += rho * coupling
                information[end] += (rho - 1) * self.mean * coupling

    def expected_log_density(self, x: Floats, covariance: Floats, subspace: Subspace) -> float:
        """`E[log p(x)]` less its 2π term, and less the cost of a correlation."""
        spread = _Spread.about(self.mean, x, covariance, subspace)
        rho = self.correlation
        return -0.5 * (
            (spread.total + rho * (rho * spread.ends - 2 * spread.cross) / (1 - rho**2))
            / self.variance
            + len(x) * math.log(self.variance)
            + spread.links * math.log(1 - rho**2)
        ) - _cost(rho)

    def refitted(self, x: Floats, covariance: Floats, subspace: Subspace) -> "LevelPrior":
        """The best mean under the present correlation, then the best correlation and variance."""
        mean = 0.0
        if subspace.linked is not None:
            pull = self.correlation / (1 + self.correlation)
            mean = float(x.sum() - pull * (subspace.linked @ (x[:-1] + x[1:])))
            mean /= len(x) - 2 * pull * np.count_nonzero(subspace.linked)
        spread = _Spread.about(mean, x, covariance, subspace)
        rho = _CORRELATIONS
        squares = spread.total + rho * (rho * spread.ends - 2 * spread.cross) / _INNOVATIONS
        variances = np.maximum(squares / len(x), _SMALLEST_VARIANCE)
        costs = len(x) * np.log(variances) + spread.links * _LOG_INNOVATIONS + 2 * _COSTS
        best = int(costs.argmin())
        return LevelPrior(mean, float(variances[best]), float(rho[best]))


@dataclass(frozen=True)
class _Spread:
    """Expected sums of squares about a mean."""

    total: float  # over all levels
    ends: float  # over both ends of every link
    cross: float  # of the product across every link
    links: int

    @staticmethod
    def about(mean: float, x: Floats, covariance: Floats, subspace: Subspace) -> "_Spread":
        centred = x - mean
        squares = centred * centred + covariance[:, 0]
        linked = subspace.linked
        if linked is None:
            return _Spread(float(squares.sum()), 0.0, 0.0, 0)
        return _Spread(
            float(squares.sum()),
            float(linked @ (squares[:-1] + squares[1:])),
            float(linked @ (centred[:-1] * centred[1:] + covariance[:-1, 1])),
            int(np.count_nonzero(linked)),
        )
