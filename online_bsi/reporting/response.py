"""The impulse response `g = h / A` of a fit, at the contract's scale and sign, with its doubt."""

import math
from dataclasses import dataclass

import numpy as np

from ..estimate import Estimate, Normalization
from ..inference.fit import Fit
from ..inference.kernel import tap_map
from ..inference.subspaces import Steps
from ..linalg import Floats, all_pole_filter, lagged, norms

LONGEST_RESPONSE = 5000
_DIED_OUT = 1e-4
_SETTLED = 0.02


@dataclass(frozen=True)
class Response:
    g: Floats
    g_std: Floats
    step_std: Floats
    normalization: Normalization
    gain: float  # the fit's own response is `gain * g`
    gain_loadings: Floats
    truncated: bool

    @property
    def delay(self) -> int:
        size = np.abs(self.g)
        return int(np.argmax(size >= np.clip(3 * self.g_std, 0.15 * size.max(), size.max() / 2)))

    @property
    def settling_time(self) -> int:
        steps = np.cumsum(self.g)
        band = _SETTLED * (1.0 if self.normalization == "gain" else np.abs(steps).max())
        # A wiggle that the error bars cover is no sign of an unsettled system.
        widened = np.clip(2 * self.step_std, band, 2.5 * band)
        outside = np.flatnonzero(np.abs(steps - steps[-1]) > widened)
        return int(outside[-1]) + 1 if len(outside) else 0


def response_of(fit: Fit, previous: Estimate | None, may_settle: bool) -> Response:
    """`may_settle` is false for an input that cannot show the gain or hold the baseline."""
    n = fit.structure.n
    raw, loadings = _impulse_response(fit, fit.doubt.root)
    if fit.void:  # A unit impulse stands in.
        impulse, wide = np.eye(1, n)[0], np.ones(n)
        unknown = np.zeros(fit.structure.size)
        kind: Normalization = "gain" if may_settle else "norm"
        gain = float(raw.sum())
        return Response(impulse, wide, wide, kind, gain, unknown, False)

    keeps_gain = previous and previous.normalization == "gain" and _is_weak(fit) and raw.sum()
    if may_settle and (keeps_gain or _has_gain(raw, loadings, previous)):
        kind, gain, gain_loadings = "gain", float(raw.sum()), loadings.sum(axis=0)
    else:
        kind, gain = "norm", math.copysign(float(np.linalg.norm(raw)), _sign(raw, previous))
        gain_loadings = raw @ loadings / gain
    g = raw / gain
    loadings = (loadings - g[:, None] * gain_loadings) / gain
    g_std, step_std = norms(loadings), norms(np.cumsum(loadings, axis=0))
    if fit.structure.lags:
        truncated = len(g) == LONGEST_RESPONSE and fit.radius ** len(g) > _DIED_OUT
    else:
        truncated = n > 4 and abs(g[-4:].mean()) > max(0.05 * np.abs(g).max(), 2 * g_std[-1])
    return Response(g, g_std, step_std, kind, gain, gain_loadings, bool(truncated))


def _impulse_response(fit: Fit, root: Floats) -> tuple[Floats, Floats]:
    """`h / A`, and its derivative along each column of `root`."""
    n, lags, a = fit.structure.n, fit.structure.lags, fit.a
    tap_loadings = tap_map(n) @ root[:n]
    if not lags:
        return fit.taps, tap_loadings
    decay = math.ceil(math.log(_DIED_OUT) / math.log(max(fit.radius, 0.1)))
    length = max(n, min(n + lags + decay, LONGEST_RESPONSE))
    g = all_pole_filter(a, np.pad(fit.taps, (0, length - n)))
    by_tap, by_lag = all_pole_filter(a, np.column_stack((np.eye(1, length)[0], g))).T
    loadings = lagged(np.pad(by_tap, (n - 1, 0)), n) @ tap_loadings
    loadings += lagged(np.pad(by_lag[:-1], (lags, 0)), lags) @ root[fit.structure.lag_slice]
    return g, loadings


def _is_weak(fit: Fit) -> bool:
    """Too poor, or too soon after the first switch, to change what a stream's levels mean."""
    subspace = fit.record.subspace
    early = isinstance(subspace, Steps) and not np.any(
        subspace.switches + subspace.n <= len(fit.record.y)
    )
    return early or bool(fit.shortfall)


def _has_gain(g: Floats, loadings: Floats, previous: Estimate | None) -> bool:
    """False only if the step response clearly returns to nothing. A change of mind takes more."""
    steps = np.cumsum(g)
    top = int(np.abs(steps).argmax())
    share = steps[-1] / steps[top]
    share_loadings = loadings.sum(axis=0) - share * loadings[: top + 1].sum(axis=0)
    std = float(np.linalg.norm(share_loadings) / abs(steps[top]))
    strictness = 1.0 if previous is None else 0.5 if previous.normalization == "gain" else 2.0
    return bool(abs(share) > strictness * min(max(3 * std, 0.01), 0.2))


def _sign(g: Floats, previous: Estimate | None) -> float:
    """That of the largest tap, unless there is an earlier response to agree with."""
    if previous is not None and previous.normalization == "norm":
        shared = min(len(g), len(previous.g))
        if agreement := float(g[:shared] @ previous.g[:shared]):
            return agreement
    return float(g[np.abs(g).argmax()])
