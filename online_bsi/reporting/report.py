"""Turns a fit into what is published, and into what is carried on to the next sample."""

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from ..estimate import Estimate, Event, Theta
from ..inference.fit import Fit
from ..inference.levels import LevelPrior
from ..inference.record import LAGS
from ..inference.subspaces import Steps
from ..linalg import Floats, Ints, norms
from .asymmetry import rise_and_fall
from .response import response_of
from .system import Belief, System
from .verdict import verdict


@dataclass(frozen=True)
class Frame:
    """Which of a record's rows are published, and as what."""

    first_row: int = 0
    start: int = 0  # the stream index of that row
    detected: Container[int] = ()
    periodic: bool = False


class Report:
    """The input is `scale * (gain * H x + shift)` about the centre, or about zero for "norm"."""

    def __init__(self, fit: Fit, frame: Frame, previous: Estimate | None = None) -> None:
        self.fit, self.frame, self.subspace = fit, frame, fit.record.subspace
        self.doubt = doubt = fit.doubt
        units, ones, at_rest = fit.units, self.subspace.ones, fit.record.at_rest
        may_settle = not frame.periodic and (at_rest or ones is not None)
        self.response = response = response_of(fit, previous, may_settle)

        leak = 1 - float(fit.a.sum())
        baseline = fit.constant / leak  # the output when x is zero
        x = fit.posterior.levels.x
        self.loadings = x[:, None] * response.gain_loadings + response.gain * doubt.loadings
        self.base, self.offset = 0.0, 0.0
        if at_rest:
            shift_loadings = np.zeros(fit.structure.size)
        elif response.normalization == "gain":
            self.base = units.centre + units.scale * baseline
            lag_loadings = doubt.root[fit.structure.lag_slice].sum(axis=0)
            shift_loadings = (doubt.root[-1] + baseline * lag_loadings) / leak
        else:  # Levels are known only relative to one another, so they are centred.
            mean = fit.posterior.hyper.level_prior.mean
            self.base = -units.scale * response.gain * mean
            self.offset = units.centre + units.scale * baseline - self.base * response.g.sum()
            shift_loadings = -mean * response.gain_loadings
        self.ones = np.zeros(len(x)) if ones is None else ones
        self.loadings += self.ones[:, None] * shift_loadings
        self.band = response.gain**2 * doubt.band
        if fit.void:  # The levels could be anything that the output's own range allows.
            self.band[:, 0] += 1.0
            self.loadings[:] = 0.0

    def estimate(self) -> Estimate:
        fit, response, subspace, frame = self.fit, self.response, self.subspace, self.frame
        scale, hyper, n = fit.units.scale, fit.posterior.hyper, subspace.n
        x = response.gain * fit.posterior.levels.x
        u = subspace.expand(x)[n - 1 :]
        u_std = np.sqrt(subspace.variance(self.band, self.loadings)[n - 1 :])
        simulated = fit.simulated
        status, reason = verdict(fit, response, u, u_std)

        shown, shift = slice(frame.first_row, None), frame.start - frame.first_row
        columns, events, rise, fall = slice(subspace.hidden, None), [], None, None
        if isinstance(subspace, Steps):
            columns = slice(
                int(np.searchsorted(subspace.edges, frame.first_row, "right")) - 1, None
            )
            events = self._events(subspace.edges[1:-1] + shift, np.diff(x))[columns]
            if response.normalization == "gain" and not fit.void and not fit.clean:
                errors = np.where(fit.regression.rows.weights > 0, fit.regression.rows.y, np.nan)
                rise, fall = rise_and_fall(
                    response.g, errors - simulated, subspace.edges[1:-1], np.diff(x), n
                )
        x_std = np.sqrt(self.band[:, 0] + norms(self.loadings) ** 2)
        theta = Theta(
            ((scale * x + self.base * self.ones) / subspace.column_scale)[columns],
            hyper.sigma2 * scale**2,
            math.exp(hyper.kernel.log_decay),
            1.0 if fit.void else response.gain**-2,
            fit.a.copy(),
        )
        return Estimate(
            status=status,
            reason=reason,
            normalization=response.normalization,
            offset=float(self.offset),
            g=response.g,
            g_std=response.g_std,
            step_response_std=response.step_std,
            truncated=response.truncated,
            delay=response.delay,
            settling_time=response.settling_time,
            g_rise=rise,
            g_fall=fall,
            start=frame.start,
            u=self.base + scale * u[shown],
            u_std=scale * u_std[shown],
            switches=tuple(event.index for event in events),
            events=tuple(events),
            y=fit.record.y[shown].copy(),
            y_fit=fit.units.centre + scale * simulated[shown],
            outliers=tuple((np.flatnonzero(fit.outliers[shown]) + frame.start).tolist()),
            theta=theta,
            x_std=(scale * x_std / subspace.column_scale)[columns],
            log_likelihood=float(fit.objective - fit.regression.rows.count * math.log(scale)),
            n_iter=fit.run.n_iter,
            converged=fit.run.converged,
        )

    def system(self) -> System:
        fit, response = self.fit, self.response
        hyper, quantum = fit.posterior.hyper, fit.regression.rows.quantum
        if fit.void:
            level = fit.constant / (1 - float(fit.a.sum()))
            wide = LevelPrior(0.0, 1e4, 0.0)
            taps, no_lags = response.g, np.zeros(0)
            return System(fit.units, self.base, taps, no_lags, level, 1.0, quantum, wide, 0.0, 0.0)
        steps = np.diff(response.gain * self.doubt.x)
        step_doubt = np.sum(np.diff(self.loadings, axis=0) ** 2) / (steps @ steps + 1e-30)
        return System(
            fit.units,
            self.base,
            fit.taps / response.gain,
            fit.a,
            fit.constant,
            hyper.sigma2,
            quantum,
            hyper.level_prior.scaled(response.gain),
            float(np.mean(norms(self.loadings[self.subspace.hidden :]) ** 2)),
            min(float(step_doubt), 100.0),
        )

    def belief(self) -> Belief:
        subspace = self.subspace
        count = subspace.band.size - subspace.hidden
        if isinstance(subspace, Steps):
            count = int(np.count_nonzero(subspace.edges[1:] > subspace.edges[-1] - subspace.n + 1))
            count = max(count, 1)
        return Belief(
            self.response.gain * self.doubt.x[-count:],
            subspace.band.corner(self.band, count),
            self.fit.regression.rows.history[-LAGS:].copy(),
        )

    def _events(self, indices: Ints, steps: Floats) -> list[Event]:
        band, scale = self.band, self.fit.units.scale
        variances = np.maximum(band[:-1, 0] + band[1:, 0] - 2 * band[:-1, 1], 0.0)
        stds = scale * np.sqrt(variances + norms(np.diff(self.loadings, axis=0)) ** 2)
        return [
            Event(index, step, std, index in self.frame.detected)
            for index, step, std in zip(
                indices.tolist(), (scale * steps).tolist(), stds.tolist(), strict=True
            )
        ]
