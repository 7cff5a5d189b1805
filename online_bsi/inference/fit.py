"""The outcome of EM on a record in the tap form, and what can be read off it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Bools, Floats, inverse_root
from . import autoregression, em
from .doubt import Doubt
from .kernel import tap_map, to_taps
from .record import Record, Units
from .regression import Regression, Structure
from .screening import running_median
from .starts import Start


@dataclass(frozen=True)
class TapFit:
    record: Record
    units: Units
    regression: Regression
    run: em.Run

    @property
    def posterior(self) -> em.Posterior:
        return self.run.posterior

    @property
    def structure(self) -> Structure:
        return self.regression.structure

    @property
    def objective(self) -> float:
        return self.run.posterior.objective

    @property
    def start(self) -> Start:
        return Start(self.structure, self.posterior.mean, self.posterior.hyper)

    @cached_property
    def taps(self) -> Floats:
        return to_taps(self.posterior.mean[: self.structure.n])

    @property
    def constant(self) -> float:
        return float(self.posterior.mean[-1]) if self.structure.constant else 0.0

    @cached_property
    def doubt(self) -> Doubt:
        return Doubt.of(self.regression, self.posterior)

    @cached_property
    def void(self) -> bool:
        """Is the response no larger than its own doubt? EM then shrinks it to nothing."""
        n, posterior = self.structure.n, self.posterior
        std = posterior.prior_std[:n]
        whitened = posterior.covariance[:n, :n] / (std[:, None] * std) + 1e-14 * np.eye(n)
        distance = inverse_root(whitened)[0] @ (posterior.mean[:n] / std)
        return bool(distance @ distance < 2.0)

    @cached_property
    def simulated(self) -> Floats:
        """The noise-free output."""
        return self.regression.forcing(self.posterior.mean, self.posterior.levels.x)

    @cached_property
    def errors(self) -> Floats:
        return self.regression.rows.y - self.simulated

    @property
    def weights(self) -> Floats:
        return self.regression.rows.weights

    @property
    def sigma2(self) -> float:
        return self.posterior.hyper.sigma2

    @cached_property
    def bayes_factor(self) -> float:
        """The nats by which this fit beats the best autoregression, which needs no input."""
        rows = self.regression.rows
        despiked = np.where(self.outliers, running_median(rows.y), rows.y)
        rival = autoregression.best(self.record, despiked, rows.weights, rows.least_variance)
        return self.objective + rows.penalty - rival.log_evidence

    @cached_property
    def cut_short(self) -> bool:
        """Does the response go on past the last tap?"""
        n, end = self.structure.n, abs(float(self.taps[-4:].mean()))
        if n <= 4 or end <= 0.05 * np.abs(self.taps).max():
            return False
        return end > 2 * float(np.linalg.norm(tap_map(n)[-1] @ self.doubt.root[:n]))

    @cached_property
    def outliers(self) -> Bools:
        return (self.weights > 0) & (self.weights < 1)

    @cached_property
    def colour(self) -> autoregression.Colour:
        return autoregression.colour(self.errors, self.weights)

    @property
    def clean(self) -> bool:
        """Is the residual white, with too few outliers to be following the switches?"""
        rare = np.count_nonzero(self.outliers) < max(self.record.subspace.band.size // 2, 2)
        return bool(rare and not self.colour.significant)
