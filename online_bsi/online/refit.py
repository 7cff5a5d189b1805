"""One refit of a window: warm from the last θ, and at times against a fresh start."""

import math

import numpy as np

from ..estimate import Estimate
from ..inference.fit import TapFit
from ..inference.record import near
from ..learning import (
    NUMERICAL_FAILURES,
    Fit,
    Learner,
    WarmStart,
    is_outgrown,
    unexplained_variance,
)
from ..poles.fit import PoleFit
from ..poles.fitter import SHORT_RECORD, Review
from ..poles.parameters import TIME
from .schedule import Schedule
from .window import Window

_UPSET = 1.6  # a rise in the noise's variance that suggests another system
_MOVED = 0.7  # and a change in the log of the time constant that does
_CLEAR_WIN = 3.0  # nats
_UNEXPLAINED_COST = 0.5  # nats a sample, times the share of the output's variance
_MOST_LEVELS = 200
_FEW_LEVELS = 8  # until then, each refit may find that they recur


def refit(learner: Learner, warm: WarmStart | None, schedule: Schedule, elapsed: int) -> Fit:
    """On a long record, a review of the classes and a fresh start never share one refit."""
    if warm is None:
        return _noted(learner.quick(schedule.challenges), schedule)
    due, short = schedule.until_challenge <= 1, len(learner.record.y) < SHORT_RECORD
    challenged = schedule.until_challenge == schedule.challenge_gap
    thorough = due if short else challenged and not due
    review = thorough or (schedule.known < _FEW_LEVELS and (short or not due))
    try:
        fit = learner.warm(warm, elapsed, Review(classes=review, taps=thorough))
    except NUMERICAL_FAILURES:
        return _noted(learner.quick(schedule.challenges), schedule)

    schedule.until_challenge -= 1
    coloured = not fit.clean and learner.may_have_poles and warm.clean
    noisier = fit.sigma2 * (fit.units.scale / warm.units.scale) ** 2 > _UPSET * warm.sigma2
    moved = abs(_log_time(fit) - schedule.challenged_time) > _MOVED
    upset = noisier or moved or coloured or (isinstance(fit, PoleFit) and fit.hums)
    if upset and review and not short:
        schedule.until_challenge, schedule.outdated = 0, True
        return fit
    if not (due or upset):
        return fit
    if schedule.sure and not upset and isinstance(fit, TapFit) and not learner.may_have_poles:
        rival = learner.taps.challenger(fit, schedule.challenges)
        schedule.record_challenge(won=rival is not None)
        return rival or fit
    if schedule.sure and schedule.calm and not upset and isinstance(fit, PoleFit):
        schedule.record_challenge(won=False)  # a white residual leaves nothing to find
        return fit
    with_taps = isinstance(fit, TapFit) or (_suits_taps(fit) and schedule.challenges % 2 == 0)
    fresh = learner.quick(schedule.challenges, with_taps)
    won = _beats(fresh, fit)
    won |= isinstance(fit, TapFit) and (fit.void or (learner.may_have_poles and is_outgrown(fit)))
    schedule.record_challenge(won)
    return _noted(fresh if won else fit, schedule)


def _beats(fresh: Fit, fit: Fit) -> bool:
    """Warm refits can drift to calling the whole signal noise, which predicts one step well.

    So the incumbent also pays for what its input leaves unexplained, beyond what the other's does.
    """
    if isinstance(fit, PoleFit) and isinstance(fresh, PoleFit) and (fit.hums or fresh.hums):
        return fresh.misfit < fit.misfit
    lead, price = fresh.objective - fit.objective, _UNEXPLAINED_COST * fit.record.usable
    if lead <= _CLEAR_WIN < lead + price * unexplained_variance(fit):
        lead += price * (unexplained_variance(fit) - unexplained_variance(fresh))
    return lead > _CLEAR_WIN


def _suits_taps(fit: Fit) -> bool:
    """Could they hold this response, at a cost that a stream can afford?"""
    subspace = fit.record.subspace
    return _log_time(fit) < math.log(subspace.n / 4) and subspace.band.size < _MOST_LEVELS


def _log_time(fit: Fit) -> float:
    return float(fit.candidate.hyper.values[TIME]) if isinstance(fit, PoleFit) else 0.0


def _noted(fit: Fit, schedule: Schedule) -> Fit:
    schedule.challenged_time = _log_time(fit)
    return fit


def nothing_new(estimate: Estimate, previous: Estimate | None) -> bool:
    """Did a refit leave the status as it was, and the step response within its doubt?"""
    if previous is None or not previous.status == estimate.status == "ok":
        return False
    shared = min(len(estimate.g), len(previous.g))
    moved = np.cumsum(estimate.g[:shared] - previous.g[:shared])
    doubt = estimate.step_response_std[:shared]
    return bool(moved @ moved <= 4 * (doubt @ doubt))


def memory_is_outdated(fit: Fit, window: Window) -> bool:
    """Do the window's own transients fit much worse than the remembered ones?"""
    remembered, length = len(window.memory.y), len(fit.record.y)
    own = np.array(window.switches_between(window.first, window.end), dtype=np.int64)
    if not remembered or len(own) < 2:
        return False
    squares = np.minimum(fit.errors**2 / fit.sigma2, 25.0)
    counted = fit.weights > 0
    new = near(own - window.first + remembered, length, 0, window.n) & counted
    old = near(np.flatnonzero(window.memory.marks), length, 0, window.n) & counted
    return bool(new.any() and old.any() and squares[new].mean() > 2 * squares[old].mean())
