"""A meter's edges: the steps in power from one steady state to the next.

This is Hart's detector. Two readings that agree make a steady state, so it follows the rate of the
rows, and it sees a kettle at a row a minute. Its tolerance follows the meter's noise.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from ..linalg import Floats

_NOISE_FACTOR = 6.0  # times the median change between readings; Gaussian noise never gets so far
_RIPPLE = 0.02  # of the level, by which running loads wander
_NOISE_BLOCK = 16  # changes, whose median is kept
_NOISE_BLOCKS = 128  # They outlast a wash, so that its tumbling is not taken for noise.
_DRIFT = 4  # readings, over which a steady state's level follows a slow change
_SIDE = 16  # readings of a steady state that are kept; the later half gives its level at an edge
_PULSE = 1.0  # times the level, by which a pulse with no steady state must rise above it
_SETTLING = 0.05  # of a rise, by which a motor may ease off from one reading to the next at first
_LONGEST_TRANSIENT = 32  # readings that are kept, among which the edge is placed


class Edge(NamedTuple):
    """A step in power. A table of edges has these fields as its columns."""

    time: float  # the index of the first reading that is nearer to the new level
    step: float
    level: float  # of the steady state after it
    energy: float  # the sum of all readings before it


TIME, STEP, LEVEL, ENERGY = range(4)


class _Reading(NamedTuple):
    time: float
    value: float
    energy: float  # the sum of all readings before it


@dataclass
class EdgeFinder:
    """Takes readings one at a time, and appends each edge to `edges` once it is measured."""

    min_step: float
    edges: list[Edge] = field(default_factory=list)
    latest: _Reading | None = None
    changes: list[float] = field(default_factory=list)  # in the unfinished block
    noises: list[float] = field(default_factory=list)  # the median change in each block
    noise: float = math.inf
    level: float = math.nan  # of the last steady state
    steady: list[float] = field(default_factory=list)  # its latest readings
    transient: list[_Reading] = field(default_factory=list)  # the readings since
    opening: _Reading | None = None  # its start and the level before, until its edge is measured

    def add(self, index: int, value: float) -> bool:
        """Takes the next reading that is not missing. True if `tentative` has news."""
        if last := self.latest:
            self._note_change(abs(value - last.value))
            energy = last.energy + last.value * (index - last.time)
        else:
            self.level, energy = value, 0.0
        self.latest = _Reading(float(index), value, energy)

        if self._agrees(value, self.level) or self._is_settling(value):
            steady = self.steady
            steady.append(value)
            del steady[:-_SIDE]
            self.level += (value - self.level) / min(len(steady), _DRIFT)
            if self.opening and len(steady) == _SIDE:
                self.measure()
            if not self.transient:
                return False
            self._note_pulse(self.latest)
            self.transient = []
            return True
        self.measure()
        self.transient = transient = [*self.transient[-_LONGEST_TRANSIENT:], self.latest]
        if len(transient) > 1 and self._agrees(value, transient[-2].value):
            self._begin_steady_state()
        return True

    def _agrees(self, value: float, level: float) -> bool:
        change = abs(value - level)
        return change <= _NOISE_FACTOR * self.noise or change <= _RIPPLE * abs(level)

    def _is_settling(self, value: float) -> bool:
        """True if this reading is part of the start-up of a rise that is not yet measured."""
        if self.opening is None:
            return False
        rise, previous = self.level - self.opening.value, self.steady[-1]
        return abs(value - previous) < _SETTLING * rise and value < self.level

    @property
    def _settled(self) -> float:
        return median(self.steady[(len(self.steady) - 1) // 2 :])

    def _note_pulse(self, after: _Reading) -> None:
        """Gives edges to a run that was too brief to settle, as a kettle's is at a row a minute."""
        readings = [*self.transient, after]
        height = max(each.value for each in self.transient) - self.level
        if height > max(_PULSE * abs(self.level), 4 * _NOISE_FACTOR * self.noise):
            high = [
                k for k, each in enumerate(self.transient) if each.value > self.level + height / 2
            ]
            start, end = readings[high[0]], readings[high[-1] + 1]
            self.edges += self._edge(start._replace(value=self.level), self.level + height)
            self.edges += self._edge(end._replace(value=self.level + height), self.level)

    def _note_change(self, change: float) -> None:
        self.changes.append(change)
        if len(self.changes) == _NOISE_BLOCK:
            self.noises = [*self.noises[1 - _NOISE_BLOCKS :], median(self.changes)]
            self.noise, self.changes = median(self.noises), []

    def _begin_steady_state(self) -> None:
        """The last two readings agree with each other, and not with the old level."""
        *earlier, start, second = self.transient
        old, new = self.level, (start.value + second.value) / 2
        while earlier and abs(earlier[-1].value - new) < abs(earlier[-1].value - old):
            start = earlier.pop()
        if not self._agrees(new, old):
            self.opening = start._replace(value=self._settled)
        self.level, self.steady = new, [each.value for each in self.transient[-2:]]
        self.transient = []

    def measure(self) -> None:
        """Finishes the edge that opened this steady state, if that is still to do."""
        if self.opening:
            self.edges += self._edge(self.opening, self._settled)
            self.opening = None

    def _edge(self, start: _Reading, level: float) -> list[Edge]:
        step = level - start.value
        return [Edge(start.time, step, level, start.energy)] if abs(step) > self.min_step else []

    @property
    def tentative(self) -> list[Edge]:
        """The edge that the latest readings suggest, if any. One reading is enough for it."""
        if self.transient:
            return self._edge(
                self.transient[0]._replace(value=self.level), self.transient[-1].value
            )
        return self._edge(self.opening, self.level) if self.opening else []


def find_edges(y: Floats, min_step: float) -> list[Edge]:
    """Returns the edges of a whole record."""
    finder = EdgeFinder(min_step)
    for index, value in enumerate(y.tolist()):
        if value == value:
            finder.add(index, value)
    finder.measure()
    return finder.edges


def table_of(edges: Iterable[Edge]) -> Floats:
    return np.array(list(edges), float).reshape(-1, len(Edge._fields))


_BASE_QUANTILE = 0.02  # of the time; the very lowest state may be a power cut


class Span(NamedTuple):
    """What holds over a stretch of edges as a whole."""

    begin: float
    base: float  # the level with every load off
    power: float  # the mean above the base
    rate: float  # edges for each sample

    @staticmethod
    def of(edges: Floats, begin: float, end: float) -> "Span":
        """There must be at least one edge."""
        levels = np.append(edges[0, LEVEL] - edges[0, STEP], edges[:, LEVEL])
        lengths = np.diff(edges[:, TIME], prepend=begin, append=end)
        order = levels.argsort(kind="stable")
        base = levels[order[lengths[order].cumsum().searchsorted(_BASE_QUANTILE * (end - begin))]]
        power = lengths @ (levels - base).clip(0) / (end - begin)
        return Span(begin, float(base), float(power), (len(edges) + 1) / (end - begin))
