"""A fit's levels at the published scale, with their error bars."""

from dataclasses import dataclass, replace

import numpy as np

from ..filtering.system import SystemVariance
from ..learning.fit import Fit
from ..linalg import Floats, norms
from ..paper.subspaces import Subspace
from ..signals import Units
from .response import Response


@dataclass(frozen=True)
class Levels:
    """The published input is `units.restored(H x)`. The variances are in x's units too."""

    units: Units
    offset: float  # of the output
    x: Floats
    prior_mean: float  # of x
    root: Floats  # of the covariance that doubt about the system gives x
    band: Floats  # x's covariance if the system were known
    steps: Floats
    step_variances: Floats  # if the system were known
    misfit_variance: float  # from what the fit leaves unexplained

    @staticmethod
    def of(fit: Fit, response: Response) -> "Levels":
        posterior, (centre, scale), ones = fit.posterior, fit.record.units, fit.record.subspace.ones
        factor, factor_root = float(response.factor.mean), response.factor.root
        baseline = centre + scale * float(posterior.constant.mean)  # the output when x is 0
        if fit.record.at_rest:
            base, offset, base_root = 0.0, 0.0, 0 * factor_root
        elif response.normalization == "gain":  # The levels take the output's baseline.
            base, offset, base_root = baseline, 0.0, posterior.constant.root
        else:  # The levels are known only relative to one another, so they are centred.
            base, base_root = (
                -scale * factor * posterior.level_mean,
                -posterior.level_mean * factor_root,
            )
            offset = baseline - base * float(response.g.sum())
        root = posterior.x.mean[:, None] * factor_root + factor * posterior.x.root
        if ones is not None:
            root += ones[fit.record.subspace.hidden :, None] * base_root
        return Levels(
            Units(base, scale),
            offset,
            factor * posterior.x.mean,
            factor * posterior.level_mean,
            root,
            factor**2 * posterior.x_band,
            factor * posterior.steps,
            factor**2 * posterior.step_variances,
            factor**2 * posterior.misfit_variance,
        )

    def with_slow_mode(self, slow_gain: float, mean: float) -> "Levels":
        """Widens the bands for a slow mode, which would stretch the levels about `mean`."""
        return replace(self, root=np.column_stack((self.root, slow_gain * (self.x - mean))))

    def input_std(self, subspace: Subspace) -> Floats:
        return self.std(subspace.input_variance(self.band, self.root))

    def std(self, variances: Floats) -> Floats:
        """Returns standard deviations in the output's units, with the misfit added."""
        return np.asarray(self.units.scale * np.sqrt(variances + self.misfit_variance))

    @property
    def x_std(self) -> Floats:
        return self.std(self.band[:, 0].clip(0) + norms(self.root) ** 2)

    @property
    def step_std(self) -> Floats:
        return self.std(self.step_variances + norms(np.diff(self.root, axis=0)) ** 2)

    def system_variance(self, grows_with_level: bool) -> SystemVariance:
        """Sums up `root`, for the levels that the filter will meet before the next refit."""
        x, root, steps = self.x - self.prior_mean, self.root, np.diff(self.x)
        mean_variance = float(np.mean(norms(root) ** 2))
        step = min(float(np.sum(np.diff(root, axis=0) ** 2) / (steps @ steps + 1e-30)), 100.0)
        if not grows_with_level:
            return SystemVariance(mean_variance + self.misfit_variance, step=step)
        # A slower system means larger steps, so the root is nearly a straight line in x.
        centre, middle = float(x.mean()), root.mean(axis=0)
        slope = (x - centre) @ (root - middle) / (float(np.sum((x - centre) ** 2)) + 1e-12)
        gain = float(slope @ slope)
        pivot = centre - float(middle @ slope) / (gain + 1e-30)
        floor = max(mean_variance - gain * float(np.mean((x - pivot) ** 2)), 0.0)
        return SystemVariance(floor + self.misfit_variance, gain, pivot, step)
