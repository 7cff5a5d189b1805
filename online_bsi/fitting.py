"""Runs EM on a record: from which starts, with which rows, and in which of the two forms."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from . import em
from .kernel import to_taps
from .linalg import Bools, Floats
from .record import LAGS, Record, Units
from .regression import Regression, Rows, Structure
from .screening import Screen
from .starts import Start, fixed_starts

Method = Literal["auto", "paper"]
_LAG_MARGIN = 15.0  # nats


@dataclass(frozen=True)
class Effort:
    tolerance: float  # nats
    max_iter: int


THOROUGH = Effort(2e-3, 1000)
ROUTINE = Effort(5e-2, 60)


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
    def start(self) -> Start:
        return Start(self.structure, self.posterior.mean, self.posterior.hyper)

    @property
    def merit(self) -> float:
        """The objective, less a margin for the lags: they can imitate an input they do not find."""
        return self.objective - (_LAG_MARGIN if self.structure.lags else 0.0)

    @cached_property
    def taps(self) -> Floats:
        return to_taps(self.posterior.mean[: self.structure.n])

    @property
    def constant(self) -> float:
        return float(self.posterior.mean[-1]) if self.structure.constant else 0.0

    @cached_property
    def outliers(self) -> Bools:
        weights = self.regression.rows.weights
        return (weights > 0) & (weights < 1)

    @cached_property
    def a(self) -> Floats:
        return self.posterior.mean[self.structure.lag_slice]

    @cached_property
    def residual(self) -> Floats:
        """Each row's one-step error, times the root of its weight."""
        errors = self.regression.residual(self.posterior.mean, self.posterior.levels.x)
        return np.asarray(errors * np.sqrt(self.regression.rows.weights))

    @cached_property
    def autocorrelation(self) -> Floats:
        """Of the residual, at lags 1 to `LAGS`."""
        sums = np.correlate(np.concatenate((self.residual, np.zeros(LAGS))), self.residual)
        return np.asarray(sums[1:] / max(sums[0], 1e-300))

    @property
    def coloured(self) -> bool:
        """Is the residual more correlated than chance, and the fitting itself, can make it?"""
        squares = self.regression.rows.count * self.autocorrelation**2
        return bool(squares[0] > 4.5**2 or squares.sum() > 4 * LAGS)

    @property
    def wants_lags(self) -> bool:
        """With few rows, taps that end too soon can still leave a white residual."""
        if self.structure.lags:
            return False
        tail = self.taps[-max(len(self.taps) // 5, 1) :]
        return self.coloured or abs(tail.sum()) > 0.03 * np.abs(np.cumsum(self.taps)).max()


class Fitter:
    """Fits of one record."""

    def __init__(
        self, record: Record, method: Method, effort: Effort, abrupt: bool = False
    ) -> None:
        """An `abrupt` signal gets no lags: they would pass off missed switches as slow decay."""
        self.may_lag = method == "auto" and not abrupt
        self.record, self.effort, self.auto = record, effort, method == "auto"
        self.units = Units.of(record.y, record.at_rest)
        self.screen = Screen(record, self.units, robust=self.auto)

    def structure(self, lags: int) -> Structure:
        return Structure(self.record.subspace.n, lags, not self.record.at_rest, self.auto)

    def cold(self) -> Fit:
        """The paper's form if it will do, and otherwise the better of the two."""
        plain = self._best_start(self.structure(0))
        if not (self.may_lag and plain.wants_lags):
            return plain
        return max(plain, self._best_start(self.structure(LAGS)), key=lambda fit: fit.merit)

    def warm(self, start: Start, units: Units) -> Fit:
        start, structure = start.converted(units, self.units), start.structure
        regression = Regression(structure, self.record.subspace, self._first_rows(structure))
        return self._finish(regression, start.posterior(regression), 0)

    def _first_rows(self, structure: Structure) -> Rows:
        # Jumps that are far rarer than switches are not the response to them.
        most_jumps = self.record.subspace.band.size // 4 if structure.lags else 0
        return self.screen.first_rows(most_jumps)

    def _best_start(self, structure: Structure) -> Fit:
        """Race the starts, dropping the worse half after each heat."""
        regression = Regression(structure, self.record.subspace, self._first_rows(structure))
        starts = fixed_starts(regression)
        runs = [em.Run(start.posterior(regression, warm_up=3), 0, False) for start in starts]
        while len(runs) > 1:
            heat = [em.run(regression, run.posterior, self.effort.tolerance, 8) for run in runs]
            runs = [replace(b, n_iter=a.n_iter + b.n_iter) for a, b in zip(runs, heat, strict=True)]
            runs.sort(key=lambda run: -round(run.posterior.objective, 6))
            runs = runs[: len(runs) // 2]
        return self._finish(regression, runs[0].posterior, runs[0].n_iter)

    def _finish(self, regression: Regression, posterior: em.Posterior, n_iter: int) -> Fit:
        """Converge, reweighting the rows until their weights hold still."""
        run = em.run(regression, posterior, self.effort.tolerance, self.effort.max_iter)
        n_iter += run.n_iter
        for _ in range(6 if self.auto else 0):
            posterior = run.posterior
            rows = self.screen.rows_given(
                regression.forcing(posterior.mean, posterior.levels.x),
                posterior.mean[regression.structure.lag_slice],
                posterior.hyper.sigma2,
            )
            if _alike(rows, regression.rows, posterior.hyper.sigma2):
                break
            regression = Regression(regression.structure, self.record.subspace, rows)
            posterior = em.e_step(regression, posterior.levels, posterior.hyper)
            run = em.run(regression, posterior, self.effort.tolerance, self.effort.max_iter)
            n_iter += run.n_iter
        return Fit(self.record, self.units, regression, replace(run, n_iter=n_iter))


def _alike(new: Rows, old: Rows, sigma2: float) -> bool:
    return bool(
        abs(new.penalty - old.penalty) <= 0.01 * new.penalty
        and np.abs(new.weights - old.weights).max() < 0.1
        and np.abs(new.history - old.history).max() < 0.5 * math.sqrt(sigma2)
    )
