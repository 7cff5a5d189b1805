"""Runs the paper's EM on a record: from which starts, for how long, and with which row weights.

Unless the method is the paper's, the noise is Gaussian out to 4.5 standard deviations, with the
tails of a Student t beyond. Ordinary rows therefore keep a weight of exactly 1.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..linalg import Floats
from ..paper import em
from ..paper.record import NOISE_FLOOR, Record
from ..paper.regression import Regression, Rows, Structure
from ..paper.starts import Start, fixed_starts
from ..signals import gross_spikes, interpolated

_GAUSSIAN_UNTIL = 4.5  # standard deviations
_TAIL = 4.0  # ν + 1, for a t with three degrees of freedom


class Effort(NamedTuple):
    """When EM stops."""

    tolerance: float  # nats
    integrated_tolerance: float  # With the levels integrated out, EM ends quickly and surely.
    max_iter: int

    def run(self, regression: Regression, start: em.Posterior, max_iter: int = 0) -> em.Run:
        tolerance = self.tolerance
        if regression.structure.integrate_levels:
            tolerance = self.integrated_tolerance * max(regression.rows.count / 4000, 1)
        return em.run(regression, start, tolerance, max_iter or self.max_iter)


THOROUGH = Effort(2e-3, 3e-2, 1000)  # for a whole record
ROUTINE = Effort(5e-2, 3.0, 60)  # for a stream, whose next refit goes on from this one


def cold(
    record: Record, paper: bool, effort: Effort, turn: int | None = None
) -> tuple[Regression, em.Run]:
    """Races the fixed starts, and drops the worse half after each round.

    With a `turn`, only three race: the lag, the spectral factor and each of the others in turn.
    """
    subspace = record.subspace
    regression = _regression(record, Structure(subspace.n, not record.at_rest, not paper))
    starts = fixed_starts(regression)
    if subspace.stepwise and not subspace.link_count and not record.at_rest:
        starts = starts[:1]  # With no switch, there is nothing to choose between.
    elif turn is not None:
        prompt, lag, *waves, spectral = starts
        starts = [lag, spectral, [prompt, *waves][turn % (len(waves) + 1)]]
    # With the levels integrated out, one step already tells the starts apart.
    warm_up, steps = (3, 8) if paper else (1, 1)
    runs = [em.Run(start.posterior(regression, warm_up), 0, False) for start in starts]
    while len(runs) > 1:
        ends = [effort.run(regression, run.posterior, steps) for run in runs]
        runs = [replace(b, n_iter=a.n_iter + b.n_iter) for a, b in zip(runs, ends, strict=True)]
        runs.sort(key=lambda run: -round(run.posterior.objective, 6))
        runs, steps = runs[: len(runs) // 2], max(steps, 4)
    return converged(record, regression, runs[0], effort)


def warm(record: Record, start: Start) -> tuple[Regression, em.Run]:
    regression = _regression(record, start.structure)
    return converged(record, regression, em.Run(start.posterior(regression), 0, False), ROUTINE)


def converged(
    record: Record, regression: Regression, run: em.Run, effort: Effort
) -> tuple[Regression, em.Run]:
    """Continues a run to its end, and reweights the rows until their weights hold still."""
    posterior, n_iter = run.posterior, run.n_iter
    reweightings = 6 if regression.structure.integrate_levels else 0
    for left in range(reweightings, -1, -1):
        run = effort.run(regression, posterior)
        posterior, n_iter = run.posterior, n_iter + run.n_iter
        if not left:
            break
        old = regression.rows
        residual = old.y - regression.output(posterior.mean, posterior.levels.x)
        rows = _reweighted(record, old, residual, posterior.hyper.sigma2)
        same_penalty = abs(rows.penalty - old.penalty) <= 0.01 * rows.penalty
        if same_penalty and np.abs(rows.weights - old.weights).max() < 0.1:
            break
        regression = Regression(regression.structure, record.subspace, rows)
        posterior = em.e_step(regression, posterior.levels, posterior.hyper)
    return regression, replace(run, n_iter=n_iter)


def _regression(record: Record, structure: Structure) -> Regression:
    weights = (~record.missing & ~record.lead_in).astype(float)
    if structure.integrate_levels:
        weights[gross_spikes(record.filled, record.resolution, longest=2)] *= 1e-9
        rows = Rows(record.filled, weights, record.usable, 0.0, record.rounding_variance)
    else:
        y = interpolated(record.z, record.missing)
        rows = Rows(y, weights, record.usable, 0.0, NOISE_FLOOR)
    return Regression(structure, record.subspace, rows)


def _reweighted(record: Record, rows: Rows, residual: Floats, sigma2: float) -> Rows:
    counted = ~record.missing & ~record.lead_in
    limit = max(_GAUSSIAN_UNTIL * math.sqrt(sigma2), 1.5 * record.resolution)
    outliers = np.flatnonzero((np.abs(residual) > limit) & counted)
    squares, weights = residual[outliers] ** 2 / sigma2, counted.astype(float)
    weights[outliers] = _TAIL / squares
    # The penalty is the tail's cost, less the weighted square that EM will count for these rows.
    costs = _GAUSSIAN_UNTIL**2 - _TAIL + _TAIL * np.log(squares / _GAUSSIAN_UNTIL**2)
    return replace(rows, weights=weights, penalty=0.5 * float(costs.sum()))
