"""Checks the predictor form's slowest pole against the error of the simulated output.

Under white sensor noise, twenty lags cannot pin a decay far slower than they are long, and every
step comes out too small or too large by one factor. Real disturbances are seldom white, so the
check counts only where white errors explain the samples better than the predictor does.
"""

import math
from functools import cache

import numpy as np

from ..linalg import Floats, all_pole_filter, inverse_and_logdet
from .fit import Fit
from .record import LAGS
from .subspaces import Steps

_MOST_ROWS, _MOST_LEVELS, _FEWEST_LEVELS = 4000, 60, 4
_WIDEST = 20.0  # a factor beyond this is no measurement
_WORST_MISFIT = 30.0  # times the innovation's variance


def step_error(fit: Fit) -> float:
    """The factor by which the fit's steps should grow; 1 where there is no telling."""
    steps, sigma2 = fit.record.subspace, fit.posterior.hyper.sigma2
    time = -1 / math.log(max(fit.radius, 0.1))
    if not isinstance(steps, Steps) or steps.link_count < _FEWEST_LEVELS:
        return 1.0
    if time < 1.5 * LAGS or fit.misfit > _WORST_MISFIT * sigma2:
        return 1.0
    rival = _Rival(fit, steps, time)
    trial, half_count = cache(rival.trial), float(rival.weights.sum()) / 2

    def cost(stretch: float) -> float:
        """In nats, with a mild preference for the pole as it was fitted."""
        return half_count * math.log(trial(stretch)[0] + 1e-300) + stretch**2 / 4

    best = min((-1.0, 0.0, 1.0, 2.0), key=cost)
    for move in (0.5, 0.25, 0.125, 0.0625):
        best = min((best, best - move, best + move), key=cost)
    variance, factor = trial(best)
    return factor if variance < 1.01 * sigma2 and 1 / _WIDEST < factor < _WIDEST else 1.0


class _Rival:
    """Least squares on the latest levels, under the fit's response with its slow pole moved."""

    def __init__(self, fit: Fit, steps: Steps, time: float) -> None:
        rows, edges = fit.regression.rows, steps.edges
        first = max(len(rows.y) - _MOST_ROWS, int(edges[max(len(edges) - _MOST_LEVELS, 0)]), 0)
        inside = np.flatnonzero(edges[1:-1] > first)
        self.time, self.y, self.weights = time, rows.y[first:], rows.weights[first:].copy()
        self.weights[: steps.n * (first > 0)] = 0.0
        self.ages = np.arange(len(self.y))[:, None] - (edges[1:-1][inside] - first)
        # Each piece of the record starts from a state of its own.
        joints = np.flatnonzero(np.diff(fit.record.context[first:].astype(int)) > 0) + 1
        self.piece_ages = np.arange(len(self.y))[:, None] - np.append(0, joints)
        self.linked = steps.links[inside]
        gain = fit.taps.sum() / (1 - fit.a.sum())
        self.sizes = gain * np.diff(fit.posterior.levels.x)[inside]
        g = all_pole_filter(fit.a, np.append(fit.taps, np.zeros(len(self.y)))) / gain
        pole = math.exp(-1 / time)
        self.fast = np.append(0.0, (g - pole * np.append(0.0, g[:-1])).cumsum() / (1 - pole))

    def trial(self, stretch: float) -> tuple[float, float]:
        """The noise's variance and the steps' factor, if the decay is `exp(stretch)` as slow."""
        pole = math.exp(-math.exp(-stretch) / self.time)
        responses = _smoothed(self.fast, pole).take(self.ages + 1, mode="clip")
        output = responses @ self.sizes
        # The faster part of the response is wrong too, so it may bend at several time scales.
        bends = [output - _smoothed(output, p) for p in (0.5, 0.85, math.exp(-5 / self.time))]
        started = self.piece_ages >= 0
        states = [started * p ** self.piece_ages.clip(0) for p in (pole, math.exp(-5 / self.time))]
        design = np.column_stack((responses, *bends, *states, np.ones(len(output))))
        weighted = design.T * self.weights
        gram = weighted @ design
        gram += np.diag(1e-10 * gram.diagonal() + 1e-12)
        solution = inverse_and_logdet(gram)[0] @ (weighted @ self.y)
        squares = float(self.weights @ (self.y - design @ solution) ** 2)
        freedom = max(float(self.weights.sum()) - len(solution), 1e-9)
        # Steps that the samples barely show must not set the factor.
        trusted = self.sizes * self.linked * (self.ages[-1] > 2 * LAGS)
        ratio = trusted @ solution[: len(trusted)] / (trusted @ self.sizes + 1e-300)
        return squares / freedom, float(ratio)


def _smoothed(values: Floats, pole: float) -> Floats:
    return all_pole_filter(np.array([pole]), (1 - pole) * values)
