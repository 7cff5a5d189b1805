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
from .parameters import DELAY, PRIOR_MEAN, PRIOR_STD, TIME, Hyperparameters, Setting, bounds

_NUDGE = 1e-5
_DAMPINGS = np.array([0.1, 1.0, 8.0, 64.0])

# No real system is quite in the model. The likelihood then overstates what a long record shows,
# and one-step prediction prefers to call the whole signal noise. So two priors grow with it.
# Coloured noise costs these nats for each sample, times its share of the output's variance.
_COLOURED, _COLOUR_COST = [p.INPUT, p.DISTURBANCE, p.TRANSIENT], np.array([0.3, 0.3, 0.01])
_TRANSIENT_COST = 0.25  # the same, for the noise that transients do bring
# What departs from a plain lag pays its prior once more for each `_TELLING` samples.
_DEPARTURES, _TELLING = [p.RINGING, p.DIRECT, p.LAG_SHARE, p.DELAY, p.TRANSIENT], 500

# The precision of a step from one refit to the next: it holds the gain still.
_HELD, _HOLD = [TIME, p.RINGING, p.LAG_RATIO, p.LAG_SHARE], 4.0


@dataclass(frozen=True)
class Problem:
    series: Series
    setting: Setting
    previous: Floats | None = None  # the last refit's values

    @property
    def caution(self) -> float:
        return 1 + len(self.series.y) / _TELLING

    def penalty(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Of each row of `values`: the negative log prior, its gradient and its curvature."""
        count = values.shape[-1]
        curvature = np.broadcast_to(PRIOR_STD[:count] ** -2, values.shape).copy()
        curvature[..., _DEPARTURES] *= self.caution
        gradient = (values - PRIOR_MEAN[:count]) * curvature
        cost = 0.5 * (gradient * gradient / curvature).sum(axis=-1)
        present = np.count_nonzero(~np.isnan(self.series.y))
        coloured = _COLOUR_COST * present * np.exp(2 * values[..., _COLOURED])
        gradient[..., _COLOURED] += 2 * coloured
        curvature[..., _COLOURED] += 4 * coloured
        return cost + coloured.sum(axis=-1), gradient, curvature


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

    @property
    def model(self) -> Model:
        return self.hyper.model(self.problem.setting)

    @property
    def chain(self) -> Chain:
        return chain_of(self.path, self.problem.series.marks, self.hyper.classes)[0]

    def bank(self, values: Floats | None = None) -> Bank:
        return Bank(self.hyper.model(self.problem.setting, values), self.problem.series, self.path)

    @cached_property
    def evidence(self) -> float:
        """Laplace's approximation to the log probability of the series and the path."""
        problem, values = self.problem, self.hyper.values
        std = PRIOR_STD[: len(values)]
        occam = 0.5 * np.linalg.slogdet(self.information * std * std[:, None])[1]
        path_cost = chain_of(self.path, problem.series.marks, self.hyper.classes)[1]
        costs = (
            problem.penalty(values)[0] + occam + path_cost + self.hyper.taps.cost * problem.caution
        )
        return self.log_likelihood - float(costs)


def log_likelihoods(errors: Floats) -> Floats:
    """`−½ Σ (log S + e² / S)`, less the transients' cost, by model; −∞ if its arithmetic failed."""
    innovations, variances, transient = errors
    sums = -0.5 * (np.log(variances) + innovations * innovations / variances).sum(axis=0)
    sums -= _TRANSIENT_COST * transient.sum(axis=0)
    return np.where(np.isfinite(sums), sums, -np.inf)


def climb(
    problem: Problem, hyper: Hyperparameters, path: Ints, max_iter: int, tolerance: float = 0.1
) -> Candidate:
    """Levenberg–Marquardt steps, until one gains under `tolerance` nats. None loses any."""
    values, damping, setting = hyper.values, 1.0, problem.setting
    count = len(values)
    low, high = bounds(count, setting.n)
    hold = np.zeros(count)
    hold[_HELD] = 0.0 if problem.previous is None else _HOLD
    previous = values if problem.previous is None else np.pad(problem.previous, (0, count))[:count]

    def errors_of(rows: Floats) -> Floats:
        return Bank(hyper.model(setting, rows.T), problem.series, path).innovations()

    def cost_of(rows: Floats) -> Floats:
        return np.asarray(problem.penalty(rows)[0] + 0.5 * (rows - previous) ** 2 @ hold)

    for n_iter in range(1, max_iter + 1):  # noqa: B007
        errors = errors_of(np.vstack((values, values + _NUDGE * np.eye(count))))
        likelihood = float(log_likelihoods(errors[:, :, :1])[0])
        score, information = _score_and_information(errors)
        _, gradient, curvature = problem.penalty(values)
        information += np.diag(curvature)
        score -= gradient + hold * (values - previous)
        if not math.isfinite(likelihood + score.sum() + information.sum()):
            raise np.linalg.LinAlgError("the likelihood is not finite")
        pinned = np.where(score > 0, values >= high, values <= low)
        for _ in range(2):
            steps = _steps(values, pinned, score, information + np.diag(hold), damping * _DAMPINGS)
            trials = (values + steps).clip(low, high)
            likelihoods = log_likelihoods(errors_of(trials))
            gains = likelihoods - cost_of(trials) - (likelihood - cost_of(values))
            best = int(gains.argmax())
            if gains[best] > 0:
                values, likelihood = trials[best].copy(), float(likelihoods[best])
                damping = max(damping * _DAMPINGS[best], 0.1)
                break
            damping, pinned[DELAY] = damping * 1e2, True  # the likelihood has kinks at whole delays
        if converged := gains[best] < tolerance:
            break
    hyper = replace(hyper, values=values)
    return Candidate(problem, hyper, path, likelihood, information, n_iter, bool(converged))


def _score_and_information(errors: Floats) -> tuple[Floats, Floats]:
    """From the differences between the first model and each of the others.

    score = Σ −e ∂e / S + ½ (e² / S − 1) ∂S / S,  information = Σ ∂e ∂eᵀ / S + ½ ∂S ∂Sᵀ / S²
    """
    errors[2] = np.sqrt(2 * _TRANSIENT_COST * errors[2])  # its cost is then half a sum of squares
    innovation, variance, transient = errors[:, :, 0]
    std = np.sqrt(variance)
    slopes = errors[:, :, 1:] - errors[:, :, :1]
    slopes *= 1 / (_NUDGE * np.array([std, math.sqrt(2) * variance, np.ones(len(std))]))[:, :, None]
    surprise = innovation / std
    pulls = np.concatenate((-surprise, (surprise * surprise - 1) / math.sqrt(2), -transient))
    flat = slopes.reshape(len(pulls), -1)
    return pulls @ flat, flat.T @ flat


def _steps(
    values: Floats, pinned: Bools, score: Floats, information: Floats, dampings: Floats
) -> Floats:
    """One for each damping, none longer than the likelihood is likely to stay quadratic for."""
    reach = np.minimum(PRIOR_STD[: len(values)], 1.5)
    reach[DELAY] = max(1.5, 0.2 * math.exp(0.7 * values[TIME]))
    reach[pinned] = 0.0
    eigenvalues, vectors = np.linalg.eigh(information * reach * reach[:, None])
    steps = ((score * reach) @ vectors / (eigenvalues.clip(0) + dampings[:, None])) @ vectors.T
    return np.asarray(reach * steps / np.abs(steps).max(axis=1, keepdims=True).clip(1.0))
