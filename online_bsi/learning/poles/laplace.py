"""Carries the doubt in the pole form's parameters and taps over to the levels and the response.

The posterior is taken to be Gaussian (Laplace's approximation). The model is nudged along each of
its main directions, and a quantity's slopes along them are the root of its covariance.
"""

import math
from dataclasses import replace

import numpy as np

from ...filtering.packing import Models
from ...filtering.response import decay_length, impulse_responses, respond
from ...linalg import Floats, cholesky, inverse_and_logdet, lagged
from ..fit import Uncertain
from .objective import Candidate
from .parameters import AT, Taps

LONGEST_RESPONSE = 5000  # samples
_NUDGE = 1e-4
# The noises' parameters hardly move the levels or the response.
_NUDGED = [*range(AT.sensor_noise), AT.level_spread]


class Laplace:
    """A root has a column for each nudged parameter, for each tap, and for the gain's own error."""

    def __init__(self, candidate: Candidate) -> None:
        self._hyper, self._setting = candidate.hyper, candidate.problem.setting
        self._model, values = candidate.model, candidate.hyper.values
        nudges = _NUDGE * np.eye(len(values))[_NUDGED]
        self.models: Models = self._hyper.models(
            self._setting, np.vstack((values, values + nudges))
        )
        covariance = inverse_and_logdet(candidate.information)[0]
        self._root = cholesky(covariance[_NUDGED][:, _NUDGED])

    def uncertain(self, outcomes: Floats) -> Uncertain:
        """Takes a quantity's value under each of `models`, in a column for each."""
        slopes = (outcomes[:, 1:] - outcomes[:, :1]) / _NUDGE
        others = np.zeros((len(outcomes), self._hyper.taps.root.shape[1] + 1))
        return Uncertain(outcomes[:, 0].copy(), np.hstack((slopes @ self._root, others)))

    def impulse_response(self) -> tuple[Uncertain, bool]:
        """Returns it until it has died out, and whether it had to be cut short of that."""
        needed = len(self._model.tap_sums) + math.ceil(decay_length(self._model.poles, 1e-4))
        length = min(max(needed, self._setting.n), LONGEST_RESPONSE)
        g, root = self.uncertain(impulse_responses(self.models, length))
        tap_root = self._hyper.taps.root
        without_taps = replace(self._hyper, taps=Taps()).model(self._setting)
        padded = np.append(np.zeros(len(tap_root) - 1), respond(without_taps, np.eye(1, length)[0]))
        root[:, len(_NUDGED) : -1] = lagged(padded, len(tap_root)) @ tap_root
        cut_short = bool(abs(1 - g.sum()) > 0.02)
        return Uncertain(g if cut_short else g / g.sum(), root), cut_short
