"""Fits the known inputs' responses by Gauss–Newton, on regressors that the filter has whitened.

Whitening integrates out the hidden input and the coloured noise. That is what keeps the gains
right under a thermostat, whose input depends on past noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from ..learning.poles.objective import Candidate
from ..linalg import Floats, cholesky, inverse_root
from .prior import LEAST_SCALE, MOST_SCALE, SHAPE_STDS, Prior
from .regression import Regression
from .responses import DELAY, LAGS, SHAPE, WIDTH, Responses

_DAMPINGS = (0.0, 30.0, 1000.0)  # One run of the filter tries them all.
_LONGEST_STEP = 1.5  # in any logarithm
_STIFFNESS = np.pad(np.minimum(SHAPE_STDS, _LONGEST_STEP) ** -2, (0, WIDTH - SHAPE.stop))
_HELD = 1e10  # the precision that keeps a parameter at its bound


@dataclass(frozen=True)
class Solution:
    responses: Responses
    explained: Floats  # the sum of the parts
    scales: Floats  # each effect's λ
    prior: Prior
    information: Floats  # about the prior's z, the prior's own included

    @cached_property
    def _root_and_logdet(self) -> tuple[Floats, float]:
        root, logdet = inverse_root(self.information)
        return root.T.reshape(len(self.scales), WIDTH, -1), logdet

    @property
    def cost(self) -> float:
        """What the prior and the parameters' freedom take from the evidence, in nats."""
        z = self.prior.standardised(self.responses.values)
        return 0.5 * (float(np.sum(z * z)) + self._root_and_logdet[1])

    @property
    def roots(self) -> Floats:
        """The root of the values' covariance, as (effects, WIDTH, all parameters)."""
        return np.asarray(self.prior.roots @ self._root_and_logdet[0])

    def next_scales(self) -> Floats:
        """Returns each λ after MacKay's form of the EM update, as for the hidden input's taps."""
        z = self.prior.standardised(self.responses.values)[:, LAGS]
        determined = z.shape[1] - np.sum(self._root_and_logdet[0][:, LAGS] ** 2, axis=(1, 2))
        ratios = (np.sum(z * z, axis=1) + 1e-6) / (determined + 1e-6)
        return np.asarray((self.scales * np.sqrt(ratios)).clip(LEAST_SCALE, MOST_SCALE))


def solve(
    regression: Regression, noise: Candidate, responses: Responses, scales: Floats, max_iter: int
) -> Solution:
    """Takes Levenberg–Marquardt steps until one improves by under the noise's tolerance."""
    prior, count = regression.prior(responses.values, scales), len(scales)
    explained, effects = regression.parts(responses).sum(axis=0), np.arange(count)
    for _ in range(max_iter):
        z, filter_ = (
            prior.standardised(responses.values).ravel(),
            regression.filter(noise, explained),
        )
        slopes = prior.roots.transpose(0, 2, 1) @ responses.slopes(
            regression.rows, regression.start
        )
        whitened = regression.whitened(filter_, slopes.reshape(len(z), -1))
        gram = whitened.T @ whitened
        if not np.isfinite(gram).all():
            raise np.linalg.LinAlgError("the known inputs' regression is not finite")
        information, score = gram[:-1, :-1] + np.eye(len(z)), gram[:-1, -1] - z

        trials = _trials(regression, prior, responses.values, information, score)
        tried = responses.variants(np.tile(effects, len(trials)), trials.reshape(-1, WIDTH))
        sums = regression.parts(tried).reshape(len(trials), count, -1).sum(axis=1)
        left = whitened[:, -1:] - regression.whitened(filter_, sums - explained)[:, :-1]
        costs = np.sum(left**2, axis=0) + np.sum(prior.standardised(trials) ** 2, axis=(1, 2))
        best = int(np.nan_to_num(costs, nan=np.inf).argmin())
        improvement = 0.5 * (gram[-1, -1] + z @ z - costs[best])
        if improvement > 0:
            responses, explained = replace(responses, values=trials[best]), sums[best]
        if not improvement > noise.problem.tolerance:
            break
    return Solution(responses, explained, scales, prior, information)


def _trials(
    regression: Regression, prior: Prior, values: Floats, information: Floats, score: Floats
) -> Floats:
    """Returns the values after a step with each damping, as (dampings, effects, WIDTH)."""
    to_z, roots = prior.inverse_roots.transpose(0, 2, 1), prior.roots
    pushed = np.sign(to_z @ score.reshape(-1, WIDTH, 1))[..., 0]
    is_held = (regression.bounded(values + 1e-9 * pushed) == values) & (_STIFFNESS > 0)

    def penalty(weights: Floats) -> Floats:
        blocks, each = np.zeros((len(roots), WIDTH, len(roots), WIDTH)), np.arange(len(roots))
        blocks[each, :, each] = roots.transpose(0, 2, 1) @ (weights[..., None] * roots)
        return blocks.reshape(information.shape)

    bounded, stiffness = information + penalty(_HELD * is_held), penalty(_STIFFNESS)
    trials = np.empty((len(_DAMPINGS), *values.shape))
    for trial, damping in zip(trials, _DAMPINGS, strict=True):
        factor = cholesky(bounded + damping * stiffness)
        step = cho_solve((factor, True), score, check_finite=False)
        step = (roots @ step.reshape(-1, WIDTH, 1))[..., 0]
        trial[:] = values + step / max(np.abs(step[:, :DELAY]).max() / _LONGEST_STEP, 1.0)
    return regression.bounded(trials)
