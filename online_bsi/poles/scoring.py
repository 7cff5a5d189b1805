"""The pole form's M-step for the poles and the noise: Fisher scoring on the exact likelihood."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inference.screening import latest_present
from ..linalg import Floats, Ints, total
from ..statespace.cholesky import solve_in_place
from ..statespace.compiled import kernel
from ..statespace.model import CLASS, Chain, Model
from ..statespace.smoother import Bank, Series
from . import parameters as p
from .classes import chain_of
from .likelihood import NUDGE, log_likelihoods, score_and_information
from .parameters import DELAY, PRIOR_MEAN, PRIOR_STD, TIME, Hyperparameters, Setting, bounds

_RIDGE = 1 + 1e-13  # against rounding
_DAMPINGS = np.array([0.1, 1.0, 8.0, 64.0])
_REACH = np.minimum(PRIOR_STD, 1.5)
# Eleven, which with the start itself fill three sets of lanes.
_TELLTALE = np.array(
    [
        TIME,
        p.RINGING,
        p.DIRECT,
        p.LAG_SHARE,
        DELAY,
        p.SENSOR,
        p.INPUT,
        p.DISTURBANCE,
        p.DISTURBANCE_TIME,
        p.TRANSIENT,
        p.SCALE,
    ]
)

# No real system is quite in the model. The likelihood then overstates what a long record shows,
# and one-step prediction prefers to call the whole signal noise. So two priors grow with it.
# Coloured noise costs these nats for each sample, times its share of the output's variance.
_COLOURED, _COLOUR_COST = [p.INPUT, p.DISTURBANCE, p.TRANSIENT], np.array([0.3, 0.3, 0.01])
# What departs from a plain lag pays its prior once more for each `_TELLING` samples.
_DEPARTURES, _TELLING = [p.RINGING, p.DIRECT, p.LAG_SHARE, p.DELAY, p.TRANSIENT], 500

_PLAINLY = 2.0  # times the moves before an onset

# The precision of a step from one refit to the next: it holds the gain still.
_HELD, _HOLD = [TIME, p.RINGING, p.LAG_RATIO, p.LAG_SHARE], 4.0


@dataclass(frozen=True)
class Problem:
    series: Series
    setting: Setting
    previous: Floats | None = None  # the last refit's values
    tolerance: float = 0.1  # nats
    routine: bool = False  # of a stream
    may_ring: bool = True

    @property
    def caution(self) -> float:
        return 1 + len(self.series.y) / _TELLING

    @cached_property
    def onset(self) -> int:
        """The lag at which the output plainly starts to move after the switches, or 0.

        It is short of a level's length, since a delay of one level fits as well as none.
        """
        y, reach = self.series.y, min(self.setting.n, int(0.75 * self.setting.dwell))
        switches = (self.series.marks & CLASS).nonzero()[0][1:]
        at = switches[switches + reach < len(y), None] + np.arange(-1, reach - 1)
        if not at.size or reach < 3:
            return 0
        latest = latest_present(np.isnan(y))
        moves = np.nan_to_num(np.abs(np.diff(y[latest[at]]))).sum(axis=0)
        first = int(np.argmax(moves >= (moves.max() + moves.min()) / 2))
        return first if first and moves[first] > _PLAINLY * moves[:first].mean() else 0

    @cached_property
    def _mean(self) -> Floats:
        """The prior's. A quick system may still have a long dead time, as in a pipe."""
        mean = np.array(PRIOR_MEAN, np.float64)
        mean[DELAY] = max(self.onset - PRIOR_STD[DELAY], 0.0)
        return mean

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
        squares = (values - self._mean[:count]) ** 2 @ precision[:count]
        return np.asarray(0.5 * squares + np.exp(2 * values) @ prices[:count])

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """The cost's gradient and its curvature."""
        precision, prices = (each[: len(values)] for each in self._weights)
        coloured = prices * np.exp(2 * values)
        gradient = (values - self._mean[: len(values)]) * precision + 2 * coloured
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


