"""Moves an identifier's state on, from arguments that are already checked."""

import math
from bisect import insort

import numpy as np

from ..basis import Sinusoids
from ..detection.instants import SAME_SWITCH
from ..detection.lookout import Response, is_prompt
from ..inference.fitter import ROUTINE
from ..inference.record import FEWEST_SAMPLES, Record
from ..inference.runs import RunFit
from ..learning import NUMERICAL_FAILURES, Fit, Learner, WarmStart
from ..linalg import Bools, Floats, one_thread, total
from ..poles.fit import PoleFit
from ..reporting.publish import Frame
from ..reporting.report import Report, report_on
from ..reporting.run_report import RunReport
from ..reporting.system import System
from ..reporting.tap_report import TapReport
from ..statespace.beam import decided, decode
from ..statespace.precedent import Precedent
from . import watching
from .calibration import Calibration
from .events import event_delay
from .refit import memory_is_outdated, nothing_new, refit
from .schedule import SHORTEST_INTERVAL
from .state import State
from .stretch import Stretch
from .tracker import Tracker

_NEVER = 2**63
_RETRACKED = 2000  # samples, at most


class Engine:
    """Work happens at appointments, counted in samples, so no split of the data can change it."""

    def __init__(self, state: State) -> None:
        self.state, self.window = state, state.window
        self.detecting, self.watched = state.options.detect, watching.is_watched(state)
        self._plan()

    def _plan(self) -> None:
        self.refit_at = self.state.schedule.next_refit(self.window, self.watched)
        self.events_at = self.state.events.next_due(self.window) or _NEVER
        self.review_at = min(
            self.state.detector.review_at if self.detecting else _NEVER,
            self.state.monitor.review_at if self.watched else _NEVER,
        )
        self.next_appointment = min(self.refit_at, self.events_at, self.review_at)

    def samples_until_refit(self) -> int:
        soonest = self.review_at + SHORTEST_INTERVAL // 2 * (not self.detecting)  # it may bring one
        return max(min(self.refit_at, soonest) - self.window.end, 1)

    def add_sample(self, y: float) -> None:
        state, window = self.state, self.window
        index = window.last_present = window.first + len(window.values)
        window.values.append(y)
        state.last_sample = y
        if tracker := state.tracker:
            tracker.step(y, index in window.marked, window)
        if index + 1 >= self.next_appointment:
            self._keep_appointments()

    def add_samples(self, values: Floats) -> None:
        """None may be missing. The tracker is left behind, since a refit would replace it."""
        window, done = self.window, 0
        while done < len(values):
            part = values[done : done + max(self.next_appointment - window.end, 1)]
            window.values.frombytes(part.tobytes())
            window.last_present, self.state.last_sample = window.end - 1, float(part[-1])
            done += len(part)
            if window.end >= self.next_appointment:
                self._keep_appointments()

    def add_missing(self, count: int) -> None:
        window = self.window
        while count:
            part = min(count, max(self.events_at - window.end, 1), window.room_for_missing or count)
            if part >= window.room_for_missing:
                self.catch_up()  # before its samples go
            window.add_missing(part)
            count -= part
            if window.end >= self.events_at:
                self._finalise_events(self._ripe())
            self._plan()

    def catch_up(self) -> None:
        if self.state.tracker:
            self.state.tracker.follow(self.window)

    def mark(self, at: int) -> None:
        state, window = self.state, self.window
        if at <= (window.start if at < window.end else window.origin):
            return
        if self.detecting and not self._claim(at):
            return
        if at in window.marked:
            return
        window.mark(at)
        insort(state.events.pending, at)
        if self.watched and at == window.end:
            watching.check_sensor(state)
        if at < window.end:
            state.schedule.outdated |= at < state.schedule.last
            self._retrack(at)
        self._plan()

    def _claim(self, at: int) -> bool:
        """Withdraw what was detected of a given switch. False if that is already final."""
        same = [other for other in self.state.detector.found if abs(other - at) <= SAME_SWITCH]
        if any(other not in self.state.events.pending for other in same):
            return False
        self._revise(same, [])
        return True

    def _review(self, system: System) -> None:
        state = self.state
        open_ = [at for at in state.events.pending if at in state.detector.found]
        self._revise(
            open_, state.detector.review(self.window, open_, system, state.options.min_step)
        )

    def _revise(self, old: list[int], new: list[int], final: bool = False) -> None:
        """Replace detected switches. Those that are `final` have had their events."""
        state, window = self.state, self.window
        pending = [] if final else state.events.pending
        for at in sorted({*old} - {*new}):
            window.unmark(at)
            state.detector.found.remove(at)
        for at in sorted({*new} - {*old} - window.marked):
            window.mark(at)
            insort(state.detector.found, at)
            insort(pending, at)
        pending[:] = [at for at in pending if at in new or at not in old]

    def _detect(self, refitting: bool) -> None:
        state, window, detector = self.state, self.window, self.state.detector
        self.catch_up()
        detector.note_samples(window)
        latest = state.tracker.latest_switch if state.tracker else window.end
        recent = window.end - 2 * event_delay(window)
        asks = refitting and detector.chosen_at < self.refit_at
        due = detector.response is None or (asks and detector.is_due_a_choice(latest, window))
        due |= detector.is_untried(state.events.pending, window)
        if due or (latest > recent and detector.is_belied(window)):
            self._choose_lookout()
        if state.tracker and max([state.tracker.latest_switch, *detector.found[-1:]]) > recent:
            self._review(state.tracker.system)

    def _choose_lookout(self) -> None:
        state, window, detector = self.state, self.window, self.state.detector
        record = window.record(at_rest=False)[0]
        if record.usable < FEWEST_SAMPLES:
            return
        system, unlike = detector.choose(record, window)
        state.tracker = Tracker.watching(system, window, detector.given(window))
        if unlike:
            final = [at for at in detector.found if at not in state.events.pending]
            self._revise(
                final,
                detector.second_thoughts(window, final, system, state.options.min_step),
                final=True,
            )
            state.warm = None

    def _retrack(self, changed: int) -> None:
        """Follow the latest samples again, if the switches have changed among those it has seen."""
        window, tracker = self.window, self.state.tracker
        if tracker and changed < tracker.position:
            start = max(window.first, window.end - _RETRACKED)
            self.state.tracker = Tracker.fresh(tracker.system, start, tracker.column_scale)
            self.catch_up()

    def interrupt(self) -> None:
        state, window = self.state, self.window
        self._finalise_events([at for at in state.events.pending if at < window.end])
        window.restart()
        state.events.pending = [at for at in state.events.pending if at > window.end]
        state.schedule.last = window.end
        if state.tracker:
            state.tracker.adrift = True
        self._plan()

    def recent_calibration(self) -> Calibration:
        """A copy that also knows the levels since the last refit."""
        calibration = self.state.calibration.replaced({}, self.window.first)
        self._note_tracked_levels(calibration)
        return calibration

    def _note_tracked_levels(self, calibration: Calibration) -> None:
        """A lookout's gain is not the estimate's, so under one the whole window is sized again."""
        tracker, window = self.state.tracker, self.window
        if not tracker or window.basis is not None:
            return
        since = calibration.end - window.n
        if self.detecting and not is_prompt(tracker.system):
            since = window.first + (window.first > window.origin)  # not a level that is cut
        elif window.end <= calibration.end:
            return
        start = max(since - window.n - window.lead, window.first)
        if window.end > start:
            starts = np.array([start, *window.switches_between(start, window.end)])
            levels = Stretch(tracker.system, window, start, window.end, window.end).levels()
            new, calibration.end = np.flatnonzero(starts >= since), window.end
            if len(new):
                calibration.note_levels(starts[new], levels[new], window.end)

    def _watch(self) -> None:
        with np.errstate(all="ignore"):  # its matrices are too small for BLAS to start a thread
            altered = watching.review(self.state, self.catch_up)
        if altered is not None:
            self._retrack(altered)
        self._plan()

    def _keep_appointments(self) -> None:
        if self.watched and self.window.end >= self.state.monitor.review_at:
            self._watch()
        refitting = self.window.end >= self.refit_at
        if self.detecting and (refitting or self.window.end >= self.state.detector.review_at):
            with one_thread(), np.errstate(all="ignore"):
                self._detect(refitting)
            self._plan()
        # An audition is work enough for one call, so its refit waits for the next sample.
        if refitting and not (self.detecting and self.state.detector.auditioned(self.window)):
            self._refit()
        if self.window.end >= self.events_at:
            self._finalise_events(self._ripe())
        self._plan()

    def _ripe(self) -> list[int]:
        estimate, delay = self.state.estimate, event_delay(self.window)
        settling = delay
        if estimate and not self.detecting:  # a detected instant may yet be revised
            settling = min(max(2 * estimate.settling_time, delay // 3), 2 * delay // 3)
        return self.state.events.ripe(self.window, settling)

    def _finalise_events(self, ripe: list[int]) -> None:
        state = self.state
        if state.tracker:
            system, found = state.tracker.system, state.detector.found
            with np.errstate(all="ignore"):
                fits = state.events.finalise(ripe, self.window, system, found, self._least_step())
            state.schedule.calm &= fits
        del state.events.pending[: len(ripe)]

    def _least_step(self) -> float:
        material = (
            self.state.detector.texture_now(self.window).material_step if self.detecting else 0.0
        )
        return max(self.state.options.min_step, material)

    def _fit(self, record: Record) -> Fit:
        state, method = self.state, self.state.options.method
        if method == "auto" and state.tracker and is_prompt(state.tracker.system):
            return RunFit(record, self._least_step())
        fitted_until = state.estimate.start + len(state.estimate.u) if state.estimate else 0
        learner = Learner(record, method, ROUTINE)
        return refit(learner, state.warm, state.schedule, self.window.end - fitted_until)

    def _tracker(self, report: Report, active: Bools) -> Tracker:
        """`active` says which of a basis's columns the fit had."""
        if self.detecting and (tracker := self.state.tracker):  # it follows the lookout
            detector = self.state.detector
            marked = bool(detector.given(self.window))
            if not isinstance(report, RunReport):
                detector.rival = Response.of_fit(report.system().model, marked)
            return tracker
        assert not isinstance(report, RunReport)
        window, system, scales = self.window, report.system(), np.ones(len(active))
        if window.basis is not None:
            scales[active] = report.fit.record.subspace.column_scale[-np.count_nonzero(active) :]
        if isinstance(report, TapReport):
            return Tracker.from_belief(system, report.belief(), window, active, scales)
        if window.basis is not None:
            tracker = Tracker.fresh(system, window.first, scales)
            tracker.follow(window)
            return tracker
        series, path = report.fit.candidate.problem.series, report.fit.candidate.path
        beam = decode(system.model, system.chain, series, decided(path), window.end - len(path))[1]
        return Tracker(system, beam, window.end, scales)

    def _refit(self) -> None:
        state, window = self.state, self.window
        if state.tracker and state.tracker.position < window.start:
            self.catch_up()
        window.slide()
        state.schedule.last, state.schedule.outdated = window.end, False
        record, active = window.record(state.options.at_rest)
        if record.usable < FEWEST_SAMPLES or state.monitor.frozen_at is not None:
            return
        first_row = len(record.y) - (window.end - window.start)
        periodic = isinstance(window.basis, Sinusoids)
        frame = Frame(first_row, window.start, state.detector.found, periodic, live=True)
        try:
            with one_thread(), np.errstate(all="ignore"):
                fit = self._fit(record)
                estimate, report = report_on(fit, frame, state.estimate)
                tracker, warm = self._tracker(report, active), WarmStart.of(fit)
                sure = estimate.status == "ok" and fit.clean
                sure &= not (isinstance(fit, PoleFit) and fit.patched)
                published = (estimate.g_std, estimate.u, estimate.u_std, estimate.y_fit)
                if not math.isfinite(
                    tracker.level() + tracker.level_std() + sum(map(total, published))
                ):
                    raise np.linalg.LinAlgError("the estimate is not finite")
        except NUMERICAL_FAILURES:
            state.failed_refits += 1
            state.warm = None
            return
        state.refits += 1
        state.events.precedent = Precedent()  # its classes were another system's
        state.schedule.calm = nothing_new(estimate, state.estimate)
        state.estimate, state.tracker = estimate, tracker
        state.warm, state.schedule.sure = warm, sure
        state.schedule.known = record.subspace.band.size - record.subspace.hidden - 1
        calibration = state.calibration
        if self.detecting and calibration.line and not is_prompt(tracker.system):
            self._note_tracked_levels(calibration)
        else:
            calibration.note_estimate(estimate, report.findings.step_noise, window.basis is None)
        window.reach = min(estimate.settling_time, window.size // 2)
        if self.watched:
            state.monitor.note_fit(estimate, state.schedule.known, window)
            watching.flag_trouble(state)
        if memory_is_outdated(fit, window):
            window.forget()
