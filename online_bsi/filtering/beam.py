"""The filter that does not know the path: a beam search over spikes, jumps, classes and switches.

Each hypothesis in the beam is one path, with a Kalman filter and a weight.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..linalg import Bools, Floats, Ints
from . import hypotheses as h
from .hypotheses import ROOM, Pool
from .model import CLASS, DYNAMIC, NOVEL, UNMARKED, Model, PathPrior
from .packing import Models
from .search import search, start_beam, trace_back
from .series import Series
from .smoother import PathFilter, slots_for

_NO_PATH = np.zeros(0, np.int64)
_NO_HISTORY = np.zeros((0, ROOM), np.int16)
_NO_FORECASTS = np.zeros((0, 3))


class SavedBeam(NamedTuple):
    """The live rows of a `Pool`, for a snapshot. Their places are kept, since they settle ties."""

    places: Ints
    beliefs: Floats
    starts: Ints
    tags: Ints
    weights: Floats
    summary: Floats


class Beam:
    def __init__(self, model: Model, prior: PathPrior, width: int) -> None:
        """`width` is the number of levels that the state holds, or of a basis's columns."""
        self._model, self._prior, classes = model, prior, model.classes
        log_odds = np.empty((classes + 1, classes))
        log_odds[:-1] = prior.transitions
        log_odds[-1] = math.log(prior.novelty) if prior.novelty else -math.inf
        risen, models = np.abs(model.tap_sums), Models.of(model)
        self._dead_time = int((risen >= 0.05 * risen[risen.argmax()]).argmax())
        packed = models.packed.ravel()
        switching = (float(prior.switch_cost), prior.detecting, float(prior.refractory))
        self._constants = (packed, log_odds, models.have_unit_gain, *switching, self._dead_time)
        size = DYNAMIC + classes + width
        pool = Pool(
            np.zeros((ROOM, size + 1, size)),
            np.zeros((ROOM, width if classes else 0), np.int64),
            np.zeros((ROOM, 7), np.int64),
            np.zeros((ROOM, 4)),
        )
        self._adopt(pool, np.zeros(7))
        start_beam(packed, classes, pool.beliefs, pool.weights, self._summary)

    def _adopt(self, pool: Pool, summary: Floats) -> None:
        self._pool, self._summary = pool, summary
        self._arguments = (*self._constants, *pool, summary, np.zeros((3, pool.beliefs.shape[2])))

    @property
    def level(self) -> tuple[float, float]:
        """The mean and the variance of the newest level, over all the hypotheses."""
        return self._summary.item(h.LEVEL), self._summary.item(h.VARIANCE)

    @level.setter
    def level(self, moments: tuple[float, float]) -> None:
        self._summary[h.LEVEL], self._summary[h.VARIANCE] = moments

    @property
    def surprise(self) -> float:
        """The last innovation, in standard deviations."""
        return self._summary.item(h.SURPRISE)

    @property
    def evidence(self) -> float:
        """The log probability of the samples so far and their best path."""
        return self._summary.item(h.EVIDENCE)

    @property
    def _best(self) -> int:
        return int(self._pool.weights[:, h.SCORE].argmax())

    @property
    def latest_move(self) -> int:
        """The index of the last switch or jump on the best path."""
        best = self._best
        return max(self._pool.starts.item(best, 0), self._pool.tags.item(best, h.JUMPED))

    @property
    def belief(self) -> Floats:
        """The best hypothesis's covariance of the state, with its mean as a last row."""
        return np.asarray(self._pool.beliefs[self._best])

    @property
    def slots(self) -> int:
        """The number of levels that the state holds."""
        return int(self._pool.starts.shape[1])

    def follow(
        self,
        y: Floats,
        marks: Ints,
        basis: Floats,
        first: int,
        history: NDArray[np.int16] = _NO_HISTORY,
    ) -> None:
        """Filters the samples `y`, of which the first has the index `first`."""
        search(*self._arguments, y, marks, basis, first, history, _NO_FORECASTS)

    def forecast(self, marks: Ints, basis: Floats, first: int) -> tuple[Floats, Floats]:
        """Returns the mean and the variance of the next outputs. The beam moves on over them."""
        y, sums = np.full(len(marks), np.nan), np.zeros((len(marks), 3))
        search(*self._arguments, y, marks, basis, first, _NO_HISTORY, sums)
        mean, square = sums[:, 1] / sums[:, 0], sums[:, 2] / sums[:, 0]
        return mean, np.maximum(square - mean * mean, 0.0)

    def best_path(self, history: NDArray[np.int16], known: Ints = _NO_PATH) -> Ints:
        """Traces it back through the `history` that `follow` wrote after the `known` moves."""
        path = np.concatenate((known, np.empty(len(history), np.int64)))
        trace_back(history, self._best, path[len(known) :])
        for detected_at in (path & UNMARKED).nonzero()[0].tolist():
            move = path[detected_at] & (CLASS | NOVEL)
            path[detected_at] ^= move | UNMARKED
            path[max(detected_at - self._dead_time, 1)] |= move
        return path

    def start_from_levels(self, x: Floats, covariance: Floats, starts: Ints) -> None:
        """Sets the belief about the levels, newest first, or about a basis's coefficients."""
        belief, first = self._pool.beliefs[0], DYNAMIC + self._model.classes
        belief[first:-1, first:], belief[-1, first:] = covariance, x
        self._pool.starts[0] = starts
        self.level = x[0], max(covariance[0, 0], 0.0)

    def start_after(self, series: Series, path: Ints, first: int) -> None:
        """Sets the belief to the filter's at the end of a known path."""
        final = PathFilter.of(self._model, series, path, self.slots).final_state()
        beliefs, starts, tags, weights = self._pool
        beliefs[0], starts[0] = final.belief, final.starts + first
        move = path.item(final.starts[0])
        tags[0, h.KIND], tags[0, h.IS_NOVEL] = (move & CLASS) - 1, move & NOVEL > 0
        weights[0, h.VOLATILITY] = final.volatility
        self._summary[h.EXPECTED], self._summary[h.SAMPLE] = final.variance, series.y[-1]

    def widen(self, slots: int) -> None:
        """Makes room for more levels, as copies of the oldest."""
        beliefs, starts, tags, weights = self._pool
        size, more = beliefs.shape[2], slots - self.slots
        states = np.minimum(np.arange(size + more), size - 1)
        beliefs = np.ascontiguousarray(beliefs[:, np.append(states, size)][:, :, states])
        starts = np.pad(starts, ((0, 0), (0, more)), "edge")
        self._adopt(Pool(beliefs, starts, tags, weights), self._summary)

    def among_columns(self, own: Bools) -> "Beam":
        """Returns it for a wider basis, in which its columns are `own` and the rest are unknown."""
        wider = Beam(self._model, self._prior, len(own))
        states = np.flatnonzero(np.append(np.ones(DYNAMIC, bool), own))
        wider._pool.beliefs[0][np.ix_(np.append(states, -1), states)] = self.belief
        return wider

    def copy(self) -> Self:
        other = copy.copy(self)
        other._adopt(Pool._make(array.copy() for array in self._pool), self._summary.copy())
        return other

    def saved(self) -> SavedBeam:
        places = np.flatnonzero(self._pool.weights[:, h.SCORE] > h.DEAD)
        return SavedBeam._make((places, *(array[places] for array in self._pool), self._summary))

    @staticmethod
    def restored(model: Model, prior: PathPrior, saved: SavedBeam) -> "Beam":
        beam = Beam(model, prior, saved.beliefs.shape[2] - DYNAMIC - model.classes)
        beam._pool.weights[:, h.SCORE], beam._summary[:] = h.DEAD, saved.summary
        for name, array in beam._pool._asdict().items():
            array[saved.places] = getattr(saved, name)
        return beam


def beam_for(
    model: Model, prior: PathPrior, series: Series, known: Ints = _NO_PATH
) -> tuple[Beam, NDArray[np.int16]]:
    """Returns a beam with room for a series' levels, and an empty history of its other moves."""
    switches = (np.concatenate((known, series.marks[len(known) :])) & CLASS).nonzero()[0]
    # One more slot is for a switch that nobody marked.
    width = series.basis.shape[1] or slots_for(switches, len(model.tap_sums)) + 1
    return Beam(model, prior, width), np.empty((len(series.y) - len(known), ROOM), np.int16)


def decode(
    model: Model, prior: PathPrior, series: Series, known: Ints = _NO_PATH, first: int = 0
) -> tuple[Ints, Beam]:
    """Returns the likeliest path that begins with `known`, and the beam at its end.

    `first` is the stream index of the series' first sample.
    """
    cut, basis = len(known), series.basis_for(len(model.tap_sums))
    beam, history = beam_for(model, prior, series, known)
    if cut:
        beam.start_after(series.part(0, cut), known, first)
    beam.follow(series.y[cut:], series.marks[cut:], basis, first + cut, history)
    return beam.best_path(history, known), beam
