"""The input now: the filter, carried along a stream with the system held fixed between refits."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..filtering.beam import Beam
from ..filtering.model import DYNAMIC, RESTART
from ..filtering.series import NO_BASIS, SWITCH
from ..filtering.system import System
from ..linalg import Floats, Ints
from ..paper.record import Record
from ..signals import LARGEST_STANDARDISED, within
from .window import Window

_FEWEST_SLOTS = 3  # the level, the one before it, and one for a switch that nobody marked
_MOST_REFILTERED = 2000  # samples; this bounds the cost of a late mark
_GAP_HAZARD = 0.01  # the chance of an unmarked switch in each missing sample
_IN_DOUBT = 0.15  # of a step's variance
_MARKS = (np.array([0]), np.array([SWITCH]))


class Reading(NamedTuple):
    level: float | None
    level_std: float | None
    surprise: float  # the sample's distance from its prediction, in standard deviations


@dataclass
class Tracker:
    system: System
    beam: Beam
    position: int  # the index of the next sample
    column_scale: Floats  # a basis's columns divided by the model's; empty for levels
    missing_run: int = 0
    after_break: bool = False  # The next sample that is present does not follow on.

    def __post_init__(self) -> None:
        self._sample = np.zeros(1)

    @classmethod
    def fresh(cls, system: System, position: int, column_scale: Floats) -> Self:
        """Returns a tracker that knows nothing of the input or the state at `position`."""
        width = len(column_scale) + system.baseline if len(column_scale) else _FEWEST_SLOTS
        return cls(system, Beam(system.model, system.prior, width), position, column_scale, 0, True)

    @classmethod
    def after_fit(cls, system: System, beam: Beam, record: Record, window: Window) -> Self:
        """Returns a tracker that goes on from the `beam` at the end of the window's `record`."""
        if window.basis is None:
            return cls(system, beam, window.end, np.zeros(0))
        active, column_scale = window.active_columns(), np.ones(window.width)
        column_scale[active] = record.subspace.column_scale[record.subspace.hidden :]
        beam = beam.among_columns(np.append(active, np.ones(int(system.baseline), bool)))
        tracker = cls(system, beam, window.end, column_scale)
        tracker.read_basis(window)
        return tracker

    def restarted(self, window: Window) -> Self:
        """Returns a tracker of the same system that has filtered the latest samples afresh."""
        start = max(window.first, window.end - _MOST_REFILTERED)
        tracker = self.fresh(self.system, start, self.column_scale)
        tracker.follow(window)
        return tracker

    def level(self) -> float:
        centre, scale = self.system.input
        return centre + scale * self.beam.level[0]

    def level_std(self) -> float:
        return self.system.level_std(self.beam.level[0], self._variance())

    @property
    def is_detecting(self) -> bool:
        return self.system.prior.detecting

    @property
    def is_in_doubt(self) -> bool:
        """True if the samples cannot yet tell whether an unmarked switch has occurred."""
        return (
            self.is_detecting and self._variance() > _IN_DOUBT * self.system.model.levels.variance
        )

    def _variance(self) -> float:
        """Returns the filter's variance of the level, and that of a switch it could not see."""
        chance = 0.0
        if self.after_break:
            chance = 1.0
        elif self.is_detecting:
            chance = min(self.missing_run * _GAP_HAZARD, 1.0)
        return self.beam.level[1] + chance * self.system.model.levels.variance

    def read_basis(self, window: Window) -> None:
        """Sets the level to `row @ x`, with the basis's row for the latest sample."""
        latest = max(self.position - 1, 0)
        row, belief = (
            self._rows(window, latest, latest + 1)[0],
            self.beam.belief[DYNAMIC:, DYNAMIC:],
        )
        row[len(self.column_scale) :] = 0.0  # The baseline is no part of the input.
        self.beam.level = float(belief[-1] @ row), float(row @ belief[:-1] @ row)

    def step(self, y: float, switch: bool, window: Window) -> None:
        """Does `advance` for one sample, with less overhead in the usual case."""
        breaks = y != y and self.missing_run + 1 >= window.size
        if self.after_break or breaks or window.basis is not None:
            self.advance(np.array([y]), [self.position] if switch else [], window)
            return
        if switch:
            self._make_room(self.position, window.switches)
        centre, scale = self.system.output
        limit = LARGEST_STANDARDISED * scale
        self._sample[0] = min(max(y - centre, -limit), limit) / scale
        self.beam.follow(self._sample, _MARKS[switch], NO_BASIS, self.position)
        self.position += 1
        self.missing_run = 0 if y == y else self.missing_run + 1

    def follow(self, window: Window) -> None:
        """Filters the window's samples that it has not yet seen."""
        if self.position < window.first:  # A gap has emptied the window.
            self.position = window.first
        if self.position == window.end - 1:
            self.step(window.latest_hidden(), self.position in window.marked, window)
        elif self.position < window.end:
            switches = window.switches_between(self.position - 1, window.end)
            self.advance(window.hidden(self.position, window.end), switches, window)

    def advance(self, y: Floats, switches: list[int], window: Window) -> None:
        """Filters the next samples. A gap as long as the window is a break, and costs no more."""
        first, missing, z = self.position, np.isnan(y), self.system.output.standardised(y)
        marks = np.zeros(len(y), np.int64)
        marks[np.array(switches, np.int64) - first] = SWITCH
        # The samples are cut where a gap starts or ends, and where the state must grow.
        crowding = {
            at - first for at in switches if self._slots(at, window.switches) > self.beam.slots
        }
        cuts = {0, len(y), *crowding, *(np.flatnonzero(missing[1:] != missing[:-1]) + 1).tolist()}
        for start, end in pairwise(sorted(cuts)):
            if missing[start]:
                end = (
                    start if self.after_break else min(end, start + window.size - self.missing_run)
                )
                self.missing_run += end - start
            else:
                if self.after_break:
                    marks[start] = _restart_mark(window)
                self.missing_run, self.after_break = 0, False
            if end > start:
                if marks[start] & SWITCH:
                    self._make_room(first + start, window.switches)
                basis = self._basis(window, first + start, first + end)
                self.beam.follow(z[start:end], marks[start:end], basis, first + start)
            self.after_break |= self.missing_run >= window.size
        self.position = first + len(y)
        if window.basis is not None:
            self.read_basis(window)

    def _slots(self, at: int, switches: list[int]) -> int:
        return _FEWEST_SLOTS + len(within(switches, at - len(self.system.model.tap_sums), at))

    def _make_room(self, at: int, switches: list[int]) -> None:
        if (slots := self._slots(at, switches)) > self.beam.slots:
            self.beam.widen(slots)

    def _rows(self, window: Window, start: int, end: int) -> Floats:
        rows = window.rows(start, end) / self.column_scale
        return np.hstack((rows, np.ones((len(rows), int(self.system.baseline)))))

    def _basis(self, window: Window, start: int, end: int) -> Floats:
        """Returns the model's basis, with the rows before `start` that the taps reach."""
        if window.basis is None:
            return NO_BASIS
        first = start - len(self.system.model.tap_sums) + 1
        rows = np.ascontiguousarray(self._rows(window, max(first, 0), end))
        return np.pad(rows, ((max(-first, 0), 0), (0, 0)))

    def forecast(
        self, horizon: int, switches: Collection[int], window: Window
    ) -> tuple[Floats, Floats]:
        """Returns the mean and the standard deviation of the next outputs."""
        ahead, start, end = (
            replace(self, beam=self.beam.copy()),
            self.position,
            self.position + horizon,
        )
        marks: Ints = np.zeros(horizon, np.int64)
        if window.basis is None:
            known = sorted({*window.switches, *switches})
            for at in within(known, start - 1, end):
                marks[at - start] = SWITCH
                ahead._make_room(at, known)
        if self.after_break:
            marks[0] = _restart_mark(window)
        mean, variance = ahead.beam.forecast(marks, self._basis(window, start, end), start)
        centre, scale = self.system.output
        return centre + scale * mean, scale * np.sqrt(variance)


def _restart_mark(window: Window) -> int:
    return RESTART | SWITCH if window.basis is None else RESTART
