"""The component that refits a stream which has known inputs."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..estimate import Estimate
from ..known.fit import KnownStart, fit_known, updated
from ..known.gain_change import gain_change
from ..known.part import KnownPart
from ..known.prior import Learned
from ..known.regression import Regression
from ..known.report import drift_time, with_effects
from ..learning.choice import NUMERICAL_FAILURES, refit_window
from ..learning.fit import Fit
from ..linalg import Floats, one_thread
from ..paper.record import FEWEST_SAMPLES, Record
from .drift import Drift
from .refits import Refits
from .state import StreamState

_SPAN = 16  # samples over which the residual's move is watched
_USUAL = 0.95  # This quantile of the window's moves, times...
_SURPRISE = 1.5  # ...this, is a surprise.


@dataclass
class KnownRefits(Refits):
    """Beyond the usual policy, it refits when the residual moves further than it did before."""

    slows_down: ClassVar[bool] = False  # An input can take a new value at any time.

    known_warm: KnownStart | None = None
    latest: Learned = field(default_factory=Learned)  # from the last refit
    latest_until: int = 0  # the end of its samples
    earlier: Learned = field(default_factory=Learned)  # the prior, renewed once in a window
    earlier_until: int = 0  # the end of the samples that it came from
    surprising_move: float = 0.0
    watched_until: int = 0

    def next_due(self, state: StreamState) -> int:
        return min(super().next_due(state), (self.watched_until // _SPAN + 1) * _SPAN)

    def run(self, state: StreamState) -> None:
        window = state.window
        self.watched_until = window.end
        if window.end >= super().next_due(state) or self._is_surprised(state):
            super().run(state)

    def _is_surprised(self, state: StreamState) -> bool:
        window = state.window
        if state.estimate is None or window.end - max(state.last_refit, window.first + 3) < _SPAN:
            return False
        moves = _moves(window.hidden(window.end - _SPAN - 3, window.end))
        # Three moves in a row must be large, which a spike's are not.
        if not (len(moves) and moves.min() > self.surprising_move):
            return False
        self.fits_well = False
        return True

    def updated_part(self, state: StreamState, end: int) -> KnownPart | None:
        """Returns the known part with its responses fitted up to `end`, if that can be done."""
        window, known, warm = state.window, state.window.known, self.known_warm
        if not (known and warm) or state.stuck or end <= max(state.last_refit, window.first):
            return None
        switches = [at - window.first for at in window.switches_between(window.first, end)]
        at_rest = state.options.at_rest and not window.first
        record = Record.with_switches(
            window.between(window.first, end), switches, window.n, at_rest
        )
        if record.usable < FEWEST_SAMPLES:
            return None
        try:
            with one_thread(), np.errstate(all="ignore"):
                regression = Regression(record, known.inputs, end, self.earlier)
                if not warm.suits(regression):
                    return None
                return KnownPart.of(
                    known.inputs, regression, updated(regression, warm), window.first
                )
        except NUMERICAL_FAILURES:
            return None

    def _refit(
        self, record: Record, first: int, fresh_start: int | None, state: StreamState
    ) -> None:
        window, known = state.window, state.window.known
        assert known is not None
        if window.first > self.earlier_until:
            self.earlier, self.earlier_until = self.latest, self.latest_until
        regression = Regression(record, known.inputs, window.end, self.earlier)
        warm, self.known_warm = self.known_warm, None  # After a failure, the next fit is cold.
        fit = fit_known(regression, live=True, warm=warm, fresh=fresh_start is not None)

        hidden: Fit = fit.drift()
        if record.longest_level:
            method, step = state.options.method, state.prompt_step
            hidden = refit_window(hidden.record, first, method, step, self.warm, fresh_start)

        def completed(estimate: Estimate) -> Estimate:
            return with_effects(estimate, fit, live=True)

        self._publish(hidden, first, state, completed)
        window.known = KnownPart.of(known.inputs, regression, fit.solution, first)
        if state.tracker and state.tracker.is_detecting:
            state.tracker = state.tracker.restarted(window)
        is_drift = not (record.longest_level or state.options.detect)
        state.drift = Drift.of(fit.noise, drift_time(fit)) if is_drift else None
        if not record.longest_level:
            self.warm = None

        self.known_warm = fit.warm_start()
        self.latest, self.latest_until = fit.learned(), window.end
        self.fits_well = state.estimate is not None and state.estimate.status == "ok"
        moves = _moves(window.hidden(window.first, window.end))
        self.surprising_move = _SURPRISE * float(np.quantile(moves, _USUAL)) if len(moves) else 0.0
        state.gain_change = gain_change(fit, first)
        if state.gain_change:
            term = fit.solution.responses.terms[regression.names.index(state.gain_change.name)]
            self.known_warm = None
            self.latest, self.earlier = self.latest.without(term), self.earlier.without(term)


def _moves(residual: Floats) -> Floats:
    moves = np.abs(residual[_SPAN:] - residual[:-_SPAN])
    return np.asarray(moves[~np.isnan(moves)])
