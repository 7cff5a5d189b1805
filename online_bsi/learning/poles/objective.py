"""What the pole form maximises: the filter's likelihood, less the cost of its priors.

No real system is quite in the model. The likelihood then overstates what a long record shows, and
predicting one step ahead favours calling the whole signal noise. So two costs grow with the record:
the prior on whatever departs from a plain lag, and a price on coloured noise.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...filtering.model import SPIKE, Model, PathPrior
from ...filtering.series import Series
from ...filtering.smoother import PathFilter, Smoothed
from ...linalg import Floats, Ints
from ...signals import count_present
from .classes import path_prior_of
from .parameters import AT, Hyperparameters, Setting, prior_column

_SAMPLES_PER_PRIOR = 500  # A departure pays its prior once more for each so many samples.
_HOLD = 4.0  # the precision of a held parameter's move from one refit to the next
# In a stream, warm refits with more room drift to a response that explains nothing.
_LEAST_LIVE_LAG_SHARE = -0.7
_MOST_LIVE_TRANSIENT = -1.2  # an error of 30%
# What known inputs leave may well be coloured noise. A small price on drift favours explaining it.
_DRIFT_PRICE = 0.027


@dataclass(frozen=True)
class Problem:
    """A series, and the terms on which it is fitted."""

    series: Series
    setting: Setting
    tolerance: float = 0.1  # nats; a smaller gain ends a search
    live: bool = False  # The series is a stream's window.
    previous: Floats | None = None  # the last refit's values
    residual: bool = False  # The series is what known inputs leave.

    @property
    def caution(self) -> float:
        """How many times a departure from a plain lag pays its prior."""
        return 1 + len(self.series.y) / _SAMPLES_PER_PRIOR

    def filter(self, hyper: Hyperparameters, path: Ints, rows: Floats) -> PathFilter:
        """Returns the filter along `path`, with a model for each row of values."""
        return PathFilter(hyper.models(self.setting, rows), self.series, path)


class Penalty:
    """The negative log prior of a problem's `count` parameters, and their bounds."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.mean, self.std = prior_column("mean", count), prior_column("std", count)
        self.precision = np.where(prior_column("extra", count), problem.caution, 1) / self.std**2
        self.prices = prior_column("price", count) * count_present(problem.series.y)
        self.low, self.high = prior_column("low", count).copy(), prior_column("high", count).copy()
        self.high[AT.delay] = max(problem.setting.n - 2.0, 0.0)
        if problem.live:
            self.low[AT.lag_share] = _LEAST_LIVE_LAG_SHARE
            self.high[AT.transient] = _MOST_LIVE_TRANSIENT
        if problem.setting.plain:
            self.low[AT.lag_share] = self.high[AT.lag_share] = 0.0
            self.high[AT.ringing] = math.log(0.5)  # ζ = 0.7, which overshoots by 4%
        if problem.residual:
            self._for_residual(len(problem.series.y))
        self.hold, self.previous = np.zeros(count), np.zeros(count)
        if problem.previous is not None:
            self.hold = _HOLD * prior_column("held", count)
            self.previous[: AT.class_spread] = problem.previous[: AT.class_spread]

    def _for_residual(self, length: int) -> None:
        """The disturbance becomes a drift that outlasts the record, and the noise is steady."""
        self.mean, self.prices = self.mean.copy(), np.zeros(len(self.mean))
        self.mean[AT.input_noise], self.prices[AT.disturbance] = (
            math.log(0.1),
            _DRIFT_PRICE * length,
        )
        self.mean[AT.disturbance_time] = self.low[AT.disturbance_time] = math.log(length)
        self.mean[AT.disturbance], self.mean[AT.smoothing] = math.log(0.2), math.log(2.5 / length)
        # Noise that grew after a surprise would discount the very samples that show a gain.
        self.mean[AT.reaction] = self.low[AT.reaction] = self.high[AT.reaction] = -12.0

    def bounded(self, values: Floats) -> Floats:
        return np.minimum(np.maximum(values, self.low), self.high)

    def of(self, values: Floats) -> Floats:
        """Returns the cost of each row of values."""
        squares = (values - self.mean) ** 2 @ self.precision
        return np.asarray(0.5 * squares + np.exp(2 * values) @ self.prices)

    def with_hold(self, values: Floats) -> Floats:
        """Adds the cost of moving from the last refit, which is no part of the evidence."""
        return np.asarray(self.of(values) + 0.5 * (values - self.previous) ** 2 @ self.hold)

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns the gradient of `with_hold`, and the curvature of `of`."""
        coloured = self.prices * np.exp(2 * values)
        gradient = (values - self.mean) * self.precision + (values - self.previous) * self.hold
        return gradient + 2 * coloured, self.precision + 4 * coloured


@dataclass(frozen=True)
class Candidate:
    """Hyperparameters and a path, and how well they explain a problem's series."""

    problem: Problem
    hyper: Hyperparameters
    path: Ints
    log_likelihood: float = -math.inf  # given the path, and without its 2π term
    information: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # with the prior's
    prior_cost: float = 0.0  # the penalty, and Laplace's charge for the parameters' freedom
    n_iter: int = 0
    converged: bool = False

    @cached_property
    def model(self) -> Model:
        return self.hyper.model(self.problem.setting)

    @cached_property
    def _path_prior_and_cost(self) -> tuple[PathPrior, float]:
        return path_prior_of(self.path, self.problem.series.marks, self.hyper.classes)

    @property
    def path_prior(self) -> PathPrior:
        return self._path_prior_and_cost[0]

    @property
    def spike_cost(self) -> float:
        """What the prior on paths charges for this one's spikes, in nats."""
        without = path_prior_of(self.path & ~SPIKE, self.problem.series.marks, self.hyper.classes)
        return self._path_prior_and_cost[1] - without[1]

    def filter(self) -> PathFilter:
        return self.problem.filter(self.hyper, self.path, self.hyper.values[None])

    @cached_property
    def smoothed(self) -> Smoothed:
        return self.filter().smoothed()

    @property
    def evidence(self) -> float:
        """Laplace's approximation to the log probability of the series and the path."""
        costs = self.prior_cost + self._path_prior_and_cost[1] + self.hyper.taps.cost
        return self.log_likelihood - costs
