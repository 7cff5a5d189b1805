"""Learns a record's system, in whichever form has the greater evidence.

The tap form is the paper's. The pole form adds slow modes, coloured noise and levels that recur.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .inference.fit import TapFit
from .inference.fitter import ROUTINE, Effort, Method, TapFitter
from .inference.record import Record, Units
from .inference.runs import RunFit
from .inference.starts import Start
from .linalg import mean_square
from .poles.fit import PoleFit
from .poles.fitter import MOST_COLUMNS, PoleFitter, Review
from .poles.parameters import Hyperparameters
from .statespace.model import Chain
from .statespace.precedent import Precedent

Fit = TapFit | PoleFit | RunFit
NUMERICAL_FAILURES = (np.linalg.LinAlgError, ArithmeticError)
_DECISIVE = 30.0  # nats; more than a routine fit of the taps leaves ungained
_HOPELESS = 20.0  # nats behind taps that leave a white residual, after a few steps
_FEWEST_FOR_TAPS = 150  # samples of a stream; in fewer, taps can draw anything and have no gain
_CORRELATED = 0.3  # from one error to the next


@dataclass(frozen=True)
class PoleStart:
    hyper: Hyperparameters
    chain: Chain
    precedent: Precedent


@dataclass(frozen=True)
class WarmStart:
    """What the next refit keeps of a fit."""

    start: Start | PoleStart
    units: Units
    sigma2: float
    clean: bool

    @staticmethod
    def of(fit: Fit) -> "WarmStart | None":
        """None if no response showed, since EM never leaves that."""
        if isinstance(fit, RunFit):
            return None
        if isinstance(fit, PoleFit):
            best = fit.candidate
            start = PoleStart(
                best.hyper, best.chain, Precedent.of(best.path, best.problem.series.marks)
            )
            return WarmStart(start, fit.units, fit.sigma2, fit.clean)
        return None if fit.void else WarmStart(fit.start, fit.units, fit.sigma2, fit.clean)


def is_outgrown(fit: TapFit) -> bool:
    """The tap form's evidence assumes white errors, and its gain a response that has ended."""
    return fit.cut_short or (not fit.clean and (fit.void or fit.colour.lag_one > _CORRELATED))


def unexplained_variance(fit: Fit) -> float:
    """What the simulated output misses, beyond the noise."""
    return max(mean_square(fit.errors, fit.weights) - fit.sigma2, 0.0)


class Learner:
    """Fits of one record."""

    def __init__(self, record: Record, method: Method, effort: Effort) -> None:
        subspace, self.record, self.effort = record.subspace, record, effort
        small = subspace.stepwise or subspace.band.size <= MOST_COLUMNS
        self.may_have_poles = method == "auto" and small
        self.taps = TapFitter(record, method, ROUTINE if self.may_have_poles else effort)

    @cached_property
    def poles(self) -> PoleFitter:
        return PoleFitter(self.record, self.taps.units, self.taps.screen)

    def cold(self) -> Fit:
        return self._chosen(self.taps.cold(), lambda: self.poles.cold())

    def _chosen(self, plain: TapFit, in_poles: Callable[[], PoleFit]) -> Fit:
        if not self.may_have_poles or (plain.void and plain.clean):  # white noise, and no more
            return plain
        try:
            rival = self.poles.glimpse() if plain.clean and not plain.cut_short else None
            if rival is None or rival.objective > plain.objective - _HOPELESS:
                rival = in_poles()
        except NUMERICAL_FAILURES:
            return plain
        if is_outgrown(plain) or rival.objective > plain.objective + _DECISIVE:
            return rival
        fitter = TapFitter(self.record, "auto", self.effort)
        plain = fitter.finish(plain.regression, plain.posterior, plain.run.n_iter)
        whiter = plain.clean and not rival.clean
        return rival if rival.objective > plain.objective and not whiter else plain

    def quick(self, turn: int, with_taps: bool = True) -> Fit:
        """A cold fit with a bounded race. Without taps, it is of the pole form alone."""
        if not self.may_have_poles:
            return self.cold()
        if with_taps and len(self.record.y) >= _FEWEST_FOR_TAPS:
            return self._chosen(self.taps.cold(turn), lambda: self.poles.quick(turn))
        return self.poles.quick(turn)

    def warm(self, warm: WarmStart, elapsed: int, review: Review) -> Fit:
        """The record ends `elapsed` samples after the one that `warm` is from."""
        if isinstance(warm.start, Start):
            return self.taps.warm(warm.start, warm.units)
        if not self.may_have_poles:
            return self.cold()
        start, poles = warm.start, self.poles
        known = start.precedent.known(poles.problem.series.marks, elapsed)
        return poles.warm(
            start.hyper.converted(warm.units, poles.units), start.chain, known, review
        )
