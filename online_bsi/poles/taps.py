"""The pole form's taps, by the paper's EM: `taps = prompt + δ`, with `δ ~ N(0, λ K(β))`.

The filter whitens the regressors, which integrates out the levels and the coloured noise. What is
left is the paper's regression. The prompt tap gives back `Σ δ`, so the gain stays 1.
"""

import math
from dataclasses import replace

import numpy as np

from ..inference.em import coefficients_given
from ..inference.kernel import DecayPrior, tap_map
from ..linalg import Floats, cholesky, lagged
from ..statespace.response import respond
from .likelihood import log_likelihoods
from .parameters import DELAY, Taps
from .scoring import Candidate

_FEWEST, _MOST = 3, 100  # taps; a slower shape is the poles' to draw
_EM_STEPS = 6
_KERNEL_COST = 4.0  # nats, for λ and β
_WORTH_A_TRIAL = 5.0  # nats behind, by the regression
_NEGLIGIBLE = 1e-3  # of a step
# Of a step. Larger taps would set the gain themselves, and the levels would shrink to nothing.
_LARGEST_CORRECTION = 1.0


def refitted(candidate: Candidate, u: Floats) -> Candidate:
    """With the best of its own taps, the prompt one alone, and EM's for the input `u`."""
    hyper, problem = candidate.hyper, candidate.problem
    size = min(problem.setting.n - math.ceil(hyper.values[DELAY]), _MOST)
    if size < _FEWEST:
        return candidate
    prompt = replace(hyper, taps=Taps())
    output = respond(prompt.model(problem.setting), u - u[0])
    past = lagged(np.pad(output, (size - 1, 0)), size)
    whitened = candidate.bank().whitened(past - output[:, None])
    present = hyper.taps.values[:size]
    whitened[:, -1] += whitened[:, : len(present)] @ present
    by_increment = np.eye(size + 1)
    by_increment[:size, :size] = tap_map(size)
    gram = by_increment.T @ (whitened.T @ whitened) @ by_increment

    kernel = DecayPrior(size, hyper.taps.log_scale, hyper.taps.log_decay)
    for _ in range(_EM_STEPS):
        kernel = kernel.refitted(coefficients_given(gram, kernel, 1.0).ratios)
        kernel = replace(kernel, log_scale=min(max(kernel.log_scale, -14.0), 2.0))
    posterior = coefficients_given(gram, kernel, 1.0)
    to_taps = tap_map(size) * posterior.prior_std
    to_taps[0] -= to_taps.sum(axis=0)
    deviation = to_taps @ posterior.whitened
    used = np.flatnonzero(np.abs(deviation.cumsum()) > _NEGLIGIBLE).max(initial=0) + 2
    values = deviation[:used] + np.eye(1, size)[0, :used]
    values[-1] += 1 - values.sum()
    cost = _KERNEL_COST + 0.5 * (posterior.log_det + float(posterior.whitened @ posterior.whitened))
    promised = 0.5 * (gram[-1, -1] - posterior.misfit + posterior.whitened @ posterior.whitened)
    rivals = [Taps(log_scale=kernel.log_scale, log_decay=kernel.log_decay)]
    hopeful = promised > cost * problem.caution - _WORTH_A_TRIAL
    if hopeful and np.abs(deviation.cumsum()).max() <= _LARGEST_CORRECTION:
        root = to_taps @ cholesky(posterior.covariance + 1e-14 * np.eye(size))
        rivals.append(Taps(values, kernel.log_scale, kernel.log_decay, cost, root))

    def tried(taps: Taps) -> Candidate:
        other = replace(hyper, taps=taps)
        if len(taps.values) == len(hyper.taps.values) == 1:
            return replace(candidate, hyper=other)
        bank = problem.bank(other, candidate.path, other.values[None])
        return replace(candidate, hyper=other, log_likelihood=log_likelihoods(bank)[0])

    return max(*map(tried, rivals), candidate, key=lambda each: each.evidence)
