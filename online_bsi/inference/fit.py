"""The outcome of EM on a record, and what can be read off it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..linalg import Bools, Floats, all_pole_filter, inverse_root, lagged, weighted_variance
from . import em
from .doubt import Doubt
from .kernel import tap_map, to_taps
from .record import LAGS, Record, Units, near
from .regression import Regression, Structure
from .starts import Start
from .subspaces import Steps

AMPLE_ROWS = 2000
_LAG_MARGIN = 15.0  # nats
_UNEXPLAINED = 0.15  # of the output's variance, beyond the noise
_OUTLIERS = 0.1  # of the samples
_LARGEST_POLE = 1 - 1e-5
_DRAWN_IN = 0.9998


@dataclass(frozen=True)
class Fit:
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
    def merit(self) -> float:
        """The objective, less a margin for the lags: they can imitate an input they do not find."""
        return self.objective - (_LAG_MARGIN if self.structure.lags else 0.0)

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
    def _fitted_radius(self) -> float:
        if not self.structure.lags:
            return 0.0
        polynomial = np.concatenate(([1.0], -self.posterior.mean[self.structure.lag_slice]))
        return float(np.abs(np.roots(polynomial)).max(initial=0.0))

    @property
    def stabilised(self) -> bool:
        return self._fitted_radius > _LARGEST_POLE

    @property
    def radius(self) -> float:
        """Of the slowest pole of `a`."""
        return _DRAWN_IN if self.stabilised else self._fitted_radius

    @cached_property
    def a(self) -> Floats:
        """The lags, with all poles drawn in if any lies outside the unit circle."""
        a = self.posterior.mean[self.structure.lag_slice]
        if self.stabilised:
            return np.asarray(a * (_DRAWN_IN / self._fitted_radius) ** np.arange(1, len(a) + 1))
        return a.copy()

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
    def forcing(self) -> Floats:
        return self.regression.forcing(self.posterior.mean, self.posterior.levels.x)

    @cached_property
    def errors(self) -> Floats:
        """Each row's one-step error."""
        lags = self.structure.lags
        carried = self.regression.measured[:, :lags] @ self.posterior.mean[self.structure.lag_slice]
        return np.asarray(self.regression.rows.y - self.forcing - carried)

    @cached_property
    def simulated(self) -> Floats:
        """The noise-free output. Each piece of the record starts from its own measured lags."""
        output, history = self.forcing.copy(), self.regression.rows.history
        if self.structure.lags:
            cuts = np.flatnonzero(np.diff(self.record.context)) + 1
            for start, end in pairwise([0, *cuts.tolist(), len(output)]):
                if self.record.context[start]:
                    output[start:end] = history[LAGS + start : LAGS + end]
                else:
                    lags = history[start : start + LAGS]
                    output[start:end] = all_pole_filter(self.a, output[start:end], lags)
        return output

    @cached_property
    def misfit(self) -> float:
        """The mean square of the output about `simulated`."""
        rows = self.regression.rows
        return float(rows.weights @ (rows.y - self.simulated) ** 2 / rows.weights.sum())

    @cached_property
    def evidence(self) -> float:
        """The nats by which this fit beats the best autoregression, which needs no input."""
        rows = self.regression.rows
        history, missing = rows.history, np.isnan(self.record.y)
        if not self.structure.lags and missing.any():
            # A hole that is filled from both sides would give the next sample away.
            latest = np.maximum.accumulate(np.arange(len(missing)) * ~missing)
            history = np.concatenate((history[:LAGS], history[LAGS + latest]))
        columns = np.ones((LAGS + 2, len(rows.y)))
        columns[1:-1], columns[-1] = lagged(history[:-1], LAGS).T, rows.y
        columns *= np.sqrt(rows.weights)
        gram = columns @ columns.T
        gram += 1e-12 * (gram.trace() + rows.count) * np.eye(LAGS + 2)
        root = inverse_root(gram)[0]
        explained = (root[:-1] @ gram[:, -1]) ** 2  # by each regressor, after those before it
        squares = np.maximum(gram[-1, -1] - np.cumsum(explained), 0.0)
        variances = np.maximum(squares / rows.count, rows.least_variance)
        costs = rows.count * np.log(2 * math.pi * variances) + squares / variances
        costs += np.arange(1, LAGS + 2) * math.log(rows.count)
        return self.objective + 0.5 * float(costs.min()) + rows.penalty

    @cached_property
    def outliers(self) -> Bools:
        weights = self.regression.rows.weights
        return (weights > 0) & (weights < 1)

    @cached_property
    def shortfall(self) -> str:
        """What the model fails to explain, if anything."""
        rows, subspace = self.regression.rows, self.record.subspace
        weights = rows.weights / rows.weights.sum()
        spread = weighted_variance(rows.y, weights)
        sigma2, outliers = self.posterior.hyper.sigma2, np.count_nonzero(self.outliers)
        if self.misfit - sigma2 > _UNEXPLAINED * spread:
            return "much of the output does not follow from the input"
        if outliers > _OUTLIERS * rows.count:
            return "over a tenth of the samples are outliers"
        if outliers > 2 and isinstance(subspace, Steps):
            early = near(subspace.switches, len(weights), 0, subspace.n) & (weights > 0)
            if 3 * np.count_nonzero(self.outliers & early) > np.count_nonzero(early):
                return "the samples after the switches do not follow the response"
        if self.autocorrelation[0] > 0.5 and self.coloured and sigma2 > 1e-3 * spread:
            return "the residual is far from white"
        return ""

    @cached_property
    def autocorrelation(self) -> Floats:
        """Of the weighted errors, at lags 1 to `LAGS`."""
        residual = self.errors * np.sqrt(self.regression.rows.weights)
        sums = np.correlate(np.concatenate((residual, np.zeros(LAGS))), residual)
        return np.asarray(sums[1:] / max(sums[0], 1e-300))

    @cached_property
    def coloured(self) -> bool:
        """Is the residual more correlated than chance, and the fitting itself, can make it?"""
        # In a long record, a correlation too small to matter would still be significant.
        squares = min(self.regression.rows.count, AMPLE_ROWS) * self.autocorrelation**2
        return bool(squares[0] > 4.5**2 or squares.sum() > 4 * LAGS)

    @property
    def clean(self) -> bool:
        """Is the residual white, with too few outliers to be following the switches?"""
        rare = np.count_nonzero(self.outliers) < max(self.record.subspace.band.size // 2, 2)
        return bool(rare and not self.structure.lags and not self.coloured)

    @cached_property
    def wants_lags(self) -> bool:
        """With few rows, taps that end too soon can still leave a white residual."""
        if self.structure.lags:
            return False
        if self.coloured or self.evidence < -_LAG_MARGIN:
            return True
        n = self.structure.n
        tail = tap_map(n)[-max(n // 5, 1) :].sum(axis=0)
        doubt = 3 * math.sqrt(abs(tail @ self.posterior.covariance[:n, :n] @ tail))
        size = abs(float(tail @ self.posterior.mean[:n]))
        return bool(size > max(doubt, 0.03 * np.abs(self.taps.cumsum()).max()))
