"""A fit in the pole form, and the posterior that the smoother gives for it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...filtering.beam import Beam, decode
from ...filtering.cached_path import CachedPath, decided
from ...filtering.marked_levels import MarkedLevels
from ...filtering.model import SPIKE, Noise, PathPrior
from ...filtering.response import denominator, free_responses, respond
from ...filtering.smoother import Innovations, PathFilter, Smoothed
from ...filtering.system import System
from ...linalg import Bools, Floats, inverse_and_logdet, mean_square, median
from ...paper.record import Record
from ...signals import Units, interpolated
from ..autoregression import Autoregression
from ..fit import MATERIAL_GAIN, Fit, Posterior, SlowMode, Uncertain, WarmStart
from . import search
from .laplace import Laplace
from .objective import Candidate
from .parameters import Hyperparameters
from .slow_mode import slow_mode_of

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_RARELY_SLOW = 0.2  # A plant that the model fits to white noise seldom hides a slow mode.
_NEGLIGIBLE_GAIN = 0.01  # A smaller slow mode is not worth the time to bound it.
_NOMINAL_NOISE = 1e-4  # a variance so far under the levels' that their prior has no effect
GAIN_ERROR = 0.15  # relative; about how far the gains of measured rigs are from their fits


@dataclass(frozen=True)
class PoleStart(WarmStart):
    hyper: Hyperparameters
    units: Units
    path_prior: PathPrior
    path: CachedPath
    plain: bool = False

    def refit(self, record: Record, first: int) -> "PoleFit":
        problem = search.problem_of(record, True, self.plain)
        hyper, series = self.hyper.converted(self.units, record.units), problem.series
        known = self.path.start_for(series.marks, first)
        path = decode(hyper.model(problem.setting), self.path_prior, series, known)[0]
        return PoleFit(record, search.warm(problem, hyper, path))


class PoleFit(Fit):
    def __init__(self, record: Record, candidate: Candidate) -> None:
        super().__init__(record, candidate.n_iter, candidate.converged)
        self.candidate, self._series = candidate, candidate.problem.series
        self.is_plain = candidate.problem.setting.plain
        self._baseline = search.has_baseline_column(record)

    @cached_property
    def evidence(self) -> float:
        """The tap form cannot fit the lead-in rows, so they are left out here too."""
        lead_in = self.record.lead_in & ~self.record.missing
        left_out = self._log_densities[lead_in].sum() if lead_in.any() else 0.0
        return float(self.candidate.evidence - _HALF_LOG_2PI * self.record.usable - left_out)

    @cached_property
    def bayes_factor(self) -> float:
        floor, seen = self.record.rounding_variance, self.weights > 0
        rival = Autoregression.of(self.record, self._filled, self.weights, floor)
        # The rival is spared the spikes, so neither pays for them.
        ours = self.candidate.evidence + self.candidate.spike_cost
        ours -= self._log_densities[self.outliers].sum()
        return float(ours - _HALF_LOG_2PI * np.count_nonzero(seen) - rival.evidence)

    @cached_property
    def outliers(self) -> Bools:
        return self.candidate.path & SPIKE > 0

    @cached_property
    def noise_variance(self) -> float:
        return median(self._innovations.variances[self.weights > 0])

    @cached_property
    def residual(self) -> Floats:
        return self._filled - self._simulated(self._input)

    @cached_property
    def output_error(self) -> float:
        """The variance that the response misses beyond the noise, with least-squares levels.

        With white noise and free levels, the filter is recursive least squares.
        """
        model = self.candidate.model
        free = model.levels._replace(variance=1.0, class_variances=np.ones(model.classes))
        model = model._replace(noise=Noise(_NOMINAL_NOISE), levels=free)
        errors, variances = PathFilter.of(model, self._series, self.candidate.path).innovations()
        missed = _NOMINAL_NOISE * mean_square(errors / np.sqrt(variances), self.weights)
        return max(missed - self.noise_variance, 0.0)

    @cached_property
    def posterior(self) -> Posterior:
        subspace, laplace, taps = self.record.subspace, self._laplace, self.candidate.hyper.taps
        if subspace.stepwise:
            marked = MarkedLevels.of(self._smoothed, subspace.starts)
            x, band = laplace.uncertain(marked.levels), marked.variances[:, None]
            step_variances, u = marked.step_variances[1:], subspace.input(x.mean)
        else:
            means, covariance = self._coefficients
            x, u, count = laplace.uncertain(means), self._input, len(means) - self._baseline
            padded = np.pad(covariance[:count, :count], ((0, 0), (0, count)))
            band = np.array([padded[k, k : k + count] for k in range(count)])
            step_variances = np.zeros(count - 1)
        size, (g, cut_short) = x.root.shape[1], laplace.impulse_response()
        constant = Uncertain.known(0.0, size)
        if self._baseline:
            constant, x = Uncertain(x.mean[-1], x.root[-1]), Uncertain(x.mean[:-1], x.root[:-1])
        else:
            # The root's last column is for the model's own error, which Laplace's method omits.
            is_exact = self.leaves_white_noise and self.unseen_share(g.mean) < MATERIAL_GAIN
            x.root[:, -1] = 0.0 if is_exact else GAIN_ERROR * x.mean
        marks_suffice = np.array_equal(u, self._input)
        return Posterior(
            g=g,
            gain=Uncertain.known(1.0, size),
            constant=constant,
            x=x,
            x_band=band,
            steps=np.diff(x.mean),
            step_variances=step_variances,
            # What the simulated output misses, beyond the noise, may as well be in the levels.
            misfit_variance=0.0 if self.leaves_white_noise else self.unexplained_variance,
            y_fit=self._filled - self.residual if marks_suffice else self._simulated(u),
            cut_short=cut_short,
            slow_mode=self._slow_mode(g.mean),
            beta=math.exp(taps.log_decay),
            kernel_scale=math.exp(taps.log_scale),
            denominator=denominator(self.candidate.model.poles),
        )

    @property
    def system(self) -> System:
        best = self.candidate
        return System(best.model, best.path_prior, self.record.units, baseline=self._baseline)

    def final_beam(self, gain: float, first: int) -> Beam:
        best = self.candidate
        model = best.model.with_levels_times(gain)
        return decode(model, best.path_prior, self._series, decided(best.path), first)[1]

    def warm_start(self, first: int) -> PoleStart:
        best = self.candidate
        path = CachedPath.of(best.path, self._series.marks, first)
        return PoleStart(best.hyper, self.record.units, best.path_prior, path, self.is_plain)

    def _slow_mode(self, g: Floats) -> SlowMode:
        """Bounds the slow mode. It may be as large as the unseen gain plus a ramp in the misfit."""
        ramp = math.sqrt(12 * self.output_error)  # A ramp of height h has the variance h² / 12.
        prior_std = (self.unseen_share(g) + ramp) * (_RARELY_SLOW if self.leaves_white_noise else 1)
        if prior_std < _NEGLIGIBLE_GAIN or not self.record.longest_level:
            return SlowMode()
        return slow_mode_of(self.candidate, self._input, self.record.longest_level, prior_std)

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.candidate)

    @cached_property
    def _smoothed(self) -> Smoothed:
        filter_ = PathFilter(self._laplace.models, self._series, self.candidate.path)
        return filter_.smoothed(variances_from=0)

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats]:
        return PathFilter(self._laplace.models, self._series, self.candidate.path).coefficients()

    @cached_property
    def _input(self) -> Floats:
        """The input at each sample, with any jumps and unmarked switches."""
        if self.record.subspace.stepwise:
            return self._smoothed.input
        return self._series.basis_for(1) @ self._coefficients[0][:, 0]

    @cached_property
    def _innovations(self) -> Innovations:
        if self.record.subspace.stepwise:
            return self._smoothed.innovations
        return self.candidate.filter().innovations()

    @cached_property
    def _log_densities(self) -> Floats:
        errors, variances = self._innovations
        return np.asarray(-0.5 * (np.log(variances) + errors**2 / variances))

    @cached_property
    def _filled(self) -> Floats:
        return interpolated(self.record.z, self.weights == 0)

    def _simulated(self, u: Floats) -> Floats:
        """Returns the noise-free output. After each break, it starts from the state that fits."""
        record, model, output = self.record, self.candidate.model, np.empty(len(u))
        for start, end in pairwise(sorted({0, *record.breaks, len(u)})):
            part = slice(start, end)
            if record.at_rest and start not in record.breaks:
                output[part] = respond(model, u[part])
                continue
            output[part] = u[start] + respond(model, u[part] - u[start])
            free = free_responses(model, end - start)
            weighted = free * self.weights[part]
            gram = weighted @ free.T
            gram.ravel()[:: len(gram) + 1] += 1e-9 * gram.diagonal() + 1e-12
            left = self._filled[part] - output[part]
            output[part] += inverse_and_logdet(gram)[0] @ (weighted @ left) @ free
        return output