def climb(
    problem: Problem, hyper: Hyperparameters, path: Ints, max_iter: int, heat: bool = False
) -> Candidate:
    """Levenberg–Marquardt steps, until one gains under the tolerance. None loses any.

    A `heat`, of a race between starts, moves only the coordinates that tell them apart.
    """
    values, damping, setting = hyper.values, 1.0, problem.setting
    count = len(values)
    low, high = bounds(count, setting.n, problem.routine)
    high[p.RINGING] *= problem.may_ring
    values, hold, previous = (
        np.minimum(np.maximum(values, low), high),
        np.zeros(count),
        np.zeros(count),
    )
    if problem.previous is not None:
        hold[_HELD], previous[_HELD] = _HOLD, problem.previous[_HELD]
    free = _TELLTALE if heat else np.arange(count)
    nudges, block = np.zeros((len(free) + 1, count)), (free[:, None], free)
    nudges[np.arange(1, len(free) + 1), free] = NUDGE
    bank, work = problem.bank(hyper, path, values[None]), np.empty((len(free) + 1, len(free)))

    def cost_of(rows: Floats) -> Floats:
        return np.asarray(problem.cost(rows) + 0.5 * (rows - previous) ** 2 @ hold)

    cost = float(cost_of(values))
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        bank.load(hyper.packed(setting, values + nudges))
        likelihood, slopes, fisher = score_and_information(bank)
        if not math.isfinite(likelihood + total(slopes) + fisher.trace()):
            raise np.linalg.LinAlgError("the likelihood is not finite")
        gradient, curvature = problem.slopes(values)
        score, information = hold * (previous - values) - gradient, np.diag(curvature)
        score[free] += slopes
        information[block] += fisher
        # No step is longer than the likelihood is likely to stay quadratic for.
        reach = _REACH[:count].copy()
        reach[DELAY] = max(1.5, 0.2 * math.exp(0.7 * values[TIME]))
        reach[np.where(score > 0, values >= high, values <= low)] = 0.0
        for _ in range(2):
            steps = np.zeros((len(_DAMPINGS), count))
            _steps(free, reach, score, information, hold, damping, work, steps)
            trials = np.minimum(np.maximum(values + steps, low), high)
            likelihoods = log_likelihoods(bank.load(hyper.packed(setting, trials)))
            costs = cost_of(trials)
            best = int((likelihoods - costs).argmax())
            gain = likelihoods.item(best) - likelihood - (costs.item(best) - cost)
            if gain > 0:
                values, likelihood, cost = trials[best], likelihoods.item(best), costs.item(best)
                damping = max(damping * _DAMPINGS.item(best), 0.1)
                break
            damping, reach[DELAY] = damping * 1e2, 0.0  # the likelihood has kinks at whole delays
        if converged := gain < problem.tolerance:
            break
    hyper = replace(hyper, values=values.copy())
    return Candidate(problem, hyper, path, likelihood, information, n_iter, converged)


@kernel
def _steps(
    free: Ints,
    reach: Floats,
    score: Floats,
    information: Floats,
    hold: Floats,
    damping: float,
    work: Floats,
    steps: Floats,
) -> None:
    """One for each damping. They are solved for in units of the `reach`, and cut to it."""
    for place in range(len(_DAMPINGS)):
        x, longest = work[len(free)], 1.0
        for i, one in enumerate(free):
            for j in range(i + 1):
                work[i, j] = information[one, free[j]] * reach[one] * reach[free[j]]
            work[i, i] *= _RIDGE
            work[i, i] += hold[one] * reach[one] ** 2 + damping * _DAMPINGS[place]
            x[i] = score[one] * reach[one]
        solve_in_place(work, x)
        for i in range(len(free)):
            longest = max(longest, abs(x[i]))
        for i, one in enumerate(free):
            steps[place, one] = reach[one] * x[i] / longest if math.isfinite(x[i]) else 0.0
