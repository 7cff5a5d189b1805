"""The prior on the input's levels: Gaussian, each correlated with the one before it.

A correlation near -1 is something that switches on and off, and near +1 a count that creeps.
Knowing it is what makes the level right in the first samples after a switch.
"""

import math
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, total
from .subspaces import Subspace

# The correlation is chosen from this grid, which includes exactly 0.
_CORRELATIONS = np.tanh(np.linspace(-2.6, 1.3, 40))
_CORRELATIONS[np.argmin(np.abs(_CORRELATIONS))] = 0.0
_INNOVATIONS = 1 - _CORRELATIONS**2
_LOG_INNOVATIONS = np.log(_INNOVATIONS)


def _cost(correlation: float) -> float:
    """Returns the nats that a correlation must earn to be believed. A strong one costs more."""
    return 1.5 - math.log(1 - correlation**2) if correlation else 0.0


_DOUBLED_COSTS = np.array([2 * _cost(correlation) for correlation in _CORRELATIONS])
# For each correlation, the weights of a `LevelSums`'s three sums in the exponent.
_FORMS = (
    np.column_stack((_INNOVATIONS, _CORRELATIONS**2, -2 * _CORRELATIONS)) / _INNOVATIONS[:, None]
)


class LevelPrior(NamedTuple):
    mean: float
    variance: float
    correlation: float

    def scaled(self, factor: float) -> "LevelPrior":
        return LevelPrior(self.mean * factor, self.variance * factor**2, self.correlation)

    def add_to(self, precision: Floats, information: Floats, subspace: Subspace) -> None:
        """Adds this prior's terms, in place, to a band and to its right-hand side."""
        rho = self.correlation
        coupling = rho / ((1 - rho**2) * self.variance)
        precision[:, 0] += 1 / self.variance + rho * coupling * subspace.degrees
        precision[:-1, 1] -= coupling * subspace.links
        information += (
            self.mean / self.variance + (rho - 1) * self.mean * coupling * subspace.degrees
        )

    def expected_log_density(self, sums: "LevelSums") -> float:
        """Returns `E[log p(x)]`, less its 2π term and the cost of a correlation."""
        rho, (squares, ends, cross) = self.correlation, sums.about(self.mean)
        return -0.5 * (
            (squares + rho * (rho * ends - 2 * cross) / (1 - rho**2)) / self.variance
            + sums.size * math.log(self.variance)
            + sums.links * math.log(1 - rho**2)
        ) - _cost(rho)

    def refitted(self, sums: "LevelSums", centred: bool) -> "LevelPrior":
        """Maximises over the mean, unless it is `centred` on 0, and then over the other two."""
        pull = self.correlation / (1 + self.correlation)
        shift = -pull * sums.sum_of_ends / (sums.size - 2 * pull * sums.links)
        mean = 0.0 if centred else sums.mean + shift
        variances = _FORMS @ [value / sums.size for value in sums.about(mean)]
        np.maximum(variances, 1e-14, out=variances)
        costs = sums.size * np.log(variances) + sums.links * _LOG_INNOVATIONS + _DOUBLED_COSTS
        best = int(costs.argmin())
        return LevelPrior(mean, variances.item(best), _CORRELATIONS.item(best))


class LevelSums(NamedTuple):
    """The levels' sufficient statistics for the prior: expected sums about their own mean."""

    size: int
    links: int
    mean: float
    squares: float  # over all levels
    ends: float  # of squares, over both ends of every link
    cross: float  # of the product across every link
    sum_of_ends: float

    @staticmethod
    def of(x: Floats, covariance: Floats, subspace: Subspace) -> "LevelSums":
        mean = total(x) / len(x)
        centred = x - mean
        squares = centred * centred + covariance[:, 0]
        links, degrees = subspace.links, subspace.degrees
        return LevelSums(
            len(x),
            subspace.link_count,
            mean,
            total(squares),
            float(degrees.dot(squares)),
            float(links.dot(centred[:-1] * centred[1:] + covariance[:-1, 1])),
            float(degrees.dot(centred)),
        )

    def scaled(self, factor: float) -> "LevelSums":
        size, links, mean, squares, ends, cross, sum_of_ends = self
        square = factor * factor
        moments = (squares * square, ends * square, cross * square)
        return LevelSums(size, links, mean * factor, *moments, sum_of_ends * factor)

    def about(self, mean: float) -> tuple[float, float, float]:
        """Returns `squares`, `ends` and `cross` about another mean."""
        shift = self.mean - mean
        per_link = shift * (self.sum_of_ends + self.links * shift)
        return self.squares + self.size * shift**2, self.ends + 2 * per_link, self.cross + per_link
