"""The pole form's M-step for the poles and the noise: Fisher scoring on the exact likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg import Bools, Floats, Ints
from ..statespace.model import Chain, Model
from ..statespace.smoother import Bank, Series
from . import parameters as p
from .classes import chain_of
from .likelihood import NUDGE, log_likelihoods, score_and_information
from .parameters import DELAY, PRIOR_MEAN, PRIOR_STD, TIME, Hyperparameters, Setting, bounds

_RIDGE = 1 + 1e-13  # against rounding
_DAMPINGS = np.array([0.1, 1.0, 8.0, 64.0])

# No real system is quite in the model. The likelihood then overstates what a long record shows,
# and one-step prediction prefers to call the whole signal noise. So two priors grow with it.
# Coloured noise costs these nats for each sample, times its share of the output's variance.
_COLOURED, _COLOUR_COST = [p.INPUT, p.DISTURBANCE, p.TRANSIENT], np.array([0.3, 0.3, 0.01])
# What departs from a plain lag pays its prior once more for each `_TELLING` samples.
_DEPARTURES, _TELLING = [p.RINGING, p.DIRECT, p.LAG_SHARE, p.DELAY, p.TRANSIENT], 500

# The precision of a step from one refit to the next: it holds the gain still.
_HELD, _HOLD = [TIME, p.RINGING, p.LAG_RATIO, p.LAG_SHARE], 4.0


@dataclass(frozen=True)
class Problem:
    series: Series
    setting: Setting
    previous: Floats | None = None  # the last refit's values
    tolerance: float = 0.1  # nats
    routine: bool = False  # of a stream

    @property
    def caution(self) -> float:
        return 1 + len(self.series.y) / _TELLING

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        """Of each coordinate's squared distance from the prior's mean, and of its exponential."""
        precision, prices = PRIOR_STD**-2, np.zeros(len(PRIOR_STD))
        precision[_DEPARTURES] *= self.caution
        prices[_COLOURED] = _COLOUR_COST * np.count_nonzero(~np.isnan(self.series.y))
        return precision, prices

    def bank(self, hyper: Hyperparameters, path: Ints, rows: Floats) -> Bank:
        """With a model for each row of values."""
        return Bank(hyper.packed(self.setting, rows), hyper.classes, self.series, path)

    def cost(self, values: Floats) -> Floats:
        """The negative log prior of each row."""
        count, (precision, prices) = values.shape[-1], self._weights
        squares = (values - PRIOR_MEAN[:count]) ** 2 @ precision[:count]
        return np.asarray(0.5 * squares + np.exp(2 * values) @ prices[:count])

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """The cost's gradient and its curvature."""
        precision, prices = (each[: len(values)] for each in self._weights)
        coloured = prices * np.exp(2 * values)
        gradient = (values - PRIOR_MEAN[: len(values)]) * precision + 2 * coloured
        return gradient, precision + 4 * coloured


@dataclass(frozen=True)
class Candidate:
    """Hyperparameters and a path, and how well they explain a problem's series."""

    problem: Problem
    hyper: Hyperparameters
    path: Ints
    log_likelihood: float  # given the path; less its 2π term
    information: Floats  # Fisher's, with the prior's
    n_iter: int
    converged: bool

    @cached_property
    def model(self) -> Model:
        return self.hyper.model(self.problem.setting)

    @cached_property
    def _chain_and_cost(self) -> tuple[Chain, float]:
        return chain_of(self.path, self.problem.series.marks, self.hyper.classes)

    @property
    def chain(self) -> Chain:
        return self._chain_and_cost[0]

    def bank(self) -> Bank:
        return self.problem.bank(self.hyper, self.path, self.hyper.values[None])

    @cached_property
    def evidence(self) -> float:
        """Laplace's approximation to the log probability of the series and the path."""
        problem, values = self.problem, self.hyper.values
        std = PRIOR_STD[: len(values)]
        occam = 0.5 * np.linalg.slogdet(self.information * std * std[:, None])[1]
        path_cost = self._chain_and_cost[1]
        costs = problem.cost(values) + occam + path_cost + self.hyper.taps.cost * problem.caution
        return self.log_likelihood - float(costs)


def climb(problem: Problem, hyper: Hyperparameters, path: Ints, max_iter: int) -> Candidate:
    """Levenberg–Marquardt steps, until one gains under the tolerance. None loses any."""
    values, damping, setting = hyper.values, 1.0, problem.setting
    count = len(values)
    low, high = bounds(count, setting.n, problem.routine)
    values, hold = values.clip(low, high), np.zeros(count)
    hold[_HELD] = 0.0 if problem.previous is None else _HOLD
    previous = values if problem.previous is None else np.pad(problem.previous, (0, count))[:count]

    bank = problem.bank(hyper, path, values[None])
    nudges = NUDGE * np.eye(count + 1, count, -1)
    diagonal = (np.arange(count),) * 2

    def cost_of(rows: Floats) -> Floats:
        return np.asarray(problem.cost(rows) + 0.5 * (rows - previous) ** 2 @ hold)

    cost = float(cost_of(values))
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        bank.load(hyper.packed(setting, values + nudges))
        likelihood, score, information = score_and_information(bank)
        gradient, curvature = problem.slopes(values)
        information[diagonal] += curvature
        score -= gradient + hold * (values - previous)
        if not math.isfinite(likelihood + score.sum() + information.sum()):
            raise np.linalg.LinAlgError("the likelihood is not finite")
        pinned = np.where(score > 0, values >= high, values <= low)
        for _ in range(2):
            steps = _steps(values, pinned, score, information, hold, damping * _DAMPINGS)
            trials = (values + steps).clip(low, high)
            likelihoods = log_likelihoods(bank.load(hyper.packed(setting, trials)))
            costs = cost_of(trials)
            gains = likelihoods - costs - (likelihood - cost)
            best = int(gains.argmax())
            if gains[best] > 0:
                values, likelihood, cost = (
                    trials[best].copy(),
                    likelihoods.item(best),
                    costs.item(best),
                )
                damping = max(damping * _DAMPINGS[best], 0.1)
                break
            damping, pinned[DELAY] = damping * 1e2, True  # the likelihood has kinks at whole delays
        if converged := gains[best] < problem.tolerance:
            break
    hyper = replace(hyper, values=values)
    return Candidate(problem, hyper, path, likelihood, information, n_iter, bool(converged))


def _steps(
    values: Floats,
    pinned: Bools,
    score: Floats,
    information: Floats,
    hold: Floats,
    dampings: Floats,
) -> Floats:
    """One for each damping, none longer than the likelihood is likely to stay quadratic for."""
    reach = np.minimum(PRIOR_STD[: len(values)], 1.5)
    reach[DELAY] = max(1.5, 0.2 * math.exp(0.7 * values[TIME]))
    reach[pinned] = 0.0
    damped = np.empty((len(dampings), *information.shape))
    damped[:] = information * (reach * reach[:, None])
    diagonals = damped.reshape(len(dampings), -1)[:, :: len(values) + 1]
    diagonals *= _RIDGE
    diagonals += hold * reach * reach + dampings[:, None]
    steps = np.linalg.solve(damped, score * reach)
    return np.asarray(reach * steps / np.maximum.reduce(np.abs(steps), 1, initial=1.0)[:, None])
