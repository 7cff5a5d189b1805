"""The tap form, which is the paper's model: `n` taps under the kernel, and white noise.

With `method="auto"`, the levels are also integrated out, and outliers are given less weight.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..filtering.beam import Beam
from ..filtering.model import LevelProcess, Model, Noise, PathPrior, Poles
from ..filtering.system import System
from ..linalg import Band, Bools, Floats, inverse_root
from ..paper import em
from ..paper.covariance import JointCovariance
from ..paper.kernel import tap_map, to_taps
from ..paper.levels import LevelPrior
from ..paper.record import Record
from ..paper.regression import Regression
from ..paper.starts import Start
from ..signals import Units, running_median
from . import tap_search
from .autoregression import Autoregression
from .fit import Fit, Posterior, Uncertain, WarmStart


@dataclass(frozen=True)
class TapStart(WarmStart):
    start: Start
    units: Units

    def refit(self, record: Record, first: int) -> "TapFit":
        return TapFit(
            record, *tap_search.warm(record, self.start.converted(self.units, record.units))
        )


class TapFit(Fit):
    allows_model_error = False

    def __init__(self, record: Record, regression: Regression, run: em.Run) -> None:
        super().__init__(record, run.n_iter, run.converged)
        self.regression, self.run = regression, run
        self._em, self._n = run.posterior, regression.structure.n
        self._taps = to_taps(self._em.mean[: self._n])

    @property
    def evidence(self) -> float:
        return self._em.objective

    @cached_property
    def bayes_factor(self) -> float:
        rows = self.regression.rows
        despiked = np.where(self.outliers, running_median(rows.y), rows.y)
        rival = Autoregression.of(self.record, despiked, rows.weights, rows.least_variance)
        return self.evidence + rows.penalty - rival.evidence

    @cached_property
    def residual(self) -> Floats:
        return self.regression.rows.y - self.regression.output(self._em.mean, self._em.levels.x)

    @cached_property
    def weights(self) -> Floats:
        return self.regression.rows.weights

    @cached_property
    def outliers(self) -> Bools:
        return (self.weights > 0) & (self.weights < 1)

    @property
    def noise_variance(self) -> float:
        return self._em.hyper.sigma2

    @property
    def leaves_white_noise(self) -> bool:
        """Outliers at half the switches or more are a response that the taps have missed."""
        few = np.count_nonzero(self.outliers) < max(self.record.subspace.band.size // 2, 2)
        return bool(few and self.whiteness.passed)

    @cached_property
    def covariance(self) -> JointCovariance:
        return JointCovariance.of(self.regression, self._em)

    @cached_property
    def shows(self) -> bool:
        """False if the response is within its own doubt of zero, to which EM then shrinks it."""
        n, std = self._n, self._em.prior_std[: self._n]
        whitened = self._em.covariance[:n, :n] / (std[:, None] * std) + 1e-14 * np.eye(n)
        distance = inverse_root(whitened)[0] @ (self._em.mean[:n] / std)
        return bool(distance @ distance >= 2.0)

    @cached_property
    def cut_short(self) -> bool:
        """True if the last taps are clearly not zero."""
        n, end = self._n, abs(float(self._taps[-4:].mean()))
        if n <= 4 or end <= 0.05 * np.abs(self._taps).max():
            return False
        return end > 2 * float(np.linalg.norm(self.covariance.root[n - 1]))

    @cached_property
    def posterior(self) -> Posterior:
        joint, hyper, shown = (
            self.covariance,
            self._em.hyper,
            slice(self.record.subspace.hidden, None),
        )
        g = Uncertain(self._taps, tap_map(self._n) @ joint.root[: self._n])
        x, band = Uncertain(self._em.levels.x[shown], joint.level_root[shown]), joint.band[shown]
        constant = Uncertain(np.zeros(()), 0 * joint.root[-1])
        if self.regression.structure.constant:
            constant = Uncertain(self._em.mean[-1], joint.root[-1])
        if not self.shows:  # The levels could then be anything within the output's own range.
            gain = self._taps.sum()
            g, constant = Uncertain.known(np.eye(1, self._n)[0]), Uncertain.known(constant.mean)
            x, band = Uncertain.known(gain * x.mean), gain**2 * band
            band[:, 0] += 1.0
        return Posterior(
            g=g,
            gain=Uncertain(g.mean.sum(), g.root.sum(axis=0)),
            constant=constant,
            x=x,
            x_band=band,
            steps=np.diff(x.mean),
            step_variances=np.maximum(band[:-1, 0] + band[1:, 0] - 2 * band[:-1, 1], 0.0),
            level_mean=self._level_prior.mean,
            y_fit=self.regression.rows.y - self.residual,
            shows=self.shows,
            cut_short=self.shows and self.cut_short,
            beta=math.exp(hyper.kernel.log_decay),
            kernel_scale=1.0,  # EM folds λ into x.
            denominator=np.zeros(0),
        )

    @property
    def _level_prior(self) -> LevelPrior:
        return self._em.hyper.level_prior if self.shows else LevelPrior(0.0, 1e4, 0.0)

    @cached_property
    def system(self) -> System:
        """It has no poles, white noise and one class of level. Its levels are about their mean."""
        posterior, (centre, scale) = self.posterior, self.record.units
        mean, variance, correlation = self._level_prior
        if self.record.subspace.stepwise:
            class_variances = np.array([(1 - correlation**2) * variance])
            levels = LevelProcess(2 * variance, 0.0, correlation, 0.0, class_variances)
        else:
            levels = LevelProcess(2 * variance, 0.0, correlation, variance, np.zeros(0))
        noise = Noise(self.noise_variance if self.shows else 1.0)
        centre += scale * float(posterior.constant.mean + mean * posterior.gain.mean)
        # The paper's model has no novel levels.
        prior = PathPrior(novelty=0.01 if self.regression.structure.integrate_levels else 0.0)
        return System(
            Model(posterior.g.mean.cumsum(), Poles(), noise, levels), prior, Units(centre, scale)
        )

    def final_beam(self, gain: float, first: int) -> Beam:
        """The filter's state is only the levels inside the taps, whose posterior is known."""
        subspace, posterior = self.record.subspace, self.posterior
        x = self.covariance.x * (1.0 if self.shows else self._taps.sum()) - posterior.level_mean
        starts = subspace.starts
        if subspace.stepwise:
            inside = int(np.count_nonzero(starts[1:] > len(self.record.y) - self._n + 1)) + 1
            # The newest comes first, and the oldest is repeated to fill two spare slots.
            order = -1 - np.arange(inside + 2).clip(0, inside - 1)
            starts = first + starts[order]
        else:
            inside = len(posterior.x_band)
            order = np.arange(-inside, 0)
        covariance = Band.corner(posterior.x_band, inside)[np.ix_(order, order)]
        beam = Beam(self.system.model.with_levels_times(gain), self.system.prior, len(order))
        beam.start_from_levels(gain * x[order], gain**2 * covariance, starts)
        return beam

    def warm_start(self, first: int) -> TapStart | None:
        if not self.shows:  # EM would never leave a response of zero.
            return None
        start = Start(self.regression.structure, self._em.mean, self._em.hyper)
        return TapStart(start, self.record.units)
