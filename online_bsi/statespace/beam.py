"""The filter that does not know the path: it weighs spikes, jumps, classes and switches."""

import copy
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..linalg import Floats, Ints
from .hypotheses import search, start_beam, trace_back
from .model import CLASS, DYNAMIC, FAR, NOVEL, SHOWN, Chain, Model
from .pool import EXPECTED, KIND, LEVEL, ROOM, SAMPLE, SCORE, UNSEEN, VARIANCE, VOLATILITY, Pool
from .smoother import Bank, Series, has_unit_gain, pack, slots_for

_FEWEST_OPEN, _MOST_OPEN = 32, 600  # samples
History = NDArray[np.int16]  # (samples, ROOM)
_SHOWS = 0.05  # of the taps' largest sum
_NO_PATH = np.zeros(0, np.int64)
_NO_HISTORY = np.zeros((0, ROOM), np.int16)
_NO_FORECASTS = np.zeros((0, 3))


class Beam:
    """`width` is the number of levels that the state holds, or of a basis's columns."""

    def __init__(self, model: Model, chain: Chain, width: int) -> None:
        self.classes, packed = len(model.levels.spreads), pack(model)
        costs, risen = np.empty((self.classes + 1, self.classes)), np.abs(model.steps)
        costs[:-1] = chain.transitions
        costs[-1] = math.log(chain.novelty) if chain.novelty else -math.inf
        self.dead_time = int((risen >= _SHOWS * risen[risen.argmax()]).argmax())
        watch = (float(chain.switch_cost), chain.watchful, float(chain.refractory), self.dead_time)
        self.constants = (packed, costs, has_unit_gain(packed, self.classes), *watch)
        size = DYNAMIC + self.classes + width
        self.pool = Pool(
            np.zeros((ROOM, size + 1, size)),
            np.zeros((ROOM, width if self.classes else 0), np.int64),
            np.zeros((ROOM, 7), np.int64),
            np.zeros((ROOM, 4)),
        )
        self._make_scratch(np.zeros(7))
        start_beam(packed, self.classes, self.pool.beliefs, self.pool.weights, self.summary)

    def _make_scratch(self, summary: Floats) -> None:
        self.scratch = np.zeros((3, self.pool.beliefs.shape[2]))
        self.summary = summary.copy()
        self.arguments = (*self.constants, *self.pool, self.summary, self.scratch)

    @property
    def slots(self) -> int:
        return int(self.pool.starts.shape[1])

    @property
    def best(self) -> int:
        return int(self.pool.weights[:, SCORE].argmax())

    def copy(self) -> Self:
        other = copy.copy(self)
        other.pool = Pool._make(array.copy() for array in self.pool)
        other._make_scratch(self.summary)
        return other

    def widen(self, slots: int) -> None:
        """Make room for more levels, as copies of the oldest."""
        beliefs, starts, tags, weights = self.pool
        size, more = beliefs.shape[2], slots - self.slots
        states = np.minimum(np.arange(size + more), size - 1)
        beliefs = np.ascontiguousarray(beliefs[:, np.append(states, size)][:, :, states])
        self.pool = Pool(beliefs, np.pad(starts, ((0, 0), (0, more)), "edge"), tags, weights)
        self._make_scratch(self.summary)

    def follow(
        self,
        y: Floats,
        marks: Ints,
        basis: Floats,
        first_index: int,
        history: History = _NO_HISTORY,
    ) -> None:
        search(*self.arguments, y, marks, basis, first_index, history, _NO_FORECASTS)

    def traced(self, history: History, known: Ints = _NO_PATH) -> Ints:
        """The best hypothesis's path."""
        path = np.concatenate((known, np.empty(len(history), np.int64)))
        trace_back(history, self.best, path[len(known) :])
        for shown in (path & SHOWN).nonzero()[0].tolist():
            move = path[shown] & (CLASS | NOVEL | FAR)
            path[shown] ^= move | SHOWN
            path[max(shown - self.dead_time, 1)] |= move
        return path

    def forecast(self, marks: Ints, basis: Floats, first_index: int) -> tuple[Floats, Floats]:
        """The mean and the variance of the next outputs. The beam moves on over them."""
        y, sums = np.full(len(marks), np.nan), np.zeros((len(marks), 3))
        search(*self.arguments, y, marks, basis, first_index, _NO_HISTORY, sums)
        mean, square = sums[:, 1] / sums[:, 0], sums[:, 2] / sums[:, 0]
        return mean, np.maximum(square - mean * mean, 0.0)

    def seed(self, x: Floats, covariance: Floats, starts: list[int]) -> None:
        """Start from a belief about the levels, newest first, or about a basis's coefficients."""
        belief, first = self.pool.beliefs[0], DYNAMIC + self.classes
        belief[first:-1, first:], belief[-1, first:] = covariance, x
        self.pool.starts[0] = starts
        self.summary[[LEVEL, VARIANCE]] = x[0], max(covariance[0, 0], 0.0)

    def take_up(self, bank: Bank, first_index: int) -> None:
        """Start from where the filter ends along one path."""
        (beliefs, starts, tags, weights), ending = self.pool, bank.ending()
        beliefs[0], starts[0] = ending.belief, ending.starts + first_index
        move = bank.path.item(ending.starts[0])
        tags[0, KIND], tags[0, UNSEEN] = (move & CLASS) - 1, move & NOVEL > 0
        weights[0, VOLATILITY] = ending.volatility
        self.summary[EXPECTED], self.summary[SAMPLE] = ending.variance, bank.y[-1]

    def coefficients(self) -> Floats:
        """The best hypothesis's belief about a basis's coefficients."""
        return np.asarray(self.pool.beliefs[self.best, DYNAMIC:, DYNAMIC:])


def decode(
    model: Model, chain: Chain, series: Series, known: Ints = _NO_PATH, first_index: int = 0
) -> tuple[Ints, Beam]:
    """The likeliest path through a series that begins with `known`, and the beam at its end."""
    cut, basis = len(known), series.basis_for(len(model.steps))
    beam, history = beam_for(model, chain, series, known)
    if cut:
        beam.take_up(Bank.of(model, series.part(slice(0, cut)), known, beam.slots), first_index)
    beam.follow(series.y[cut:], series.marks[cut:], basis, first_index + cut, history)
    return beam.traced(history, known), beam


def beam_for(
    model: Model, chain: Chain, series: Series, known: Ints = _NO_PATH
) -> tuple[Beam, History]:
    """With room for the series' switches, and for one that nobody marked."""
    switches = (np.concatenate((known, series.marks[len(known) :])) & CLASS).nonzero()[0]
    width = series.basis.shape[1] or slots_for(switches, len(model.steps)) + 1
    return Beam(model, chain, width), np.empty((len(series.y) - len(known), ROOM), np.int16)


def decided(path: Ints) -> Ints:
    """The part of a path that later samples are unlikely to change: all before the last switch."""
    switches = (path & CLASS).nonzero()[0]
    if not len(switches):
        return _NO_PATH
    cut = min(max(switches.item(-1), len(path) - _MOST_OPEN), len(path) - _FEWEST_OPEN)
    return path[: max(cut, 0)]
