"""The one EM loop. The paper's method is the `Structure` with nothing added.

The latent *coefficients* are the increments of `g`, and a constant if the model has one.
"Theorem 1" is the paper's, and docs/method.md restates its updates.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg import Floats, inverse_and_logdet
from .kernel import LOG_DECAY_RANGE, Kernel
from .levels import LevelPrior, LevelSums
from .regression import Regression

_RIDGE = 1e-12  # lets the paper's update pass over a column that no sample sees


@dataclass(frozen=True)
class Hyperparameters:
    sigma2: float
    kernel: Kernel
    level_prior: LevelPrior


@dataclass(frozen=True)
class Levels:
    """The posterior of x. For the paper's method it is a point, with zero covariance."""

    x: Floats
    covariance: Floats  # a band
    log_det: float
    sums: LevelSums

    def scaled(self, factor: float) -> "Levels":
        log_det = self.log_det + 2 * len(self.x) * math.log(factor)
        covariance = self.covariance * factor**2
        return Levels(self.x * factor, covariance, log_det, self.sums.scaled(factor))


@dataclass(frozen=True)
class Posterior:
    """θ, and the posterior of the coefficients under it."""

    levels: Levels
    hyper: Hyperparameters
    mean: Floats
    covariance: Floats
    prior_std: Floats
    ratios: Floats  # second moments over prior variances
    objective: float  # log p(y | θ), or its lower bound where the levels are integrated out


@dataclass(frozen=True)
class Run:
    """The outcome of the loop."""

    posterior: Posterior
    n_iter: int
    converged: bool


class Gaussian(NamedTuple):
    """The posterior of a regression's coefficients, each in units of its prior's σ."""

    prior_std: Floats
    whitened: Floats
    covariance: Floats
    log_det: float  # of the precision
    misfit: float  # the least sum of squares over σ², the prior's term included

    @property
    def ratios(self) -> Floats:
        """The second moments over the prior's variances, which is all that λ and β depend on."""
        return np.asarray(self.whitened * self.whitened + self.covariance.diagonal())


def coefficients_given(gram: Floats, kernel: Kernel, sigma2: float) -> Gaussian:
    """Returns the paper's `P = (UᵀU / σ² + K⁻¹)⁻¹` and `ĝ = P Uᵀ y / σ²`.

    `gram` is the upper triangle of the Gram matrix of `[regressors, y]`. Regressors beyond the
    kernel's have a flat prior.
    """
    size = len(gram) - 1
    std = np.ones(size)
    std[: kernel.size] = np.exp(0.5 * kernel.log_variances())
    precision = gram[:size, :size] * (std[:, None] * std)
    precision *= 1 / sigma2
    precision.ravel()[: kernel.size * (size + 1) : size + 1] += 1.0
    covariance, log_det = inverse_and_logdet(precision)
    information = std * gram[:size, size] / sigma2
    whitened = covariance @ information
    slack = 0.0
    if sigma2 < 1e-4:
        # The misfit is a small difference of large terms: refine, and count the rest.
        precision = np.triu(precision) + np.triu(precision, 1).T
        whitened += covariance @ (information - precision @ whitened)
        slack = float(whitened @ (information - precision @ whitened))
    misfit = gram[size, size] / sigma2 - float(information @ whitened) - slack
    return Gaussian(std, whitened, covariance, log_det, misfit)


def e_step(regression: Regression, levels: Levels, hyper: Hyperparameters) -> Posterior:
    """Returns the coefficients' posterior. Where x is uncertain, `E[UᵀU]` replaces `UᵀU`."""
    structure, subspace, rows = regression.structure, regression.subspace, regression.rows
    n, size, sigma2 = structure.n, structure.size, hyper.sigma2
    gram = np.zeros((size + 1, size + 1))
    gram[:n, :n] = regression.sums.gram_of_response(
        subspace.band.outer(levels.x) + levels.covariance
    )
    gram[:n, n:] = (levels.x @ regression.cross).reshape(n, -1)
    gram[n:, n:] = regression.measured_gram
    found = coefficients_given(gram, hyper.kernel, sigma2)
    std, whitened, covariance, log_det, misfit = found

    objective = -0.5 * (rows.count * math.log(2 * math.pi * sigma2) + log_det + misfit)
    objective -= rows.penalty
    if structure.integrate_levels:
        objective += hyper.level_prior.expected_log_density(levels.sums)
        objective += 0.5 * (levels.log_det + len(levels.x))
    if not math.isfinite(objective):
        raise np.linalg.LinAlgError("the objective is not finite")
    covariance = covariance * (std[:, None] * std)
    return Posterior(levels, hyper, std * whitened, covariance, std, found.ratios, objective)


