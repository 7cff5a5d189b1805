"""One refit of a window: warm from the last θ, and at times against a fresh start."""

from dataclasses import dataclass

import numpy as np

from ..estimate import Estimate
from ..inference.fit import Fit
from ..inference.fitter import Fitter
from ..inference.record import Units, near
from ..inference.starts import Start
from .schedule import Schedule
from .window import Window

_UPSET = 1.6  # a rise in the noise's variance that suggests another system
_CLEAR_WIN = 3.0  # nats


@dataclass(frozen=True)
class WarmStart:
    start: Start
    units: Units
    wanted_lags: bool
    void: bool


def refit(fitter: Fitter, warm: WarmStart | None, schedule: Schedule) -> Fit:
    if warm is None or warm.void or (warm.start.structure.lags and not fitter.may_lag):
        return fitter.cold()
    try:
        fit = fitter.warm(warm.start, warm.units)
    except (np.linalg.LinAlgError, ArithmeticError):
        return fitter.cold()

    schedule.until_challenge -= 1
    noise = fit.posterior.hyper.sigma2 * (fit.units.scale / warm.units.scale) ** 2
    upset = noise > _UPSET * warm.start.hyper.sigma2 or (
        fitter.may_lag and fit.wants_lags and not warm.wanted_lags
    )
    if schedule.until_challenge > 0 and not upset:
        return fit
    if schedule.sure and not upset:
        challenger = fitter.challenger(fit, schedule.challenges)
        schedule.record_challenge(won=challenger is not None)
        return challenger or fit
    fresh = fitter.cold()
    simpler = fresh.structure.lags < fit.structure.lags and not fresh.wants_lags
    won = fresh.merit > fit.merit + _CLEAR_WIN or simpler or fit.void
    schedule.record_challenge(won)
    return fresh if won else fit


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
    squares = np.minimum(fit.errors**2 / fit.posterior.hyper.sigma2, 25.0)
    counted = fit.regression.rows.weights > 0
    new = near(own - window.first + remembered, length, 0, window.n) & counted
    old = near(np.flatnonzero(window.memory.marks), length, 0, window.n) & counted
    return bool(new.any() and old.any() and squares[new].mean() > 2 * squares[old].mean())
