"""Fits the known inputs' responses, by turns with the drift and the noise that they leave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..filtering.beam import decode
from ..filtering.model import LONGEST_SPIKE, SPIKE
from ..learning.choice import CLEAR_WIN
from ..learning.poles.fit import PoleFit
from ..learning.poles.objective import Candidate
from ..learning.poles.parameters import AT, Hyperparameters
from ..learning.poles.scoring import maximise
from ..learning.poles.search import problem_of
from ..linalg import Floats
from ..signals import Units, gross_spikes
from .gauss_newton import Solution, solve
from .prior import FIRST_SCALE, Learned, learned_from
from .regression import Regression
from .responses import Responses
from .starts import grid_start

_STEPS = 3  # on the responses, and then on the noise, in each round
_MOST_ROUNDS = 12
_LIVE_ROUNDS = 2  # A stream's next refit goes on from this one.
_UPDATE_STEPS = 2
# No real response is exact from one sample to the next. A fit that tried to match that would
# leave the slow response to the drift, so the noise is at least this share of a typical change.
_TIMING_ERROR = 0.5
_LONGEST_DRIFT = 10.0  # times the record's length; the drift may be nearly a random walk


@dataclass(frozen=True)
class KnownStart:
    """What the next refit keeps of a fit."""

    responses: Responses
    scales: Floats
    hyper: Hyperparameters
    units: Units

    def suits(self, regression: Regression) -> bool:
        """False once an input has taken a new word."""
        return np.array_equal(self.responses.terms, regression.unfitted.terms)


@dataclass(frozen=True)
class KnownFit:
    regression: Regression
    solution: Solution
    noise: Candidate  # of what the responses leave

    @property
    def evidence(self) -> float:
        return self.noise.evidence - self.solution.cost

    def drift(self) -> PoleFit:
        """Returns the hidden part's fit, for a record with no switches."""
        return PoleFit(self.regression.residual(self.solution.explained), self.noise)

    def warm_start(self) -> KnownStart:
        solution, units = self.solution, self.regression.record.units
        return KnownStart(solution.responses, solution.scales, self.noise.hyper, units)

    def learned(self) -> Learned:
        """Returns what a later window should know of the effects that have ever varied."""
        regression, solution = self.regression, self.solution
        responses, varies = solution.responses, regression.excitation.varies
        first = regression.first_prior(responses.values, solution.scales)
        all_ = learned_from(responses.terms, responses.values, solution.roots, first, varies)
        return all_.only(varies | regression.has_earlier_prior)


def fit_known(
    regression: Regression, live: bool, warm: KnownStart | None = None, fresh: bool = True
) -> KnownFit:
    """Starts from `warm` if that has the same effects. With `fresh`, a cold fit competes."""
    fits = []
    if warm and warm.suits(regression):
        fits.append(_alternated(regression, *_carried_over(regression, warm), _LIVE_ROUNDS))
    if fresh or not fits:
        fits.append(_cold(regression, live))
    return fits[-1] if fits[-1].evidence > fits[0].evidence + CLEAR_WIN else fits[0]


def updated(regression: Regression, start: KnownStart) -> Solution:
    """Fits the responses alone, under the noise model of the last refit."""
    return solve(regression, *_carried_over(regression, start), _UPDATE_STEPS)


def _carried_over(regression: Regression, start: KnownStart) -> tuple[Candidate, Responses, Floats]:
    hyper = start.hyper.converted(start.units, regression.record.units)
    responses = replace(regression.unfitted, values=start.responses.values)
    return _unfitted(regression, hyper, live=True), responses, start.scales


def _cold(regression: Regression, live: bool) -> KnownFit:
    """The grid is searched under a guess at the noise, and then again under the fitted noise."""
    hyper, rounds = Hyperparameters.at_prior_mean(1), _LIVE_ROUNDS if live else _MOST_ROUNDS
    white = max(np.diff(regression.record.filled, 2).std() / math.sqrt(6), 1e-4)
    hyper.values[[AT.sensor_noise, AT.input_noise, AT.disturbance]] = np.log([white, 0.1, 0.2])
    noise, scales = _unfitted(regression, hyper, live), np.full(len(regression.names), FIRST_SCALE)
    fits = []
    for _ in range(2):
        fits.append(_alternated(regression, noise, grid_start(regression, noise), scales, rounds))
        noise = fits[-1].noise
    return max(fits, key=lambda fit: fit.evidence)


def _unfitted(regression: Regression, hyper: Hyperparameters, live: bool) -> Candidate:
    """Returns a noise model that is yet to be fitted, with only gross spikes on its path."""
    record = regression.record
    problem = problem_of(record, live, plain=True)
    spikes = gross_spikes(record.filled, record.resolution, LONGEST_SPIKE) & ~record.missing
    changes = np.diff(record.filled[~spikes])
    setting = problem.setting._replace(
        dwell=_LONGEST_DRIFT * len(record.y),
        rounding=problem.setting.rounding + _TIMING_ERROR**2 * float(np.mean(changes**2)),
    )
    problem = replace(problem, setting=setting, residual=True)
    return Candidate(problem, hyper, problem.series.marks | SPIKE * spikes)


def _alternated(
    regression: Regression, noise: Candidate, responses: Responses, scales: Floats, rounds: int
) -> KnownFit:
    evidence = -math.inf
    for _ in range(rounds):
        solution = solve(regression, noise, responses, scales, _STEPS)
        series = replace(noise.problem.series, y=regression.residual(solution.explained).z)
        path = decode(noise.model, noise.path_prior, series)[0] if noise.n_iter else noise.path
        noise = maximise(replace(noise.problem, series=series), noise.hyper, path, _STEPS)
        responses = solution.responses
        scales = np.where(regression.has_earlier_prior, scales, solution.next_scales())
        fit = KnownFit(regression, replace(solution, scales=scales), noise)
        if abs(fit.evidence - evidence) < noise.problem.tolerance:
            break
        evidence = fit.evidence
    return fit
