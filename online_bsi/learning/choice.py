"""Chooses a record's form by evidence. No other module knows which form a fit has."""

import math
from typing import Literal

import numpy as np

from ..paper.record import Record
from . import tap_search
from .fit import Fit, WarmStart
from .poles import search as pole_search
from .poles.fit import PoleFit, PoleStart
from .poles.parameters import AT
from .prompt_form import PromptFit
from .tap_form import TapFit

Method = Literal["auto", "paper"]
NUMERICAL_FAILURES = (np.linalg.LinAlgError, ArithmeticError)

_MATERIAL = 0.035**2  # of the output's variance; a slight drift or nonlinearity leaves less
_DECISIVE = 30.0  # nats; soaking up a slight misfit seldom gains the full model so much
_UNCONVERGED = 30.0  # nats; more than a thorough fit of the taps gains on a routine one
_HOPELESS = 20.0  # nats; more than a full search gains on a probe, where the residual is white
_FEWEST_FOR_TAPS = 150  # samples of a stream; in fewer, free taps can draw anything
_MOST_FOR_TAPS = 200  # levels in a stream's window; with more, the tap form takes too long
_CORRELATED = 0.3  # a correlation between successive errors that spoils the tap form's evidence
_BARELY_DAMPED = 3.0  # of the `ringing` parameter
_LEFT_TO_NOISE = 0.15  # of the output's variance
CLEAR_WIN = 3.0  # nats, by which a fresh start must beat a warm one


def fit_record(record: Record, method: Method, prompt_step: float | None = None) -> Fit:
    """Fits a whole record thoroughly. `prompt_step` is the least step of a prompt sensor."""
    if method == "auto" and prompt_step is not None:
        return PromptFit(record, prompt_step)
    if not _may_have_poles(record, method):
        return TapFit(record, *tap_search.cold(record, method == "paper", tap_search.THOROUGH))
    taps = TapFit(record, *tap_search.cold(record, False, tap_search.ROUTINE))
    poles = _pole_rival(taps)
    if poles is None or not _beats(poles, taps, _UNCONVERGED):
        taps = TapFit(
            record, *tap_search.converged(record, taps.regression, taps.run, tap_search.THOROUGH)
        )
    return poles if poles and _beats(poles, taps, 0.0) else taps


def refit_window(
    record: Record,
    first: int,
    method: Method,
    prompt_step: float | None,
    warm: WarmStart | None,
    fresh_start: int | None,
) -> Fit:
    """Refits a stream's window, whose first row has the index `first`.

    If `fresh_start` is None, a warm fit suffices. Otherwise a cold fit competes with it, and the
    number picks the tap form's starts.
    """
    if method == "auto" and prompt_step is not None:
        return PromptFit(record, prompt_step)
    if isinstance(warm, PoleStart) and not _may_have_poles(record, method):
        warm = None
    try:
        incumbent = warm.refit(record, first) if warm else None
    except NUMERICAL_FAILURES:
        incumbent = None
    if incumbent and fresh_start is None:
        return incumbent
    fresh = _fresh_fit(record, method, fresh_start if incumbent else None)
    best = incumbent if incumbent and not _beats(fresh, incumbent, CLEAR_WIN) else fresh
    if isinstance(best, PoleFit) and best.is_plain and not _suffices(best):
        full = PoleFit(record, pole_search.with_slow_lag(best.candidate))
        return full if _beats(full, best, 0.0) else best
    return best


def _fresh_fit(record: Record, method: Method, turn: int | None) -> Fit:
    if not _may_have_poles(record, method):
        return TapFit(record, *tap_search.cold(record, method == "paper", tap_search.ROUTINE, turn))
    poles = PoleFit(record, pole_search.cold(record, pole_search.ROUTINE, plain=True))
    # The tap form is slow to fit, so it is tried only where it could hold the response, and
    # the poles leave something to explain.
    time, subspace = math.exp(poles.candidate.hyper.values[AT.time]), record.subspace
    if (
        time > subspace.n / 4
        or _suffices(poles)
        or len(record.y) < _FEWEST_FOR_TAPS
        or subspace.band.size > _MOST_FOR_TAPS
    ):
        return poles
    taps = TapFit(record, *tap_search.cold(record, False, tap_search.ROUTINE, turn or 0))
    return poles if _beats(poles, taps, 0.0) else taps


def _may_have_poles(record: Record, method: Method) -> bool:
    subspace = record.subspace
    return method == "auto" and (
        subspace.stepwise or subspace.band.size <= pole_search.MOST_COLUMNS
    )


def _pole_rival(taps: TapFit) -> PoleFit | None:
    """Returns the pole form's fit of the same record, unless that plainly cannot win."""
    record = taps.record
    try:
        if taps.leaves_white_noise and not taps.shows:
            return None
        if taps.leaves_white_noise and not taps.cut_short:
            probe = PoleFit(record, pole_search.cold(record, pole_search.PROBE, plain=False))
            if probe.evidence < taps.evidence - _HOPELESS:
                return None
        return _thorough_pole_fit(record)
    except NUMERICAL_FAILURES:
        return None


def _thorough_pole_fit(record: Record) -> PoleFit:
    """Fits the plain model, and the full one too if that leaves something worth explaining."""
    plain = PoleFit(record, pole_search.cold(record, pole_search.THOROUGH, plain=True))
    if _suffices(plain):
        return plain
    full = PoleFit(record, pole_search.cold(record, pole_search.THOROUGH, plain=False))
    return full if _beats(full, plain, 0.0) else plain


def _beats(challenger: Fit, incumbent: Fit, margin: float) -> bool:
    """Compares by soundness, then plain against full by `_matters`, then by evidence."""
    if _is_unsound(challenger) != _is_unsound(incumbent):
        return _is_unsound(incumbent)
    if isinstance(challenger, PoleFit) and isinstance(incumbent, PoleFit):
        if incumbent.is_plain and not challenger.is_plain:
            return _matters(challenger, incumbent)
        if challenger.is_plain and not incumbent.is_plain:
            return not _matters(incumbent, challenger)
    return challenger.evidence > incumbent.evidence + margin


def _suffices(fit: PoleFit) -> bool:
    """True if a fit leaves nothing material for a richer model to explain."""
    return fit.output_error < _MATERIAL and not fit.posterior.slow_mode.shows


def _matters(full: PoleFit, plain: PoleFit) -> bool:
    """True if the full model explains something material, which the plain one misses.

    Evidence alone would not do. With little noise, the least misfit is worth many nats, and a slow
    lag that soaks it up would set the gain.
    """
    if _suffices(plain):
        return False
    explains = plain.output_error - full.output_error > _MATERIAL or plain.posterior.slow_mode.shows
    return full.evidence > plain.evidence + (0.0 if explains else _DECISIVE)


def _is_unsound(fit: Fit) -> bool:
    """True if a fit breaks an assumption of its form, so that its evidence misleads."""
    if isinstance(fit, TapFit):
        # Its evidence assumes white errors, and its gain a response that has ended.
        coloured = not fit.leaves_white_noise and fit.whiteness.lag_one > _CORRELATED
        return fit.cut_short or coloured or not (fit.shows or fit.leaves_white_noise)
    # A section that is barely damped can predict a hum, and leave the response to the noise.
    assert isinstance(fit, PoleFit)
    return (
        fit.candidate.hyper.values[AT.ringing] > _BARELY_DAMPED
        and fit.unexplained_variance > _LEFT_TO_NOISE
    )
