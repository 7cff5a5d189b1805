"""A fit's impulse response at the published scale and sign, with its error bars.

Blind identification leaves a factor free to move between `g` and `u`. Where the data show a static
gain, `g` is made to sum to 1. Otherwise it gets unit norm.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate, Normalization
from ..learning.fit import Fit, Posterior, Uncertain
from ..linalg import Floats, norms

_ONE = Uncertain.known(1.0)


@dataclass(frozen=True)
class Response:
    g: Floats
    g_std: Floats
    step_std: Floats  # of the step response
    normalization: Normalization
    factor: Uncertain = _ONE  # The fit's own response is this times `g`.
    slow_gain: float = 0.0  # how far, relative to the gain, an unseen slow mode may move it

    @staticmethod
    def of(fit: Fit, previous: Estimate | None) -> "Response":
        """A stream keeps the `previous` estimate's normalization and sign where it can."""
        record, posterior = fit.record, fit.posterior
        raw, factor = posterior.g, posterior.gain
        # The input must be able to hold the output's baseline, and to show a static gain.
        settles = not record.subspace.periodic and (
            record.at_rest or record.subspace.ones is not None
        )
        settles = settles and _has_gain(posterior, previous)
        if not settles:
            norm = math.copysign(float(np.linalg.norm(raw.mean)), _sign(raw.mean, previous))
            factor = Uncertain(np.asarray(norm), raw.mean @ raw.root / norm)
        g = raw.mean / factor.mean
        root = (raw.root - g[:, None] * factor.root) / factor.mean
        g_std, step_std = norms(root), norms(root.cumsum(axis=0))
        first = int(np.argmax(g != 0))
        g_std[:first] = g_std[first]  # The dead time's taps are no surer than the one that ends it.
        if not posterior.shows:
            g_std, step_std = np.ones(len(g)), np.ones(len(g))
        if not settles:
            return Response(g, g_std, step_std, "norm", factor, 0.0)
        return Response(g, g_std, step_std, "gain", factor, posterior.slow_mode.size)

    def with_slow_mode(self) -> "Response":
        """Widens the bands for a slow mode, which would take a share of the gain."""
        share = self.slow_gain / (1 + self.slow_gain)
        return replace(
            self,
            g_std=np.hypot(self.g_std, share * self.g),
            step_std=np.hypot(self.step_std, share * self.g.cumsum()),
        )

    @property
    def delay(self) -> int:
        """The first lag at which `g` is clear of its doubt, and 15% to 50% of its peak."""
        size = np.abs(self.g)
        return int(np.argmax(size >= np.clip(3 * self.g_std, 0.15 * size.max(), size.max() / 2)))

    @property
    def settling_time(self) -> int:
        """The lag from which the step response stays within 2%, or within its doubt up to 5%."""
        steps = self.g.cumsum()
        band = 0.02 * (1.0 if self.normalization == "gain" else np.abs(steps).max())
        outside = np.flatnonzero(
            np.abs(steps - steps[-1]) > np.clip(2 * self.step_std, band, 2.5 * band)
        )
        return int(outside[-1]) + 1 if len(outside) else 0


def _has_gain(posterior: Posterior, previous: Estimate | None) -> bool:
    """False only if the step response clearly returns to nothing."""
    (g, root), gain = posterior.g, posterior.gain
    steps = np.cumsum(g)
    top = int(np.abs(steps).argmax())
    share = gain.mean / steps[top]
    std = np.linalg.norm(gain.root - share * root[: top + 1].sum(axis=0)) / abs(steps[top])
    least = min(max(3 * float(std), 0.01), 0.2)
    if previous is not None:  # It takes more to change what a stream's levels mean.
        least *= 0.5 if previous.normalization == "gain" else 2.0
    return bool(abs(share) > least)


def _sign(g: Floats, previous: Estimate | None) -> float:
    """Returns the sign of the largest tap, unless there is an earlier response to agree with."""
    if previous is not None and previous.normalization == "norm":
        shared = min(len(g), len(previous.g))
        if agreement := float(g[:shared] @ previous.g[:shared]):
            return agreement
    return float(g[np.abs(g).argmax()])
