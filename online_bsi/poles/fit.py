"""A fit in the pole form, and what the smoother reads off it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..inference import autoregression
from ..inference.record import Record, Units
from ..inference.screening import interpolated
from ..inference.subspaces import Columns
from ..linalg import Bools, Floats, cholesky, inverse_and_logdet, mean_square, median, total
from ..statespace.levels import by_sample, segments
from ..statespace.model import CLASS, JUMP, SPIKE, Model
from ..statespace.response import free_responses, respond
from ..statespace.smoother import Bank, Smoothed
from .likelihood import volatile_cost
from .parameters import PRIOR_MEAN, RINGING, SCALE, SENSOR
from .scoring import Candidate

_NUDGE = 1e-4
_MATTERS = [*range(SENSOR), SCALE]  # to the levels and the response; the noise's hardly do
_VOLATILITIES = (0.0, 0.0), (0.05, 0.9), (0.2, 0.9), (0.1, 0.99)  # rates and shares
_NUDGES = _NUDGE * np.vstack((0 * PRIOR_MEAN, np.eye(len(PRIOR_MEAN))[_MATTERS]))
_BARELY_DAMPED, _LITTLE_EXPLAINED = 3.0, 0.15  # ζ of 0.11; and of the output's variance
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


class Input(NamedTuple):
    """With `z` standard normal, the doubt in the system moves x by `loadings @ z`."""

    x: Floats
    loadings: Floats
    covariance: Floats  # given the system: in full under a basis, else the diagonal
    step_variances: Floats
    u: Floats  # by sample, with any jumps and unmarked switches


@dataclass(frozen=True)
class PoleFit:
    record: Record
    units: Units
    candidate: Candidate

    @cached_property
    def model(self) -> Model:
        return self.candidate.model

    @cached_property
    def objective(self) -> float:
        """Comparable with the tap form's, which leaves out the context rows."""
        context = self.record.context & ~np.isnan(self.record.y)
        left_out = self._log_densities[context].sum() if context.any() else 0.0
        return float(self.candidate.evidence - _HALF_LOG_2PI * self.record.usable - left_out)

    @cached_property
    def innovations(self) -> Floats:
        """(2, N): each, and its variance."""
        if "_smoothed" in vars(self):
            return self._smoothed.innovations
        return self.candidate.bank().innovations()[:2, :, 0]

    @cached_property
    def _log_densities(self) -> Floats:
        innovation, variance = self.innovations
        return np.asarray(-0.5 * (np.log(variance) + innovation**2 / variance))

    @cached_property
    def outliers(self) -> Bools:
        return self.candidate.path & SPIKE > 0

    @cached_property
    def weights(self) -> Floats:
        return np.where(np.isnan(self.record.y) | self.outliers, 0.0, 1.0)

    @cached_property
    def sigma2(self) -> float:
        """The typical variance of an innovation."""
        return median(self.innovations[1][self.weights > 0])

    @cached_property
    def nudged(self) -> Floats:
        """A packed model for the fit, and one for each small change that matters."""
        hyper = self.candidate.hyper
        return hyper.packed(
            self.candidate.problem.setting, hyper.values + _NUDGES[:, : len(hyper.values)]
        )

    @cached_property
    def _bank(self) -> Bank:
        best = self.candidate
        return Bank(self.nudged, best.hyper.classes, best.problem.series, best.path)

    @cached_property
    def _smoothed(self) -> Smoothed:
        return self._bank.smoothed(variances_from=0)

    @cached_property
    def _root(self) -> Floats:
        """Of the covariance of the hyperparameters that matter."""
        return cholesky(inverse_and_logdet(self.candidate.information)[0][_MATTERS][:, _MATTERS])

    def loadings(self, outcomes: Floats) -> Floats:
        """From something's value under each of `nudged`, in a column for each."""
        return np.asarray((self._root.T / _NUDGE @ (outcomes[:, 1:] - outcomes[:, :1]).T).T)

    @cached_property
    def input(self) -> Input:
        series = self.candidate.problem.series
        if isinstance(self.record.subspace, Columns):
            belief = self._bank.coefficients()
            x = belief[-1, :, 0]
            u = series.basis_for(1) @ x
            return Input(x, self.loadings(belief[-1]), belief[:-1, :, 0], np.zeros(0), u)
        smoothed = self._smoothed
        marked = segments(smoothed, np.flatnonzero(series.marks & CLASS), len(series.y))
        return Input(
            marked.levels[:, 0],
            self.loadings(marked.levels),
            marked.variances,
            marked.step_variances,
            by_sample(smoothed, len(series.y)),
        )

    @cached_property
    def _y(self) -> Floats:
        return interpolated(self.candidate.problem.series.y, self.weights == 0)

    def simulate(self, u: Floats) -> Floats:
        """The noise-free output. Each piece of the record starts from the state that fits it."""
        record, output = self.record, np.empty(len(u))
        for start, end in pairwise(sorted({0, *record.joints, len(u)})):
            part = slice(start, end)
            if record.at_rest and start not in record.joints:
                output[part] = respond(self.model, u[part])
                continue
            output[part] = u[start] + respond(self.model, u[part] - u[start])
            free = free_responses(self.model, end - start)
            weighted = free * self.weights[part]
            gram = weighted @ free.T
            gram.ravel()[:: len(gram) + 1] += 1e-9 * gram.diagonal() + 1e-12
            pull = weighted @ (self._y[part] - output[part])
            output[part] += inverse_and_logdet(gram)[0] @ pull @ free
        return output

    @cached_property
    def simulated(self) -> Floats:
        return self.simulate(self.input.u)

    @cached_property
    def errors(self) -> Floats:
        return self._y - self.simulated

    @cached_property
    def colour(self) -> autoregression.Colour:
        return autoregression.colour(self.errors, self.weights)

    @property
    def misfit(self) -> float:
        """The simulated output's mean squared error."""
        return mean_square(self.errors, self.weights)

    @property
    def hums(self) -> bool:
        """A section that rings can predict a hum, and leave the response itself to the noise."""
        rings = self.candidate.hyper.values.item(RINGING) > _BARELY_DAMPED
        return rings and self.misfit > _LITTLE_EXPLAINED

    @property
    def patched(self) -> bool:
        """Does its path make up for the response, with a rare move to every few switches?"""
        path, marked = self.candidate.path, self.candidate.problem.series.marks & CLASS > 0
        rare = np.count_nonzero((path & (CLASS | JUMP | SPIKE) > 0) & ~marked)
        return bool(3 * rare > np.count_nonzero(marked) > 0)

    @property
    def clean(self) -> bool:
        """Does the simulated output leave nothing but white noise?"""
        return not self.colour.significant

    @cached_property
    def bayes_factor(self) -> float:
        """The nats by which this fit beats an autoregression whose volatility may vary too."""
        floor, seen = self.candidate.problem.setting.rounding, self.weights > 0
        rival = autoregression.best(self.record, self._y, self.weights, floor)
        squares = rival.errors[seen] ** 2
        mean = max(float(squares.mean()), floor)
        # On both sides, an error within the rounding is no better than the rounding's own.
        rounded = np.maximum(squares, floor)
        costs = [volatile_cost(rounded, floor, mean, *each) for each in _VOLATILITIES]
        gain = volatile_cost(squares, floor, mean, *_VOLATILITIES[0]) - min(costs)
        innovation, variance = self.innovations
        ours = self.candidate.evidence - self._log_densities[self.outliers].sum()
        ours -= 0.5 * total(np.maximum(floor - innovation**2, 0.0) / variance * seen)
        return float(ours - _HALF_LOG_2PI * len(squares) - rival.log_evidence - gain)
