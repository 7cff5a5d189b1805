"""Widens a forecast's band by the errors that the same system makes on the stream's own past.

The filter's band assumes that the model is right. As in conformal prediction, it is scaled at each
horizon until it holds 95% of the past outcomes.
"""

import numpy as np

from ..estimate import Estimate
from ..filtering.beam import beam_for
from ..filtering.series import NO_BASIS, Series
from ..filtering.system import System
from ..linalg import Floats

_ORIGINS = 100  # from which the past is forecast, evenly spread
_FEWEST_ERRORS = 20  # at a horizon; fewer cannot show a 95% quantile
_COVERAGE = 0.95
_NORMAL_QUANTILE = 1.96  # the standard deviations that give that coverage


class Backtest:
    """It depends only on a refit's estimate and system, so it is computed when first needed."""

    def __init__(self, estimate: Estimate, system: System, baseline: float) -> None:
        """`baseline` is the share of the known inputs' parts that the system's level holds."""
        self.estimate, self.system, self._factors = estimate, system, np.ones(0)
        self._y = estimate.y - sum((effect.part for effect in estimate.effects.values()), -baseline)

    def factors(self, horizon: int) -> Floats:
        """Returns what to multiply the standard deviations by. None is under 1."""
        longest = max(len(self.estimate.y) // 2, 1)
        if len(self._factors) < min(horizon, longest):
            self._factors = _factors(self._errors(min(2 * horizon, longest)))
        return self._factors.take(np.arange(horizon), mode="clip")

    def _errors(self, horizon: int) -> Floats:
        """Returns their sizes in standard deviations, as (origins, horizon); NaN where unknown."""
        estimate, system = self.estimate, self.system
        given = [event.index - estimate.start for event in estimate.events if not event.detected]
        series = Series.with_switches(system.output.standardised(self._y), given)
        outcomes = series.y.copy()
        outcomes[np.array(estimate.outliers, int) - estimate.start] = np.nan
        beam, done = beam_for(system.model, system.prior, series)[0], 0
        origins = np.unique(
            np.linspace(len(outcomes) // 10, len(outcomes) - 1, _ORIGINS, dtype=int)
        )
        errors = np.full((len(origins), horizon), np.nan)
        for row, origin in zip(errors, origins.tolist(), strict=True):
            beam.follow(series.y[done:origin], series.marks[done:origin], NO_BASIS, done)
            done, ahead = origin, slice(origin, origin + horizon)
            mean, variance = beam.copy().forecast(series.marks[ahead], NO_BASIS, origin)
            row[: len(mean)] = np.abs(outcomes[ahead] - mean) / np.sqrt(variance + 1e-30)
        return errors


def _factors(errors: Floats) -> Floats:
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    ranks = np.minimum(np.ceil((counts + 1) * _COVERAGE).astype(int), counts) - 1
    quantiles = np.sort(errors, axis=0)[ranks, np.arange(len(counts))]
    return np.where(counts < _FEWEST_ERRORS, 1.0, np.fmax(quantiles / _NORMAL_QUANTILE, 1.0))
