"""Adds the known inputs' effects to the `Estimate` of the hidden part."""

import math
from dataclasses import replace

import numpy as np

from ..effect import Effect
from ..estimate import Estimate, Status
from ..learning.fit import MATERIAL_GAIN
from ..learning.poles.fit import GAIN_ERROR
from ..learning.poles.laplace import LONGEST_RESPONSE
from ..linalg import Floats, all_pole_filter, mean_square, norms, weighted_variance
from ..reporting import status as limits
from ..reporting.response import Response
from .effects import effects_of
from .fit import KnownFit
from .responses import TIME

_MOST_DRIFT = 0.5  # of the output's variance
_VAGUE_GAIN = 0.25  # relative; a gain in more doubt than this counts as extrapolated

_NO_EFFECT = "no known input shows an effect; vary one, in larger steps or for longer"
_UNEXPLAINED = "much of the output does not follow from the known inputs; add one, or use detect"
_DRIFT = "most of the output is a drift that no known input explains; add the input that drives it"
_IN_DOUBT = "the data leave the largest effect in doubt; record more steps, or longer ones"


def drift_time(fit: KnownFit) -> float:
    """Returns the samples over which a change in the residual counts as drift, and not as noise."""
    responses, length = fit.solution.responses, len(fit.regression.record.y)
    largest = fit.regression.dominant(responses)
    return max(min(3 * math.exp(responses.values[largest, TIME]), length / 10), 20.0)


def with_effects(hidden: Estimate, fit: KnownFit, live: bool) -> Estimate:
    """`hidden` is the estimate of what the known inputs leave. Its `y` is already the whole."""
    regression = fit.regression
    responses, explained = fit.solution.responses, fit.solution.explained
    rows, scale = slice(len(explained) - len(hidden.y), None), regression.record.units.scale
    centred = regression.centred(explained)
    baseline = regression.offset(explained) + float(responses.gains @ responses.references)

    # All variances here are in standard units.
    weights = np.where(np.isnan(hidden.y), 0.0, 1.0)
    weights[np.array(hidden.outliers, int) - hidden.start] = 0.0
    weights += 1e-9
    z = np.nan_to_num(regression.record.units.standardised(hidden.y)).clip(-1e4, 1e4)
    residual = np.nan_to_num((hidden.y - centred[rows] - hidden.y_fit) / scale).clip(-1e4, 1e4)
    normalised = weights / weights.sum()
    spread, noise = weighted_variance(z, normalised) + 1e-30, hidden.theta.sigma2 / scale**2
    missed = max(weighted_variance(residual, normalised) - noise, 0.0) / spread
    effects = effects_of(fit, rows.start, min(math.sqrt(missed), GAIN_ERROR))
    estimate = replace(
        hidden,
        effects=effects,
        u=hidden.u - baseline,
        y_fit=hidden.y_fit + centred[rows],
        theta=replace(hidden.theta, x=hidden.theta.x - baseline),
    )
    if regression.record.longest_level:
        return estimate

    # With no switches, the hidden input is a slow drift, and `g` is the largest effect's.
    time = drift_time(fit)
    drift, count = _smoothed(residual, weights, time)
    left = mean_square(residual - drift, weights)
    largest = max(effects.values(), key=lambda each: (each.shows, each.part.var(), abs(each.gain)))
    unexplained, drifting = max(left - noise, 0.0), weighted_variance(drift, normalised)
    status, reason = _status(estimate, largest, unexplained / spread, drifting / spread, live)
    y_fit = hidden.y_fit + scale * drift
    estimate = replace(
        estimate,
        status=status,
        reason=reason,
        u=y_fit - baseline,
        u_std=scale * np.sqrt(unexplained + left / np.maximum(count, 1.0)),
        y_fit=y_fit + centred[rows],
    )
    return _with_response_of(largest, estimate) if largest.shows else estimate


def _smoothed(y: Floats, weights: Floats, time: float) -> tuple[Floats, Floats]:
    """Returns means with weights that decay both ways, and the number of samples in each."""
    pole = np.array([math.exp(-1 / time)])

    def both_ways(signal: Floats) -> Floats:
        return (
            all_pole_filter(pole, signal)
            + all_pole_filter(pole, signal[::-1].copy())[::-1]
            - signal
        )

    counts = both_ways(weights)
    return both_ways(weights * y) / counts, counts


def _status(
    estimate: Estimate, largest: Effect, unexplained: float, drift: float, live: bool
) -> tuple[Status, str]:
    """`unexplained` and `drift` are shares of the output's variance."""
    if not largest.shows:
        return "uncertain", _NO_EFFECT
    if unexplained > limits.MOST_UNEXPLAINED:
        return "poor_fit", _UNEXPLAINED
    if len(estimate.outliers) > limits.MOST_OUTLIERS * np.count_nonzero(~np.isnan(estimate.y)):
        return "poor_fit", limits.OUTLIERS
    if live and len(estimate.y) < limits.FEWEST_LIVE:
        return "uncertain", limits.FEW_SAMPLES
    if drift > _MOST_DRIFT:
        return "uncertain", _DRIFT
    if largest.rate_std > _VAGUE_GAIN * abs(largest.rate):
        return "uncertain", _IN_DOUBT
    return "ok", ""


def _with_response_of(effect: Effect, estimate: Estimate) -> Estimate:
    steps, root = effect._relative_steps(LONGEST_RESPONSE)
    g, g_root = np.diff(steps, prepend=0.0), np.diff(root, axis=0, prepend=0.0)
    response = Response(g, norms(g_root), norms(root), "gain")
    unseen = abs(1 - steps[min(len(estimate.y), len(steps)) - 1])
    return replace(
        estimate,
        normalization="gain",
        g=g,
        g_std=response.g_std,
        step_response_std=response.step_std,
        truncated=bool(abs(1 - steps[-1]) > 0.02),
        extrapolated=bool(
            unseen > MATERIAL_GAIN or effect.gain_std > _VAGUE_GAIN * abs(effect.gain)
        ),
        delay=response.delay,
        settling_time=response.settling_time,
    )
