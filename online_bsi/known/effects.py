"""From a fit of the known inputs to each one's `Effect`."""

import math

import numpy as np

from ..effect import Effect
from ..linalg import Floats, norms
from .fit import KnownFit
from .prior import square_root
from .responses import DELAY, SCALED_GAIN, START, TIME, gain_slopes, step_response

_SHOWS = 25.0  # Wald's χ² of the gains; a search over the shapes lifts pure noise to about 15
_ITS_OWN = 1e-3  # of an input's variance; with less apart from the others, it cannot be told
_LONGEST_RISE = 2000  # samples in which the steepest change is looked for

_STILL = "it has not changed; vary it"
_HIDDEN = "the data cannot tell its effect from zero; vary it more, or for longer"


def effects_of(fit: KnownFit, first_row: int, misfit: float) -> dict[str, Effect]:
    """`misfit` is the model's own relative error, which Laplace's approximation omits."""
    regression, responses, roots = fit.regression, fit.solution.responses, fit.solution.roots
    parts = regression.parts(responses) + (responses.gains * responses.references)[:, None]
    has_varied, effects = regression.excitation.varies | regression.has_earlier_prior, {}
    names, twins = regression.names, _twins(regression.inputs, regression.excitation.varies)
    for k, (name, gain) in enumerate(zip(names, responses.gains.tolist(), strict=True)):
        values, root = responses.values[k, :START], square_root(roots[k, :START])
        gain_std = math.hypot(float(np.linalg.norm(gain_slopes(values) @ root)), misfit * gain)
        rate, rate_std = _rate(values, root)
        if not has_varied[k]:
            reason, gain_std, rate_std = _STILL, math.inf, math.inf
        elif twins[k] >= 0:
            reason = (
                f"it moves with {names[twins[k]]}, so they cannot be told apart; vary one alone"
            )
            gain_std = rate_std = math.inf
        else:
            reason = "" if _wald(values[SCALED_GAIN:], root[SCALED_GAIN:]) > _SHOWS else _HIDDEN
        effects[name] = Effect(
            gain=gain,
            gain_std=gain_std,
            rate=rate,
            rate_std=math.hypot(rate_std, misfit * rate),
            shows=not reason,
            reason=reason,
            part=parts[k, first_row:].copy(),
            _values=values.copy(),
            _root=root,
            _misfit=misfit,
        )
    return effects


def _rate(values: Floats, root: Floats) -> tuple[float, float]:
    length = math.ceil(values[DELAY] + min(2 * math.exp(values[TIME]), _LONGEST_RISE)) + 3
    steps, slopes = step_response(values, length)
    changes, stds = np.diff(steps, prepend=0.0), norms(np.diff(slopes, prepend=0.0).T @ root)
    # The first samples' changes are the least sure, so the largest of all would often be noise.
    at = int((np.abs(changes) - 3 * stds).argmax())
    return changes.item(at), stds.item(at)


def _wald(means: Floats, root: Floats) -> float:
    """Returns `mᵀ Σ⁻¹ m`."""
    stds = np.linalg.norm(root, axis=1)
    return float(np.sum(np.linalg.lstsq(root / stds[:, None], means / stds)[0] ** 2))


def _twins(inputs: Floats, varies: Floats) -> list[int]:
    """Returns, for each input that is a mix of the others, the weightiest of those; else −1."""
    centred = inputs - inputs.mean(axis=1, keepdims=True)
    centred /= np.abs(centred).max(axis=1, keepdims=True) + 1e-300
    units = centred * (varies / (np.linalg.norm(centred, axis=1) + 1e-300))[:, None]
    precision = np.linalg.inv(units @ units.T + np.diag(np.where(varies, 1e-9, 1.0)))
    weights = np.abs(precision - np.diag(precision.diagonal()))
    return list(np.where(precision.diagonal() * _ITS_OWN > 1, weights.argmax(axis=1), -1))
