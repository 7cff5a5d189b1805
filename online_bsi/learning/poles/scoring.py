"""Fisher scoring, which fits the poles, the delay and the noises along a given path."""

import math
from dataclasses import replace

import numpy as np

from ...filtering.cholesky import solve_in_place
from ...filtering.compiled import kernel
from ...filtering.likelihood import NUDGE, log_likelihoods, score_and_information
from ...linalg import Floats, Ints, total
from .objective import Candidate, Penalty, Problem
from .parameters import AT, Hyperparameters

_DAMPINGS = np.array([0.1, 1.0, 8.0, 64.0])  # One run of the filter tries them all.
_LONGEST_STEP = 1.5  # in any logarithm; the likelihood is not quadratic for further


def maximise(problem: Problem, hyper: Hyperparameters, path: Ints, max_iter: int) -> Candidate:
    """Takes Levenberg–Marquardt steps until one gains under the tolerance. None loses any."""
    count, setting, damping = len(hyper.values), problem.setting, 1.0
    penalty = Penalty(problem, count)
    values, nudges = penalty.bounded(hyper.values), NUDGE * np.eye(count + 1, count, -1)
    filter_, cost = problem.filter(hyper, path, values[None]), float(penalty.with_hold(values))
    work, n_iter, converged = np.empty((count + 1, count)), 0, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        filter_.with_models(hyper.models(setting, values + nudges))
        likelihood, slopes, fisher = score_and_information(filter_)
        if not math.isfinite(likelihood + total(slopes) + fisher.trace()):
            raise np.linalg.LinAlgError("the likelihood is not finite")
        gradient, curvature = penalty.slopes(values)
        score, information = slopes - gradient, fisher + np.diag(curvature)

        reach = np.minimum(penalty.std, _LONGEST_STEP)
        reach[AT.delay] = max(_LONGEST_STEP, 0.2 * math.exp(0.7 * values[AT.time]))
        reach[np.where(score > 0, values >= penalty.high, values <= penalty.low)] = 0.0
        for _ in range(2):
            steps = np.zeros((len(_DAMPINGS), count))
            _damped_steps(reach, score, information, penalty.hold, damping, work, steps)
            trials = penalty.bounded(values + steps)
            likelihoods = log_likelihoods(filter_.with_models(hyper.models(setting, trials)))
            costs = penalty.with_hold(trials)
            best = int((likelihoods - costs).argmax())
            gain = likelihoods.item(best) - likelihood - (costs.item(best) - cost)
            if gain > 0:
                values, likelihood, cost = trials[best], likelihoods.item(best), costs.item(best)
                damping = max(damping * _DAMPINGS.item(best), 0.1)
                break
            # The likelihood has kinks at whole delays, so the second try leaves the delay alone.
            damping, reach[AT.delay] = damping * 1e2, 0.0
        converged = gain < problem.tolerance

    freedom = 0.5 * np.linalg.slogdet(information * penalty.std * penalty.std[:, None])[1]
    prior_cost, hyper = float(penalty.of(values) + freedom), replace(hyper, values=values.copy())
    return Candidate(problem, hyper, path, likelihood, information, prior_cost, n_iter, converged)


@kernel
def _damped_steps(
    reach: Floats,
    score: Floats,
    information: Floats,
    hold: Floats,
    damping: float,
    work: Floats,
    steps: Floats,
) -> None:
    """Fills a row of `steps` for each damping. No step goes beyond `reach`."""
    count = len(score)
    for place in range(len(_DAMPINGS)):
        x, longest = work[count], 1.0
        for i in range(count):
            for j in range(i + 1):
                work[i, j] = information[i, j] * reach[i] * reach[j]
            work[i, i] *= 1 + 1e-13  # against rounding
            work[i, i] += hold[i] * reach[i] ** 2 + damping * _DAMPINGS[place]
            x[i] = score[i] * reach[i]
        solve_in_place(work, x)
        for i in range(count):
            longest = max(longest, abs(x[i]))
        for i in range(count):
            steps[place, i] = reach[i] * x[i] / longest if math.isfinite(x[i]) else 0.0
