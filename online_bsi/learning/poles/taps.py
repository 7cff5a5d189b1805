"""The pole form's taps, by the paper's EM: `taps = impulse + δ`, with `δ ~ N(0, λ K(β))`.

The filter whitens the regressors, which integrates out the levels and the coloured noise. What is
left is the paper's regression. The first tap gives back `Σ δ`, so the gain stays 1.
"""

import math
from dataclasses import replace

import numpy as np

from ...filtering.likelihood import log_likelihoods
from ...filtering.response import respond
from ...linalg import Floats, lagged
from ...paper.em import coefficients_given
from ...paper.kernel import Kernel, tap_map
from .objective import Candidate
from .parameters import AT, Taps

_MOST_TAPS = 100  # A slower shape is the poles' to draw.
_DIRECTIONS = 4  # The kernel is smooth, so these few hold nearly all the taps' doubt.
_EM_STEPS = 2  # in each refit, which starts from the last λ and β
_LOG_SCALE_RANGE = (-12.0, -5.0)  # of λ; with more room, the taps would set the gain themselves
_NEGLIGIBLE = 5e-3  # of a step; the filter is spared the taps beyond the last that moves it so far


def with_fitted_taps(candidate: Candidate) -> Candidate:
    """Returns the candidate with its taps at their posterior mean, given its input and poles."""
    hyper, problem = candidate.hyper, candidate.problem
    room = problem.setting.n - math.ceil(hyper.values[AT.delay])
    size = max(min(room, _MOST_TAPS, math.ceil(problem.setting.dwell)), 2)
    gram = _whitened_gram(candidate, size)

    # The taps depart from a plain lag, so their data count for less: see `objective`.
    sigma2 = problem.caution
    kernel = Kernel(size, hyper.taps.log_scale, hyper.taps.log_decay)
    for _ in range(_EM_STEPS):
        kernel = _em_step(gram, kernel, sigma2)
    posterior = coefficients_given(gram, kernel, sigma2)

    to_taps = tap_map(size) * posterior.prior_std
    to_taps[0] -= to_taps.sum(axis=0)
    deviation = to_taps @ posterior.whitened
    used = np.flatnonzero(np.abs(deviation.cumsum()) > _NEGLIGIBLE).max(initial=-1) + 2
    values = (np.eye(1, size)[0] + deviation)[:used]
    values[-1] += 1 - values.sum()
    cost = 0.5 * sigma2 * (posterior.log_det + float(posterior.whitened @ posterior.whitened))
    to_steps = to_taps.cumsum(axis=0)
    variances, directions = np.linalg.eigh(to_steps @ posterior.covariance @ to_steps.T)
    leading = (directions * np.sqrt(variances.clip(0)))[:, -_DIRECTIONS:]
    root = np.concatenate((leading[:1], leading[1:] - leading[:-1]))
    taps = Taps(values, kernel.log_scale, kernel.log_decay, cost, root)
    fitted = replace(candidate, hyper=replace(hyper, taps=taps))
    return replace(fitted, log_likelihood=log_likelihoods(fitted.filter()).item())


def _em_step(gram: Floats, kernel: Kernel, sigma2: float) -> Kernel:
    """Makes the paper's update of λ and β, with a longer step in λ.

    EM moves λ slowly when the data determine few of the taps. MacKay's form of the update counts
    only those, and has the same fixed point.
    """
    posterior = coefficients_given(gram, kernel, sigma2)
    determined = kernel.size - posterior.covariance.trace()
    ratio = (float(posterior.whitened @ posterior.whitened) + 1e-9) / (determined + 1e-9)
    refitted = kernel.refitted(posterior.ratios)
    log_scale = refitted.log_scale + math.log(ratio / posterior.ratios.mean())
    return replace(
        refitted, log_scale=min(max(log_scale, _LOG_SCALE_RANGE[0]), _LOG_SCALE_RANGE[1])
    )


def _whitened_gram(candidate: Candidate, size: int) -> Floats:
    """Returns the Gram matrix of the regressors for δ's increments, and of what δ must explain."""
    hyper, series, filter_ = candidate.hyper, candidate.problem.series, candidate.filter()
    if hyper.classes:
        u = candidate.smoothed.input
    else:
        u = series.basis_for(1) @ filter_.coefficients()[0][:, 0]
    output = respond(replace(hyper, taps=Taps()).model(candidate.problem.setting), u - u[0])
    past = lagged(np.concatenate((np.zeros(size - 1), output)), size)
    whitened = filter_.whitened(past - output[:, None])
    # The innovations are those under the present taps, whose part is added back.
    present = hyper.taps.values[:size]
    whitened[:, -1] += whitened[:, : len(present)] @ present
    by_increment = np.eye(size + 1)
    by_increment[:size, :size] = tap_map(size)
    return np.asarray(by_increment.T @ (whitened.T @ whitened) @ by_increment)