@dataclass(frozen=True)
class NormalEquations:
    """The expected squared residual as a function of x: `xᵀAx - 2 bᵀx + rest`."""

    regression: Regression
    A: Floats  # a band
    b: Floats
    rest: float

    @staticmethod
    def of(regression: Regression, mean: Floats, covariance: Floats | None) -> "NormalEquations":
        n, size = regression.structure.n, regression.structure.size
        extended = np.concatenate((mean, [-1.0]))  # y is a regressor with a known coefficient.
        moment = extended[:, None] * extended
        if covariance is not None:
            moment[:size, :size] += covariance
        return NormalEquations(
            regression,
            regression.sums.gram_of_levels(moment[:n, :n]),
            -(regression.cross @ moment[:n, n:].ravel()),
            float(np.vdot(regression.measured_gram, moment[n:, n:])),
        )

    def with_prior(self, sigma2: float, prior: LevelPrior | None) -> tuple[Floats, Floats]:
        """Returns the precision of x, as a band, and its right-hand side."""
        precision, information = self.A / sigma2, self.b / sigma2
        if prior:
            prior.add_to(precision, information, self.regression.subspace)
        precision[:, 0] += _RIDGE * precision[:, 0].max() + 1e-100
        return precision, information

    def solve(self, sigma2: float, prior: LevelPrior | None) -> Levels:
        """Makes Theorem 1's first update, `x = A⁻¹ b`, under a prior if there is one."""
        subspace = self.regression.subspace
        precision, information = self.with_prior(sigma2, prior)
        try:
            x, covariance, log_det = subspace.band.solve(precision, information)
        except np.linalg.LinAlgError:  # With no noise and no gain, rounding can outweigh the prior.
            precision[:, 0] += math.sqrt(_RIDGE) * precision[:, 0].max()
            x, covariance, log_det = subspace.band.solve(precision, information)
        if not self.regression.structure.integrate_levels:
            covariance, log_det = np.zeros_like(self.A), 0.0
        return Levels(x, covariance, -log_det, LevelSums.of(x, covariance, subspace))

    def noise_variance(self, levels: Levels) -> float:
        """Makes Theorem 1's second update, with the residual under the new input."""
        band = self.regression.subspace.band
        moment = (band.outer(levels.x) + levels.covariance) * band.multiplicity
        squares = float(np.vdot(self.A, moment)) - 2 * float(self.b @ levels.x) + self.rest
        rows = self.regression.rows
        return max(squares / rows.count, rows.least_variance)


def m_step(regression: Regression, posterior: Posterior) -> tuple[Levels, Hyperparameters]:
    """Makes Theorem 1's updates. The kernel's scale is re-estimated too, and folded into x."""
    structure, hyper = regression.structure, posterior.hyper
    equations = NormalEquations.of(regression, posterior.mean, posterior.covariance)
    prior = hyper.level_prior if structure.integrate_levels else None
    levels = equations.solve(hyper.sigma2, prior)
    level_prior = hyper.level_prior.refitted(levels.sums, not regression.subspace.stepwise)
    kernel = hyper.kernel.refitted(posterior.ratios[: structure.n])
    scale = math.exp(0.5 * kernel.log_scale)
    return (
        levels.scaled(scale),
        Hyperparameters(
            equations.noise_variance(levels),
            Kernel(kernel.size, 0.0, kernel.log_decay),
            level_prior.scaled(scale),
        ),
    )


def run(regression: Regression, start: Posterior, tolerance: float, max_iter: int) -> Run:
    """Iterates until a round gains under `tolerance` nats. The objective never falls.

    A round is two EM steps and an extrapolation along them (SQUAREM), kept only if it ends higher.
    """
    current, n_iter, reach = start, 0, 4.0
    while n_iter < max_iter:
        first = e_step(regression, *m_step(regression, current))
        n_iter += 1
        if first.objective - current.objective < tolerance / 10:
            return Run(max(first, current, key=lambda p: p.objective), n_iter, True)
        if n_iter >= max_iter:
            return Run(first, n_iter, False)
        best = second = e_step(regression, *m_step(regression, first))
        n_iter += 1
        if second.objective - first.objective < tolerance / 10:
            return Run(max(second, first, key=lambda p: p.objective), n_iter, True)
        origin = _flatten(current)
        step = _flatten(first) - origin
        bend = _flatten(second) - origin - 2 * step
        length = min(math.sqrt(float(step @ step) / max(float(bend @ bend), 1e-300)), reach)
        if length > 1:
            extrapolated = _step_from(
                regression, second, origin + 2 * length * step + length**2 * bend
            )
            n_iter += 2
            if extrapolated and extrapolated.objective >= second.objective:
                best, reach = extrapolated, max(reach, 4 * length)
            else:
                reach = max(length / 4, 2.0)
        if best.objective - current.objective < tolerance and (best is not second or length <= 2):
            return Run(best, n_iter, True)
        current = best
    return Run(current, n_iter, False)


def _flatten(posterior: Posterior) -> Floats:
    """Returns θ in coordinates of comparable size, in which it moves nearly straight."""
    hyper, x = posterior.hyper, posterior.levels.x
    prior = hyper.level_prior
    std = math.sqrt(prior.variance)
    head = (math.log(hyper.sigma2), hyper.kernel.log_decay, math.log(std), prior.mean / std)
    return np.concatenate((head, x / std))


def _step_from(regression: Regression, near: Posterior, point: Floats) -> Posterior | None:
    """Takes one EM step from an extrapolated θ. Returns None if that θ is absurd."""
    if np.abs(point[:3]).max() > 60:
        return None
    log_sigma2, log_decay, log_std, mean = point[:4].tolist()
    low, high = LOG_DECAY_RANGE
    hyper, std = near.hyper, math.exp(log_std)
    growth = std**2 / hyper.level_prior.variance
    levels = replace(near.levels, x=point[4:] * std, covariance=near.levels.covariance * growth)
    hyper = Hyperparameters(
        max(math.exp(log_sigma2), regression.rows.least_variance),
        replace(hyper.kernel, log_decay=min(max(log_decay, low), high)),
        LevelPrior(mean * std, std**2, hyper.level_prior.correlation),
    )
    try:
        return e_step(regression, *m_step(regression, e_step(regression, levels, hyper)))
    except np.linalg.LinAlgError:
        return None
