"""Runs EM on a record in the tap form: from which starts, and with which rows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from . import em
from .autoregression import AMPLE_ROWS
from .fit import TapFit
from .record import Record, Units
from .regression import Regression, Rows, Structure
from .screening import Screen
from .starts import Start, fixed_starts

Method = Literal["auto", "paper"]


@dataclass(frozen=True)
class Effort:
    tolerance: float  # nats
    integrated_tolerance: float  # with the levels integrated out, EM ends fast and surely
    max_iter: int

    def run(self, regression: Regression, start: em.Posterior, max_iter: int = 0) -> em.Run:
        tolerance = self.tolerance
        if regression.structure.integrate_levels:
            tolerance = self.integrated_tolerance * max(regression.rows.count / (2 * AMPLE_ROWS), 1)
        return em.run(regression, start, tolerance, max_iter or self.max_iter)


THOROUGH = Effort(2e-3, 3e-2, 1000)
ROUTINE = Effort(5e-2, 3.0, 60)


class TapFitter:
    """Fits of one record."""

    def __init__(self, record: Record, method: Method, effort: Effort) -> None:
        self.record, self.effort, self.auto = record, effort, method == "auto"
        self.units = Units.of(record.y, record.at_rest)
        self.screen = Screen(record, self.units, robust=self.auto)

    def cold(self, turn: int | None = None) -> TapFit:
        """Race the starts, dropping the worse half after each heat. A `turn` picks three."""
        subspace, regression = self.record.subspace, self._regression()
        starts = fixed_starts(regression)
        if subspace.stepwise and not subspace.link_count and not self.record.at_rest:
            starts = starts[:1]  # With no switch there is nothing to choose between.
        elif turn is not None:
            prompt, lag, *waves, spectral = starts
            starts = [lag, spectral, [prompt, *waves][turn % (len(waves) + 1)]]
        warm_up, heat = (1, 1) if self.auto else (3, 8)  # integrated levels sort them out at once
        runs = [em.Run(start.posterior(regression, warm_up), 0, False) for start in starts]
        while len(runs) > 1:
            ends = [self.effort.run(regression, run.posterior, heat) for run in runs]
            runs = [replace(b, n_iter=a.n_iter + b.n_iter) for a, b in zip(runs, ends, strict=True)]
            runs.sort(key=lambda run: -round(run.posterior.objective, 6))
            runs, heat = runs[: len(runs) // 2], max(heat, 4)
        return self.finish(regression, runs[0].posterior, runs[0].n_iter)

    def warm(self, start: Start, units: Units) -> TapFit:
        regression = self._regression()
        return self.finish(regression, start.converted(units, self.units).posterior(regression), 0)

    def challenger(self, incumbent: TapFit, turn: int) -> TapFit | None:
        """One of the fixed starts, in turn, if it soon overtakes the incumbent."""
        regression, starts = incumbent.regression, fixed_starts(incumbent.regression)
        run = self.effort.run(regression, starts[turn % len(starts)].posterior(regression, 1), 4)
        if run.posterior.objective < incumbent.objective + 1:
            return None
        return self.finish(regression, run.posterior, run.n_iter)

    def _regression(self) -> Regression:
        structure = Structure(self.record.subspace.n, not self.record.at_rest, self.auto)
        return Regression(structure, self.record.subspace, self.screen.first_rows())

    def finish(self, regression: Regression, posterior: em.Posterior, n_iter: int) -> TapFit:
        """Converge, reweighting the rows until their weights hold still."""
        for rounds_left in range(6 if self.auto else 0, -1, -1):
            run = self.effort.run(regression, posterior)
            n_iter, posterior = n_iter + run.n_iter, run.posterior
            fit = TapFit(self.record, self.units, regression, replace(run, n_iter=n_iter))
            if not rounds_left:
                break
            rows = self.screen.rows_given(fit.errors, fit.sigma2)
            if _alike(rows, regression.rows):
                break
            regression = Regression(regression.structure, self.record.subspace, rows)
            posterior = em.e_step(regression, posterior.levels, posterior.hyper)
        return fit


def _alike(new: Rows, old: Rows) -> bool:
    return bool(
        abs(new.penalty - old.penalty) <= 0.01 * new.penalty
        and np.abs(new.weights - old.weights).max() < 0.1
    )
