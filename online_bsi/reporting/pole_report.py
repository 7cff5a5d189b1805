"""What is published of a fit in the pole form, and what is carried on to the next sample."""

import math
from functools import cached_property

import numpy as np

from ..estimate import Theta
from ..inference.record import Units
from ..inference.subspaces import Columns, Steps
from ..learning import unexplained_variance
from ..linalg import Floats, norms
from ..poles.fit import PoleFit
from ..poles.fitter import has_baseline_column
from ..poles.parameters import TIME, TRANSIENT
from ..statespace.response import denominator
from .publish import Findings, Frame
from .response import pole_response
from .system import System, SystemVariance, relative_step_variance

_MODEL_ERROR = 0.15


class PoleReport:
    """The input is `units.centre + units.scale * H x`."""

    def __init__(self, fit: PoleFit, frame: Frame) -> None:
        self.fit, self.baseline, (centre, scale) = fit, has_baseline_column(fit.record), fit.units
        self.response = pole_response(fit, may_settle=not (frame.periodic or self.baseline))
        settles = self.response.normalization == "gain"
        self.units = Units(centre * settles, scale * self.response.gain)
        # What the simulated output misses, beyond the noise, may as well be in the levels.
        self.drift = 0.0 if fit.clean else unexplained_variance(fit)
        self.loadings = fit.input.loadings
        if not self.baseline:
            self.loadings = np.column_stack((self.loadings, _gain_error(fit) * fit.input.x))

    @cached_property
    def findings(self) -> Findings:
        fit, subspace, (centre, scale) = self.fit, self.fit.record.subspace, self.units
        x, loadings, covariance = fit.input.x, self.loadings, fit.input.covariance
        offset = fit.units.centre - centre
        if isinstance(subspace, Steps):
            lengths = np.diff(subspace.edges[subspace.hidden :].clip(0))
            variances = covariance + norms(loadings) ** 2 + self.drift
            noise = fit.input.step_variances[1:] + self.drift
            steps = noise + norms(np.diff(loadings, axis=0)) ** 2
            u, u_variances = x.repeat(lengths), variances.repeat(lengths)
            simulated = fit.simulated if np.array_equal(u, fit.input.u) else fit.simulate(u)
            published, x_std = centre + scale * x, scale * np.sqrt(variances)
        else:
            assert isinstance(subspace, Columns)
            shown, count = slice(subspace.hidden, None), len(x) - self.baseline
            rows = subspace.matrix[subspace.n - 1 :, shown]
            covariance = (covariance + loadings @ loadings.T)[:count, :count]
            offset += fit.units.scale * x[count:].sum()
            u, simulated = rows @ x[:count], fit.simulated
            steps = noise = np.zeros(0)
            u_variances = np.einsum("ij,ij->i", rows @ covariance, rows).clip(0) + self.drift
            ones = 0.0 if subspace.ones is None else subspace.ones[shown]
            published = (scale * x[:count] + centre * ones) / subspace.column_scale[shown]
            x_std = scale * np.sqrt(covariance.diagonal().clip(0)) / subspace.column_scale[shown]
        taps = fit.candidate.hyper.taps
        theta = Theta(
            published,
            fit.sigma2 * fit.units.scale**2,
            math.exp(taps.log_decay),
            math.exp(taps.log_scale),
            denominator(fit.model.poles),
        )
        return Findings(
            self.response,
            theta,
            x_std=x_std,
            steps=np.diff(published),
            step_std=scale * np.sqrt(steps),
            step_noise=scale * np.sqrt(noise),
            u=centre + scale * u,
            u_std=scale * np.sqrt(u_variances),
            offset=offset,
            y_fit=fit.units.centre + fit.units.scale * simulated,
            n_iter=fit.candidate.n_iter,
            converged=fit.candidate.converged,
        )

    def system(self) -> System:
        fit, x = self.fit, self.fit.input.x
        variance = SystemVariance(float(np.mean(norms(self.loadings) ** 2)))
        if fit.record.subspace.stepwise:
            variance = _parabola(x, self.loadings)
        variance = variance._replace(floor=variance.floor + self.drift)
        return System(
            fit.model, fit.candidate.chain, fit.units, self.units, variance, self.baseline
        )


def _gain_error(fit: PoleFit) -> float:
    """The gain's relative doubt that Laplace's approximation leaves out.

    With white errors, it counts only for the share of a response that levels are too brief to show.
    That share is drawn from the transients, so where those fit badly the doubt is greater.
    """
    time, transient = np.exp(fit.candidate.hyper.values[[TIME, TRANSIENT]]).tolist()
    unseen = float(time / (time + fit.candidate.problem.setting.dwell))
    return _MODEL_ERROR * unseen if fit.clean else max(_MODEL_ERROR, 2 * transient * unseen)


def _parabola(x: Floats, loadings: Floats) -> SystemVariance:
    """A slower system means larger steps, so the loadings are nearly a straight line in x."""
    mean, centre = loadings.mean(axis=0), float(x.mean())
    slope = (x - centre) @ (loadings - mean) / (float(np.sum((x - centre) ** 2)) + 1e-12)
    gain = float(slope @ slope)
    pivot = centre - float(mean @ slope) / (gain + 1e-30)
    floor = float(np.mean(norms(loadings) ** 2 - gain * (x - pivot) ** 2))
    return SystemVariance(max(floor, 0.0), gain, pivot, relative_step_variance(x, loadings))
