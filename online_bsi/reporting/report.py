"""The one way from a `Fit` to an `Estimate`, and to the fixed system that a stream follows."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate, Event, Theta
from ..filtering.system import System
from ..learning.fit import MATERIAL_GAIN, Fit
from ..linalg import Floats
from ..signals import Units, latest_present
from .asymmetry import rise_and_fall
from .levels import Levels
from .response import Response
from .status import status_of


@dataclass(frozen=True)
class Context:
    """What a report needs beyond the fit."""

    first: int = 0  # the stream index that row 0 would have
    start: int = 0  # the stream index of the first row that is published
    detected: Container[int] = ()  # the switches that nobody marked
    live: bool = False
    previous: Estimate | None = None


class Report:
    def __init__(self, fit: Fit, context: Context) -> None:
        self._fit, self._context = fit, context
        self._response = Response.of(fit, context.previous)
        self._seen_levels = levels = Levels.of(fit, self._response)
        mean = float(fit.record.subspace.input(levels.x).mean())
        self._levels = levels.with_slow_mode(self._response.slow_gain, mean)
        self.factor = float(self._response.factor.mean)  # from the fit's levels to those published

    def system(self) -> System:
        fit, levels, (base, scale) = self._fit, self._levels, self._levels.units
        # Only a model that allows for its own error has a doubt that is mostly in the gain.
        grows_with_level = fit.allows_model_error and fit.record.subspace.stepwise
        return replace(
            fit.system,
            model=fit.system.model.with_levels_times(self.factor),
            input=Units(base + scale * levels.prior_mean, scale),
            variance=levels.system_variance(grows_with_level),
        )

    def step_noise(self) -> Floats:
        """Returns each step's standard deviation, as it would be if the system were known."""
        return self._levels.std(self._levels.step_variances)

    def estimate(self) -> Estimate:
        fit, context, response, levels = self._fit, self._context, self._response, self._levels
        record, subspace, first_row = fit.record, fit.record.subspace, context.start - context.first
        u = levels.units.restored(subspace.input(levels.x))
        u_std, widened = levels.input_std(subspace), response.with_slow_mode()
        # The status is of what the record shows. What it cannot show only widens the bands.
        seen_std = self._seen_levels.input_std(subspace)
        status, reason = status_of(fit, response, u, seen_std, context.live)

        # The rows before `first_row` were fitted, and are not published.
        rows = slice(first_row, None)
        columns = slice(int(np.searchsorted(subspace.starts[1:], first_row, "right")), None)
        column_scale = subspace.column_scale[subspace.hidden :]
        events = self._events(columns)
        g_rise, g_fall = rise_and_fall(fit, response, levels.steps)
        theta = self._theta(column_scale)
        return Estimate(
            status=status,
            reason=reason,
            normalization=response.normalization,
            offset=levels.offset,
            g=response.g,
            g_std=widened.g_std,
            step_response_std=widened.step_std,
            extrapolated=self._is_extrapolated(),
            truncated=fit.posterior.cut_short,
            delay=response.delay,
            settling_time=response.settling_time,
            g_rise=g_rise,
            g_fall=g_fall,
            start=context.start,
            u=u[rows].copy(),
            u_std=self._with_uncertain_instants(u, u_std, events)[rows].copy(),
            switches=tuple(event.index for event in events),
            events=events,
            y=record.y[rows].copy(),
            y_fit=record.units.restored(fit.posterior.y_fit[rows]),
            outliers=tuple((np.flatnonzero(fit.outliers[rows]) + context.start).tolist()),
            theta=replace(theta, x=theta.x[columns]),
            x_std=(levels.x_std / column_scale)[columns],
            log_likelihood=float(fit.evidence - record.usable * np.log(record.units.scale)),
            n_iter=fit.n_iter,
            converged=fit.converged,
        )

    def _is_extrapolated(self) -> bool:
        fit, response = self._fit, self._response
        if response.normalization != "gain" or not fit.posterior.shows:
            return False
        return fit.unseen_share(response.g) > MATERIAL_GAIN or fit.posterior.slow_mode.shows

    def _theta(self, column_scale: Floats) -> Theta:
        fit, (base, scale), subspace = self._fit, self._levels.units, self._fit.record.subspace
        ones = 0.0 if subspace.ones is None else subspace.ones[subspace.hidden :]
        return Theta(
            x=(scale * self._levels.x + base * ones) / column_scale,
            sigma2=fit.noise_variance * scale**2,
            beta=fit.posterior.beta,
            kernel_scale=fit.posterior.kernel_scale / self.factor**2,
            a=fit.posterior.denominator,
        )

    def _events(self, columns: slice) -> tuple[Event, ...]:
        levels, context = self._levels, self._context
        indices = self._fit.record.subspace.starts[1:] + context.first
        fields = (indices, levels.units.scale * levels.steps, levels.step_std)
        # A basis has no switches, so it has no events.
        listed = zip(*(each[columns].tolist() for each in fields), strict=False)
        return tuple(Event(at, step, std, at in context.detected) for at, step, std in listed)

    def _with_uncertain_instants(
        self, u: Floats, u_std: Floats, events: tuple[Event, ...]
    ) -> Floats:
        """Widens `u_std` to cover both levels wherever a detected switch may really have been.

        That is anywhere in a gap before it, or while the noise would have hidden its response.
        """
        rows = [event.index - self._context.first for event in events if event.detected]
        if not rows:
            return u_std
        record, widened = self._fit.record, u_std.copy()
        noise = 3 * record.units.scale * self._fit.noise_variance**0.5
        rise = np.maximum.accumulate(np.abs(self._response.g.cumsum()))
        last_seen = latest_present(record.missing)
        for row in rows:
            step = abs(u[row] - u[row - 1])
            hidden = min(int(np.searchsorted(step * rise, noise)), len(rise) - 1) // 2
            around = slice(max(min(last_seen[row - 1] + 1, row - hidden), 0), row + hidden)
            widened[around] = np.maximum(widened[around], 0.55 * step)
        return widened
