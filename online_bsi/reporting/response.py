"""A fit's impulse response, at the contract's scale and sign, with its error bars."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..estimate import Estimate, Normalization
from ..inference.fit import TapFit
from ..inference.kernel import tap_map
from ..linalg import Floats, lagged, norms
from ..poles.fit import PoleFit
from ..poles.parameters import Taps
from ..statespace.response import decay_length, impulse_responses, respond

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
    shows: bool = True  # or else a unit impulse stands in

    @property
    def delay(self) -> int:
        size = np.abs(self.g)
        return int(np.argmax(size >= np.clip(3 * self.g_std, 0.15 * size.max(), size.max() / 2)))

    @property
    def settling_time(self) -> int:
        steps = self.g.cumsum()
        band = _SETTLED * (1.0 if self.normalization == "gain" else np.abs(steps).max())
        # A wiggle that the error bars cover is no sign of an unsettled system.
        widened = np.clip(2 * self.step_std, band, 2.5 * band)
        outside = np.flatnonzero(np.abs(steps - steps[-1]) > widened)
        return int(outside[-1]) + 1 if len(outside) else 0


def tap_response(
    fit: TapFit, previous: Estimate | None, may_settle: bool, keeps_gain: bool
) -> Response:
    """`may_settle` is false for an input that cannot show the gain or hold the baseline."""
    n, raw = fit.structure.n, fit.taps
    loadings = tap_map(n) @ fit.doubt.root[:n]
    if fit.void:
        impulse, wide, unknown = np.eye(1, n)[0], np.ones(n), np.zeros(fit.structure.size)
        kind: Normalization = "gain" if may_settle else "norm"
        return Response(impulse, wide, wide, kind, float(raw.sum()), unknown, False, shows=False)
    settles = may_settle and bool((keeps_gain and raw.sum()) or _has_gain(raw, loadings, previous))
    response = _normalised(raw, loadings, settles, _sign(raw, previous))
    return replace(response, truncated=fit.cut_short)


def pole_response(fit: PoleFit, may_settle: bool) -> Response:
    """It runs until it has died out. One that is cut short sums to less than its gain of 1."""
    hyper, setting = fit.candidate.hyper, fit.candidate.problem.setting
    needed = len(fit.model.steps) + math.ceil(decay_length(fit.model.poles, _DIED_OUT))
    length = min(max(needed, setting.n), LONGEST_RESPONSE)
    each = impulse_responses(fit.nudged, hyper.classes, length)
    loadings, root = fit.loadings(each), hyper.taps.root
    if root.size:
        prompt = respond(replace(hyper, taps=Taps()).model(setting), np.eye(1, length)[0])
        by_tap = lagged(np.pad(prompt, (len(root) - 1, 0)), len(root)) @ root
        loadings = np.hstack((loadings, by_tap))
    g, cut = each[:, 0].copy(), abs(1 - each[:, 0].sum()) > _SETTLED
    if not may_settle:
        return replace(_normalised(g, loadings, False, 1.0), truncated=bool(cut))
    if not cut:
        g /= g.sum()
    g_std, first = norms(loadings), int(np.argmax(g != 0))
    g_std[:first] = g_std[first]  # the dead time's taps are no surer than the one that ends it
    step_std, certain = norms(loadings.cumsum(axis=0)), np.zeros(loadings.shape[1])
    return Response(g, g_std, step_std, "gain", 1.0, certain, bool(cut))


def _normalised(raw: Floats, loadings: Floats, settles: bool, sign: float) -> Response:
    if settles:
        gain, gain_loadings = float(raw.sum()), loadings.sum(axis=0)
    else:
        gain = math.copysign(float(np.linalg.norm(raw)), sign)
        gain_loadings = raw @ loadings / gain
    g = raw / gain
    loadings = (loadings - g[:, None] * gain_loadings) / gain
    g_std, step_std = norms(loadings), norms(np.cumsum(loadings, axis=0))
    return Response(g, g_std, step_std, "gain" if settles else "norm", gain, gain_loadings, False)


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
