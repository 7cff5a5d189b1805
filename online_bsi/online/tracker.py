"""The input now: the filter, carried along a stream with the system held fixed between refits."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..inference.record import within
from ..linalg import Bools, Floats, Ints
from ..reporting.system import Belief, System
from ..statespace.beam import Beam
from ..statespace.model import RESTART
from ..statespace.pool import JUMPED, LEVEL, SURPRISE, VARIANCE
from ..statespace.smoother import NO_BASIS
from .window import Window

_FEWEST_SLOTS = 3  # the level, the one before it, and one for a switch that nobody marked
_HAZARD = 0.01  # switches in each missing sample
_DOUBT = 0.15  # of a step's variance
_MARKS = {mark: np.array([mark]) for mark in (0, 1)}


class Reading(NamedTuple):
    level: float | None
    level_std: float | None
    surprise: float  # the sample's distance from its prediction, in standard deviations


@dataclass
class Tracker:
    system: System
    beam: Beam
    position: int  # of the next sample
    column_scale: Floats  # a basis's columns over the model's; empty for steps
    missing_run: int = 0
    adrift: bool = False  # the next sample present does not follow on from those before

    def __post_init__(self) -> None:
        self.sample, self.row = np.zeros(1), np.zeros(0)

    @classmethod
    def fresh(cls, system: System, position: int, column_scale: Floats) -> Self:
        """Knowing nothing of the input or the state at `position`."""
        width = len(column_scale) + system.baseline if len(column_scale) else _FEWEST_SLOTS
        return cls(system, Beam(system.model, system.chain, width), position, column_scale, 0, True)

    @classmethod
    def watching(cls, lookout: System, window: Window, given: list[int]) -> Self:
        """Over the window, where it finds for itself the switches that were not `given`."""
        tracker = cls.fresh(lookout, window.first, np.zeros(0))
        tracker.advance(window.between(window.first, window.end), given, window)
        return tracker

    @classmethod
    def from_belief(
        cls, system: System, belief: Belief, window: Window, active: Bools, column_scale: Floats
    ) -> Self:
        """`active` says which of a basis's columns the belief is of."""
        if window.basis is None:
            starts = [window.first, *window.switches_between(window.first, window.end)]
            starts = starts[-len(belief.x) :][::-1]
            # Newest first; the oldest is repeated, to fill the slots.
            order = -1 - np.arange(len(starts) + 2).clip(0, len(starts) - 1)
            x, covariance = belief.x[order], belief.covariance[np.ix_(order, order)]
            starts += starts[-1:] * 2
        else:
            x, starts = np.zeros(window.width), []
            covariance = np.eye(window.width) * system.model.levels.anchor_variance
            x[active], covariance[np.ix_(active, active)] = belief.x, belief.covariance
        beam = Beam(system.model, system.chain, len(x))
        beam.seed(x, covariance, starts)
        return cls(system, beam, window.end, column_scale).located(window)

    def located(self, window: Window) -> Self:
        """Under a basis the level is `row @ x`, with the row of the latest sample."""
        if window.basis is not None:
            self.row = self._rows(window, max(self.position - 1, 0), max(self.position, 1))[0]
            self.row[len(self.column_scale) :] = 0.0
        return self

    def _estimate(self) -> tuple[float, float]:
        if not len(self.row):
            return self.beam.summary.item(LEVEL), self.beam.summary.item(VARIANCE)
        belief = self.beam.coefficients()
        return float(belief[-1] @ self.row), float(self.row @ belief[:-1] @ self.row)

    def level(self) -> float:
        centre, scale = self.system.input
        return centre + scale * self._estimate()[0]

    def level_std(self) -> float:
        return self.system.level_std(self._estimate()[0], self._variance())

    @property
    def is_in_doubt(self) -> bool:
        """Might a switch that nobody marked have come, for all that the samples show?"""
        likely = _DOUBT * self.system.model.levels.variance
        return self.system.chain.watchful and self._variance() > likely

    def _variance(self) -> float:
        # Where nobody marks the switches, one may have come during a gap.
        unseen = self.adrift or self.system.chain.watchful * min(self.missing_run * _HAZARD, 1.0)
        return self._estimate()[1] + unseen * self.system.model.levels.variance

    @property
    def latest_switch(self) -> int:
        """Or jump."""
        return max(
            int(self.beam.pool.starts[self.beam.best, 0]),
            int(self.beam.pool.tags[self.beam.best, JUMPED]),
        )

    @property
    def surprise(self) -> float:
        return self.beam.summary.item(SURPRISE)

    def step(self, y: float, switch: bool, window: Window) -> None:
        """`advance` by one sample, with less overhead in the usual case."""
        breaks = y != y and self.missing_run + 1 >= window.size
        if self.adrift or breaks or window.basis is not None:
            self.advance(np.array([y]), [self.position] * switch, window)
            return
        if switch:
            self._make_room(self.position, window.switches)
        centre, scale = self.system.output
        self.sample[0] = min(max(y - centre, -1e8 * scale), 1e8 * scale) / scale
        self.beam.follow(self.sample, _MARKS[switch], NO_BASIS, self.position)
        self.position, self.missing_run = self.position + 1, (self.missing_run + 1) * (y != y)

    def follow(self, window: Window) -> None:
        """Catch up with the window."""
        if self.position < window.first:  # only in a gap that has emptied it
            self.position = window.first
        if self.position == window.end - 1:
            self.step(window.values[-1], self.position in window.marked, window)
        elif self.position < window.end:
            switches = window.switches_between(self.position - 1, window.end)
            self.advance(window.between(self.position, window.end), switches, window)

    def advance(self, y: Floats, switches: list[int], window: Window) -> None:
        """A gap as long as the window is a break, so that a longer one costs no more."""
        first, missing, z = self.position, np.isnan(y), self.system.output.standardised(y)
        marks = np.zeros(len(y), np.int64)
        marks[np.array(switches, np.int64) - first] = 1
        crowding = {
            at - first for at in switches if self._slots(at, window.switches) > self.beam.slots
        }
        cuts = {0, len(y), *crowding, *(np.flatnonzero(missing[1:] != missing[:-1]) + 1).tolist()}
        for start, end in pairwise(sorted(cuts)):
            if missing[start]:
                end = start if self.adrift else min(end, start + window.size - self.missing_run)
                self.missing_run += end - start
            else:
                if self.adrift:
                    marks[start] = RESTART | (window.basis is None)
                self.missing_run, self.adrift = 0, False
            if end > start:
                if marks[start] & 1:
                    self._make_room(first + start, window.switches)
                basis = self._basis(window, first + start, first + end)
                self.beam.follow(z[start:end], marks[start:end], basis, first + start)
            self.adrift |= self.missing_run >= window.size
        self.position = first + len(y)
        self.located(window)

    def _slots(self, at: int, switches: list[int]) -> int:
        return _FEWEST_SLOTS + len(within(switches, at - len(self.system.model.steps), at))

    def _make_room(self, at: int, switches: list[int]) -> None:
        if (slots := self._slots(at, switches)) > self.beam.slots:
            self.beam.widen(slots)

    def _rows(self, window: Window, start: int, end: int) -> Floats:
        rows = window.rows(start, end) / self.column_scale
        return np.hstack((rows, np.ones((len(rows), int(self.system.baseline)))))

    def _basis(self, window: Window, start: int, end: int) -> Floats:
        """With the rows before `start` that the taps reach."""
        if window.basis is None:
            return NO_BASIS
        first = start - len(self.system.model.steps) + 1
        rows = np.ascontiguousarray(self._rows(window, max(first, 0), end))
        return np.pad(rows, ((max(-first, 0), 0), (0, 0)))

    def _copy(self, window: Window) -> Self:
        return replace(self, beam=self.beam.copy()).located(window)

    def peek(self, y: float, switch: bool, window: Window) -> Reading:
        ahead = self._copy(window)
        ahead.step(y, switch or self.position in window.marked, window)
        return Reading(ahead.level(), ahead.level_std(), abs(ahead.surprise) * (y == y))

    def forecast(
        self, horizon: int, switches: Collection[int], window: Window
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the next outputs."""
        ahead, start, end = self._copy(window), self.position, self.position + horizon
        marks: Ints = np.zeros(horizon, np.int64)
        if window.basis is None:
            known = sorted({*window.switches, *switches})
            for at in within(known, start - 1, end):
                marks[at - start] = 1
                ahead._make_room(at, known)
        if self.adrift:
            marks[0] = RESTART | (window.basis is None)
        mean, variance = ahead.beam.forecast(marks, self._basis(window, start, end), start)
        centre, scale = self.system.output
        return centre + scale * mean, scale * np.sqrt(variance)
