"""Runs EM on a record: from which starts, with which rows, and in which of the two forms."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from . import em
from .fit import AMPLE_ROWS, Fit
from .pace import step_error
from .record import LAGS, Record, Units
from .regression import Regression, Rows, Structure
from .screening import Screen
from .starts import Start, fixed_starts

Method = Literal["auto", "paper"]
_LEAK_MARGIN = 2**0.5  # standard deviations; that of a prior that grows as the square
_MATERIAL_ERROR = 0.05


@dataclass(frozen=True)
class Effort:
    tolerance: float  # nats
    plain_tolerance: float  # with no lags and the levels integrated out, EM ends fast and surely
    max_iter: int

    def run(self, regression: Regression, start: em.Posterior, max_iter: int = 0) -> em.Run:
        structure = regression.structure
        plain = structure.integrate_levels and not structure.lags
        tolerance = self.plain_tolerance if plain else self.tolerance
        if structure.integrate_levels:
            tolerance *= max(regression.rows.count / (2 * AMPLE_ROWS), 1.0)
        return em.run(regression, start, tolerance, max_iter or self.max_iter)


THOROUGH = Effort(2e-3, 3e-2, 1000)
ROUTINE = Effort(5e-2, 3.0, 60)


class Fitter:
    """Fits of one record."""

    def __init__(
        self, record: Record, method: Method, effort: Effort, abrupt: bool = False
    ) -> None:
        """An `abrupt` signal gets no lags: they would pass off missed switches as slow decay."""
        self.record, self.effort, self.auto = record, effort, method == "auto"
        self.may_lag = self.auto and not abrupt
        self.units = Units.of(record.y, record.at_rest)
        self.screen = Screen(record, self.units, robust=self.auto)

    def cold(self) -> Fit:
        """The paper's form if it will do, and otherwise the better of the two."""
        plain = self._best_start(lags=0)
        if not (self.may_lag and plain.wants_lags):
            return plain
        lagged = self._best_start(LAGS)
        # The evidence favours lags even where they explain it all and the input nothing.
        spread = float(np.var(plain.regression.rows.y))
        collapsed = lagged.void or lagged.misfit > plain.misfit + 0.3 * spread
        return lagged if lagged.merit > plain.merit and not collapsed else plain

    def warm(self, start: Start, units: Units) -> Fit:
        regression = self._regression(start.structure)
        return self._finish(regression, start.converted(units, self.units).posterior(regression), 0)

    def challenger(self, incumbent: Fit, turn: int) -> Fit | None:
        """One of the fixed starts, in turn, if it soon overtakes the incumbent."""
        regression, starts = incumbent.regression, fixed_starts(incumbent.regression)
        run = self.effort.run(regression, starts[turn % len(starts)].posterior(regression, 1), 4)
        if run.posterior.objective < incumbent.objective + 1:
            return None
        return self._finish(regression, run.posterior, run.n_iter)

    def _regression(self, structure: Structure) -> Regression:
        # Jumps that are far rarer than switches are not the response to them.
        most_jumps = self.record.subspace.band.size // 4 if structure.lags else 0
        return Regression(structure, self.record.subspace, self.screen.first_rows(most_jumps))

    def _best_start(self, lags: int) -> Fit:
        """Race the starts, dropping the worse half after each heat."""
        subspace, at_rest = self.record.subspace, self.record.at_rest
        regression = self._regression(Structure(subspace.n, lags, not at_rest, self.auto))
        starts = fixed_starts(regression)
        if subspace.stepwise and not subspace.link_count and not at_rest:
            starts = starts[:1]  # With no switch there is nothing to choose between.
        quick = self.auto and not lags  # its starts sort themselves out at once
        warm_up, heat = (1, 1) if quick else (3, 8)
        runs = [em.Run(start.posterior(regression, warm_up), 0, False) for start in starts]
        while len(runs) > 1:
            ends = [self.effort.run(regression, run.posterior, heat) for run in runs]
            runs = [replace(b, n_iter=a.n_iter + b.n_iter) for a, b in zip(runs, ends, strict=True)]
            runs.sort(key=lambda run: -round(run.posterior.objective, 6))
            runs, heat = runs[: len(runs) // 2], max(heat, 4)
        return self._finish(regression, runs[0].posterior, runs[0].n_iter)

    def _finish(self, regression: Regression, posterior: em.Posterior, n_iter: int) -> Fit:
        """Converge, reweighting the rows until their weights hold still."""
        for rounds_left in range(6 if self.auto else 0, -1, -1):
            run = self.effort.run(regression, posterior)
            n_iter, posterior = n_iter + run.n_iter, run.posterior
            fit = Fit(self.record, self.units, regression, replace(run, n_iter=n_iter))
            if not rounds_left:
                break
            a, sigma2 = posterior.mean[regression.structure.lag_slice], posterior.hyper.sigma2
            rows = self.screen.rows_given(fit.forcing, a, sigma2)
            if _alike(rows, regression.rows, sigma2):
                break
            regression = Regression(regression.structure, self.record.subspace, rows)
            posterior = em.e_step(regression, posterior.levels, posterior.hyper)
        return self._with_sound_gain(fit) if regression.structure.lags and not fit.void else fit

    def _with_sound_gain(self, fit: Fit) -> Fit:
        """The gain is inversely as `1 - Σa`, which the lags know least well of all.

        Where the simulated output tells better, that decides. Otherwise it must not be tiny by
        chance: it is held at its mode under a prior that vanishes at zero.
        """
        lags, regression = fit.structure.lag_slice, copy.copy(fit.regression)
        leak = 1 - float(fit.posterior.mean[lags].sum())
        if abs(math.log(factor := step_error(fit))) > _MATERIAL_ERROR:
            regression.leaks = (max(leak / factor, regression.leaks[0]),) * 2
        else:
            std = _LEAK_MARGIN * float(np.linalg.norm(fit.doubt.root[lags].sum(axis=0)))
            if leak > 4 * std:
                return fit
            regression.leaks = ((leak + math.hypot(leak, 2 * std)) / 2, math.inf)
        start = em.e_step(regression, fit.posterior.levels, fit.posterior.hyper)
        run = self.effort.run(regression, start)
        return Fit(
            self.record, self.units, regression, replace(run, n_iter=run.n_iter + fit.run.n_iter)
        )


def _alike(new: Rows, old: Rows, sigma2: float) -> bool:
    return bool(
        abs(new.penalty - old.penalty) <= 0.01 * new.penalty
        and np.abs(new.weights - old.weights).max() < 0.1
        and np.abs(new.history - old.history).max() < 0.5 * math.sqrt(sigma2)
    )
