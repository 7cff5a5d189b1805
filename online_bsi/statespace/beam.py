"""The filter that does not know the path: it weighs spikes, jumps, classes and switches."""

import copy
from typing import Self

import numpy as np

from ..linalg import Floats, Ints
from .hypotheses import search, trace_back
from .model import CLASS, DYNAMIC, FAR, NOVEL, SHOWN, Chain, Model
from .pool import DEAD, EXPECTED, FREEDOM, LEVEL, ROOM, SCORE, VARIANCE, VOLATILITY, Pool
from .scale import FIRST_FREEDOM
from .smoother import Series, first_belief, has_unit_gain, pack, slots_for

_SHOWS = 0.05  # of the taps' largest sum
_NO_HISTORY = np.zeros((0, ROOM), np.int16)
_NO_FORECASTS = np.zeros((0, 3))


class Beam:
    """`width` is the number of levels that the state holds, or of a basis's columns."""

    def __init__(self, model: Model, chain: Chain, width: int) -> None:
        self.classes, packed = len(model.levels.spreads), pack(model)
        with np.errstate(divide="ignore"):
            costs = np.full((self.classes + 1, self.classes), np.log(chain.novelty))
        costs[:-1] = chain.transitions
        self.dead_time = int(np.argmax(np.abs(model.steps) >= _SHOWS * np.abs(model.steps).max()))
        watch = (float(chain.switch_cost), chain.watchful, float(chain.refractory), self.dead_time)
        self.constants = (packed, costs, has_unit_gain(model), *watch)
        belief = first_belief(packed, self.classes, width)
        self.pool = Pool(
            np.zeros((ROOM, *belief.shape)),
            np.zeros((ROOM, width if self.classes else 0), np.int64),
            np.zeros((ROOM, 7), np.int64),
            np.zeros((ROOM, 4)),
        )
        self.pool.beliefs[0], self.pool.weights[:, SCORE] = belief, DEAD
        self.pool.weights[0, [SCORE, VOLATILITY, FREEDOM]] = 0.0, 1.0, FIRST_FREEDOM
        self._make_scratch(np.eye(1, 7, EXPECTED)[0])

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

    def follow(self, y: Floats, marks: Ints, basis: Floats, first_index: int) -> None:
        search(*self.arguments, y, marks, basis, first_index, _NO_HISTORY, _NO_FORECASTS)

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

    def coefficients(self) -> Floats:
        """The best hypothesis's belief about a basis's coefficients."""
        return np.asarray(self.pool.beliefs[self.best, DYNAMIC:, DYNAMIC:])


def decode(model: Model, chain: Chain, series: Series, first_index: int = 0) -> tuple[Ints, Beam]:
    """The likeliest path through a series, and the beam at its end."""
    taps, length = len(model.steps), len(series.y)
    # One spare level, for a switch that nobody marked.
    width = series.basis.shape[1] or slots_for(np.flatnonzero(series.marks & CLASS), taps) + 1
    beam, history = Beam(model, chain, width), np.empty((length, ROOM), np.int16)
    known = (series.y, series.marks, series.basis_for(taps))
    search(*beam.arguments, *known, first_index, history, _NO_FORECASTS)
    path = np.empty(length, np.int64)
    trace_back(history, beam.best, path)
    for shown in np.flatnonzero(path & SHOWN).tolist():
        move = path[shown] & (CLASS | NOVEL | FAR)
        path[shown] ^= move | SHOWN
        path[max(shown - beam.dead_time, 1)] |= move
    return path, beam
