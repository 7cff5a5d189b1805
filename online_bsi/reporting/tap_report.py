"""What is published of a fit in the tap form, and what is carried on to the next sample."""

import math
from functools import cached_property

import numpy as np

from ..estimate import Estimate, Theta
from ..inference.fit import TapFit
from ..inference.levels import LevelPrior
from ..inference.record import Units
from ..inference.subspaces import Steps
from ..linalg import Floats, norms
from ..statespace.model import Chain, LevelProcess, Model, Noise, Poles
from .publish import Findings, Frame
from .response import tap_response
from .system import Belief, System, SystemVariance, relative_step_variance
from .verdict import is_weak

_NOVELTY = 0.01  # the paper's model has none


class TapReport:
    """The input is `base + scale * gain * H x`."""

    def __init__(self, fit: TapFit, frame: Frame, previous: Estimate | None) -> None:
        self.fit, self.subspace, doubt = fit, fit.record.subspace, fit.doubt
        units, ones, at_rest = fit.units, self.subspace.ones, fit.record.at_rest
        may_settle = not frame.periodic and (at_rest or ones is not None)
        # Until its first fit, a stream's level is the sample itself, in the output's units.
        first = previous is None and frame.live and fit.structure.integrate_levels
        had_gain = first or (previous is not None and previous.normalization == "gain")
        keeps_gain = had_gain and is_weak(fit)
        self.response = response = tap_response(fit, previous, may_settle, keeps_gain)

        x = fit.posterior.levels.x
        self.loadings = x[:, None] * response.gain_loadings + response.gain * doubt.loadings
        self.base, self.offset = 0.0, 0.0
        baseline = units.centre + units.scale * fit.constant  # the output when x is zero
        if at_rest:
            shift_loadings = np.zeros(fit.structure.size)
        elif response.normalization == "gain":
            self.base, shift_loadings = baseline, doubt.root[-1]
        else:  # Levels are known only relative to one another, so they are centred.
            mean = fit.posterior.hyper.level_prior.mean
            self.base = -units.scale * response.gain * mean
            self.offset = baseline - self.base * response.g.sum()
            shift_loadings = -mean * response.gain_loadings
        self.ones = np.zeros(len(x)) if ones is None else ones
        self.loadings += self.ones[:, None] * shift_loadings
        self.band = response.gain**2 * doubt.band
        self.prior = fit.posterior.hyper.level_prior.scaled(response.gain)
        if fit.void:  # The levels could be anything that the output's own range allows.
            self.band[:, 0] += 1.0
            self.loadings[:] = 0.0
            self.prior = LevelPrior(0.0, 1e4, 0.0)

    @cached_property
    def findings(self) -> Findings:
        fit, response, subspace, band = self.fit, self.response, self.subspace, self.band
        scale, n, shown = fit.units.scale, subspace.n, slice(subspace.hidden, None)
        x = response.gain * fit.posterior.levels.x
        theta = Theta(
            ((scale * x + self.base * self.ones) / subspace.column_scale)[shown],
            fit.sigma2 * scale**2,
            math.exp(fit.posterior.hyper.kernel.log_decay),
            1.0 if fit.void else response.gain**-2,
            np.zeros(0),
        )
        x_std = np.sqrt(band[:, 0] + norms(self.loadings) ** 2)
        steps = np.maximum(band[:-1, 0] + band[1:, 0] - 2 * band[:-1, 1], 0.0)
        return Findings(
            response,
            theta,
            x_std=(scale * x_std / subspace.column_scale)[shown],
            steps=np.diff(theta.x),
            step_std=scale * np.sqrt(steps + norms(np.diff(self.loadings, axis=0)) ** 2)[shown],
            step_noise=scale * np.sqrt(steps)[shown],
            u=self.base + scale * subspace.expand(x)[n - 1 :],
            u_std=scale * np.sqrt(subspace.variance(band, self.loadings)[n - 1 :]),
            offset=self.offset,
            y_fit=fit.units.centre + scale * fit.simulated,
            n_iter=fit.run.n_iter,
            converged=fit.run.converged,
        )

    def system(self) -> System:
        fit, gain, (centre, scale) = self.fit, self.response.gain, self.fit.units
        model = tap_model(
            self.response.g, 1.0 if fit.void else fit.sigma2, self.prior, self.subspace.stepwise
        )
        # The model's levels are about their mean.
        centre += scale * (fit.constant + self.prior.mean * float(model.steps[-1]))
        floor = float(np.mean(norms(self.loadings[self.subspace.hidden :]) ** 2))
        return System(
            model,
            tap_chain(fit.structure.integrate_levels),
            Units(centre, scale),
            Units(self.base + scale * self.prior.mean, scale),
            SystemVariance(floor, step=relative_step_variance(gain * fit.doubt.x, self.loadings)),
        )

    def belief(self) -> Belief:
        subspace = self.subspace
        count = subspace.band.size - subspace.hidden
        if isinstance(subspace, Steps):
            count = int(np.count_nonzero(subspace.edges[1:] > subspace.edges[-1] - subspace.n + 1))
            count = max(count, 1)
        x = self.response.gain * self.fit.doubt.x[-count:]
        return Belief(x - self.prior.mean, subspace.band.corner(self.band, count))


def tap_chain(auto: bool) -> Chain:
    return Chain(np.zeros((1, 1)), _NOVELTY * auto)


def tap_model(g: Floats, sigma2: float, prior: LevelPrior, stepwise: bool) -> Model:
    """The tap form is the state-space model with no poles, white noise and one class of level."""
    spreads = np.full(int(stepwise), (1 - prior.correlation**2) * prior.variance)
    anchor_variance = 0.0 if stepwise else prior.variance
    levels = LevelProcess(2 * prior.variance, 0.0, prior.correlation, anchor_variance, spreads)
    return Model(g.cumsum(), Poles(), Noise(sigma2), levels)
