"""The joint posterior of the system and the levels, for error bars.

EM treats the two as independent, which hides their trade-off: a slower response and a larger step
look alike. This is the Gauss-Newton covariance of both together.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Floats, cholesky, inverse_root, lagged
from . import em
from .kernel import tap_map, to_taps
from .regression import Regression

# Scale and baseline can move between the system and the levels at no cost in fit. What is
# published does not depend on them, so they may be held harder than rounding would.
_GAUGE_RIDGE = 1e-9


@dataclass(frozen=True)
class JointCovariance:
    """With z standard normal, the coefficients are off by `root @ z`, and x by `level_root @ z`."""

    root: Floats
    level_root: Floats
    x: Floats  # the posterior mean, which the paper's point estimate is not
    band: Floats  # the rest of x's covariance: what remains if the system is known

    @staticmethod
    def of(regression: Regression, posterior: em.Posterior) -> "JointCovariance":
        n, size, hyper = regression.structure.n, regression.structure.size, posterior.hyper
        subspace, increments, std = regression.subspace, posterior.mean[:n], posterior.prior_std

        inputs = lagged(subspace.expand(posterior.levels.x), n) * regression.rows.weights[:, None]
        measured = regression.cross.reshape(subspace.band.size, n, -1)[:, :, :-1]
        coupling = np.hstack(
            (subspace.project(to_taps(increments), inputs) @ tap_map(n), increments @ measured)
        )
        whitened = cholesky(posterior.covariance / (std[:, None] * std) + 1e-300 * np.eye(size))
        root = std[:, None] * whitened
        coupling = coupling @ root / hyper.sigma2

        equations = em.NormalEquations.of(regression, posterior.mean, posterior.covariance)
        precision, information = equations.with_prior(hyper.sigma2, hyper.level_prior)
        solved = subspace.band.solve(precision, np.column_stack((information, coupling)))
        response = solved.solution[:, 1:]
        shared = coupling.T @ response
        for ridge in (_GAUGE_RIDGE, 1e-4, 1.0):
            try:
                widening = inverse_root((1 + ridge) * np.eye(size) - shared)[0].T
            except np.linalg.LinAlgError:
                continue
            return JointCovariance(
                root @ widening, -response @ widening, solved.solution[:, 0], solved.inverse
            )
        raise np.linalg.LinAlgError("the joint posterior has no covariance")
