"""The prior on the input's levels: Gaussian, each correlated with the one before it.

A correlation near -1 is something that switches on and off, and near +1 a count that creeps.
Knowing it is what makes the level right in the first samples after a switch.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, total
from .subspaces import Subspace

_CORRELATIONS = np.tanh(np.linspace(-2.6, 1.3, 40))
_CORRELATIONS[np.argmin(np.abs(_CORRELATIONS))] = 0.0
_INNOVATIONS = 1 - _CORRELATIONS**2
_LOG_INNOVATIONS = np.log(_INNOVATIONS)
_SMALLEST_VARIANCE = 1e-14


def _cost(correlation: float) -> float:
    """The nats that a correlation must earn before it is believed; more for a strong one."""
    return 1.5 - math.log(1 - correlation**2) if correlation else 0.0


_DOUBLED_COSTS = np.array([2 * _cost(correlation) for correlation in _CORRELATIONS])
# For each correlation, the weights of a `Spread`'s three sums in the exponent.
_FORMS = (
    np.column_stack((_INNOVATIONS, _CORRELATIONS**2, -2 * _CORRELATIONS)) / _INNOVATIONS[:, None]
)


@dataclass(frozen=True)
class LevelPrior:
    mean: float
    variance: float
    correlation: float

    def scaled(self, factor: float) -> "LevelPrior":
        return LevelPrior(self.mean * factor, self.variance * factor**2, self.correlation)

    def add_to(self, precision: Floats, information: Floats, subspace: Subspace) -> None:
        """Add this prior's terms, in place, to a band and to its right-hand side."""
        rho = self.correlation
        coupling = rho / ((1 - rho**2) * self.variance)
        precision[:, 0] += 1 / self.variance + rho * coupling * subspace.degrees
        precision[:-1, 1] -= coupling * subspace.links
        information += (
            self.mean / self.variance + (rho - 1) * self.mean * coupling * subspace.degrees
        )

    def expected_log_density(self, spread: "Spread") -> float:
        """`E[log p(x)]` less its 2π term, and less the cost of a correlation."""
        rho, (squares, ends, cross) = self.correlation, spread.about(self.mean)
        return -0.5 * (
            (squares + rho * (rho * ends - 2 * cross) / (1 - rho**2)) / self.variance
            + spread.size * math.log(self.variance)
            + spread.links * math.log(1 - rho**2)
        ) - _cost(rho)

    def refitted(self, spread: "Spread", centred: bool) -> "LevelPrior":
        """The best mean under the present correlation, then the best correlation and variance."""
        pull = self.correlation / (1 + self.correlation)
        shift = -pull * spread.sum_of_ends / (spread.size - 2 * pull * spread.links)
        mean = 0.0 if centred else spread.mean + shift
        variances = _FORMS @ [value / spread.size for value in spread.about(mean)]
        np.maximum(variances, _SMALLEST_VARIANCE, out=variances)
        costs = spread.size * np.log(variances) + spread.links * _LOG_INNOVATIONS + _DOUBLED_COSTS
        best = int(costs.argmin())
        return LevelPrior(mean, variances.item(best), _CORRELATIONS.item(best))


class Spread(NamedTuple):
    """The expected sums, about the levels' own mean, that are all the prior sees of them."""

    size: int
    links: int
    mean: float
    squares: float  # over all levels
    ends: float  # of squares, over both ends of every link
    cross: float  # of the product across every link
    sum_of_ends: float

    @staticmethod
    def of(x: Floats, covariance: Floats, subspace: Subspace) -> "Spread":
        mean = total(x) / len(x)
        centred = x - mean
        squares = centred * centred + covariance[:, 0]
        links, degrees = subspace.links, subspace.degrees
        return Spread(
            len(x),
            subspace.link_count,
            mean,
            total(squares),
            float(degrees.dot(squares)),
            float(links.dot(centred[:-1] * centred[1:] + covariance[:-1, 1])),
            float(degrees.dot(centred)),
        )

    def scaled(self, factor: float) -> "Spread":
        size, links, mean, squares, ends, cross, sum_of_ends = self
        square = factor * factor
        moments = (squares * square, ends * square, cross * square)
        return Spread(size, links, mean * factor, *moments, sum_of_ends * factor)

    def about(self, mean: float) -> tuple[float, float, float]:
        """`squares`, `ends` and `cross`, about another mean."""
        shift = self.mean - mean
        per_link = shift * (self.sum_of_ends + self.links * shift)
        return self.squares + self.size * shift**2, self.ends + 2 * per_link, self.cross + per_link
