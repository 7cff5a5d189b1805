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
from ..linalg import Bools, Floats, all_pole_filter, cholesky, inverse_and_logdet
from ..statespace.levels import by_sample, segments
from ..statespace.model import CLASS, SPIKE, Model
from ..statespace.response import free_responses, respond
from .parameters import SCALE, SENSOR
from .scoring import Candidate

_NUDGE = 1e-4
_MATTERS = [*range(SENSOR), SCALE]  # to the levels and the response; the noise's hardly do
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
        counted = -_HALF_LOG_2PI * self.record.usable - self._log_densities[context].sum()
        return float(self.candidate.evidence + counted)

    @cached_property
    def innovations(self) -> Floats:
        """(2, N): each, and its variance."""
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
        return float(np.median(self.innovations[1][self.weights > 0]))

    @cached_property
    def nudged(self) -> Floats:
        """A column of hyperparameters for the fit, and one for each small change that matters."""
        values = self.candidate.hyper.values
        return np.vstack((values, values + _NUDGE * np.eye(len(values))[_MATTERS])).T

    def loadings(self, outcomes: Floats) -> Floats:
        """From something's value under each of `nudged`, along the last axis."""
        covariance = inverse_and_logdet(self.candidate.information)[0][np.ix_(_MATTERS, _MATTERS)]
        return np.asarray((outcomes[..., 1:] - outcomes[..., :1]) / _NUDGE @ cholesky(covariance))

    @cached_property
    def input(self) -> Input:
        series, bank = self.candidate.problem.series, self.candidate.bank(self.nudged)
        if isinstance(self.record.subspace, Columns):
            belief = bank.coefficients()
            x = belief[-1, :, 0]
            u = series.basis_for(1) @ x
            return Input(x, self.loadings(belief[-1]), belief[:-1, :, 0], np.zeros(0), u)
        smoothed = bank.smoothed(with_variances=True)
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
            weighted = free.T * self.weights[part]
            gram = weighted @ free
            gram += np.diag(1e-9 * gram.diagonal() + 1e-12)
            pull = weighted @ (self._y[part] - output[part])
            output[part] += free @ (inverse_and_logdet(gram)[0] @ pull)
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

        def cost(rate: float, share: float) -> float:
            recent = all_pole_filter(np.array([1 - rate]), np.append(mean, rate * squares[:-1]))
            variances = floor + (1 - share) * mean + share * recent
            return 0.5 * float((np.log(variances) + squares / variances).sum())

        gain = cost(0.0, 0.0) - min(
            cost(0.0, 0.0), cost(0.05, 0.9), cost(0.2, 0.9), cost(0.1, 0.99)
        )
        ours = self.candidate.evidence - self._log_densities[self.outliers].sum()
        return float(ours - _HALF_LOG_2PI * len(squares) - rival.log_evidence - gain)
