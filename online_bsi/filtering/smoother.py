"""The Kalman filter and smoother along a known path, for several models at once."""

from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from ..linalg import Floats, Ints, lengths
from .lanes import LANES
from .model import CLASS, DYNAMIC, JUMP, SPIKE, Model
from .packing import Models
from .passes import filter_path, smooth_path, whiten
from .series import Series

_NEVER = 2**62
_NOT_WANTED = np.zeros((0, 0, 0, LANES))


class Innovations(NamedTuple):
    """Each sample's prediction error and its variance. They are 0 and 1 where it is missing."""

    errors: Floats
    variances: Floats


class Smoothed(NamedTuple):
    """The posterior of each level on the path. A jump also begins a level."""

    starts: Ints
    levels: Floats  # (levels, models); the other fields are for the first model
    variances: Floats
    step_variances: Floats  # of the step into each level
    innovations: Innovations

    @property
    def lengths(self) -> Ints:
        return lengths(self.starts, len(self.innovations.errors))

    @property
    def input(self) -> Floats:
        """The level at each sample."""
        return self.levels[:, 0].repeat(self.lengths)


class FinalState(NamedTuple):
    """The filter after a path's last sample."""

    belief: Floats  # the covariance, and the mean as a last row
    starts: Ints  # of the levels in the state
    volatility: float
    variance: float  # of the last innovation


def slots_for(switches: Ints, taps: int) -> int:
    """Returns how many levels the state must hold: the most ever inside the taps, and 2 or more."""
    inside = switches.searchsorted(switches + (taps - 1)) - np.arange(len(switches))
    return int(np.maximum.reduce(inside, initial=1)) + 1


@cache
def _lanes_of(count: int) -> Ints:
    """Returns the model in each lane, as (groups, LANES). The last model fills the last group."""
    return np.minimum(np.arange(-(-count // LANES) * LANES), count - 1).reshape(-1, LANES)


class PathFilter:
    """Filters one series along one path. Its models are run in groups of `LANES`."""

    def __init__(self, models: Models, series: Series, path: Ints, slots: int = 0) -> None:
        """`slots` may give the state room for more levels than the path needs."""
        self.series, self.y, self.path, self.slots = series, series.y, path, slots
        self.classes, self.unit_gain, self.taps = models.classes, models.have_unit_gain, 0
        self.ends = np.empty(len(path), np.int64)
        self.with_models(models)

    @classmethod
    def of(cls, model: Model, series: Series, path: Ints, slots: int = 0) -> Self:
        return cls(Models.of(model), series, path, slots)

    def with_models(self, models: Models) -> Self:
        """Replaces the models by others with as many classes, and reuses the work space."""
        self.count, taps = len(models), models.taps
        self.groups = models.packed.take(_lanes_of(self.count), 1).swapaxes(0, 1).copy()
        if taps > self.taps or (taps < self.taps and not self.classes):
            self.taps, self.basis = taps, self.series.basis_for(taps)
            slots = self.basis.shape[1] or slots_for((self.path & CLASS).nonzero()[0], taps)
            slots = max(slots, self.slots)
            self.size = DYNAMIC + self.classes + slots
            self.starts = np.empty(slots if self.classes else 0, np.int64)
            self.belief = np.empty((self.size + 1, self.size, LANES))
            self.scratch = np.empty((2, self.size, LANES))
        return self

    @cached_property
    def seen(self) -> Ints:
        """1 for each sample that is neither missing nor a spike."""
        return np.asarray(~np.isnan(self.y) & (self.path & SPIKE == 0), np.int64)

    def _filter(
        self, group: int, trace: Floats = _NOT_WANTED, opened: Floats = _NOT_WANTED
    ) -> Floats:
        errors = np.empty((3, len(self.y), LANES))
        self._filter_into(errors, group, trace, opened)
        return errors

    def _filter_into(self, errors: Floats, group: int, trace: Floats, opened: Floats) -> None:
        given = (self.groups[group], self.classes, self.unit_gain, self.y, self.path, self.basis)
        work = (self.starts, self.belief, self.scratch)
        filter_path(*given, *work, errors, trace, self.ends, opened)

    def _by_model(self, by_group: Floats) -> Floats:
        """Reshapes (groups, ..., LANES) to (..., models)."""
        lanes_last = by_group.transpose(*range(1, by_group.ndim - 1), 0, -1)
        return lanes_last.reshape(*lanes_last.shape[:-2], len(by_group) * LANES)[..., : self.count]

    def final_state(self) -> FinalState:
        """Returns it for the first model."""
        variance = self._filter(0).item(1, -1, 0)
        return FinalState(self.belief[:, :, 0], self.starts, self.scratch.item(0), variance)

    def innovations(self, model: int = 0) -> Innovations:
        errors, variances, _ = self._filter(model // LANES)[:, :, model % LANES]
        return Innovations(errors, variances)

    def packed_innovations(self) -> Floats:
        """Returns what `filter_path` gives for every model, as (groups, 3, N, LANES)."""
        errors = np.empty((len(self.groups), 3, len(self.y), LANES))
        for group, place in enumerate(errors):
            self._filter_into(place, group, _NOT_WANTED, _NOT_WANTED)
        return errors

    def coefficients(self) -> tuple[Floats, Floats]:
        """Returns a basis's coefficients, as (p, models), and the first model's covariance."""
        beliefs = np.empty((len(self.groups), *self.belief.shape))
        for group, belief in enumerate(beliefs):
            self._filter(group)
            belief[:] = self.belief
        return self._by_model(beliefs[:, -1, DYNAMIC:]), beliefs[0, DYNAMIC:-1, DYNAMIC:, 0]

    def smoothed(self, variances_from: int = _NEVER) -> Smoothed:
        """Variances are most of the work, so only levels from row `variances_from` on get them."""
        starts, size = (self.path & (CLASS | JUMP)).nonzero()[0], self.size
        trace: Floats = np.empty((len(self.y), 2, size, LANES))
        opened = np.empty((len(starts), 2, size + 1, LANES))
        moments = np.zeros((len(self.groups), len(starts), 3, LANES))
        for group in reversed(range(len(self.groups))):
            errors, adjoint = self._filter(group, trace, opened), np.zeros((size + 1, size, LANES))
            models, first = self.groups[group], _NEVER if group else variances_from
            filtered = (self.seen, self.path, errors, trace, self.ends, opened)
            smooth_path(
                models, self.classes, first, *filtered, adjoint, self.scratch, moments[group]
            )
        variances, step_variances = moments[0, :, 1:, 0].T
        innovations = Innovations(errors[0, :, 0], errors[1, :, 0])
        levels = self._by_model(moments[:, :, 0])
        return Smoothed(starts, levels, variances, step_variances, innovations)

    def whitened(self, columns: Floats) -> Floats:
        """Returns `V^(-1/2) [columns, y]`, where V is the covariance of y under the one model."""
        length, count = columns.shape
        trace = np.empty((length, 2, self.size, LANES))
        errors, variances, _ = self._filter(0, trace)[:, :, 0]
        wide = np.zeros((length, count // LANES + 1, LANES))
        flat = wide.reshape(length, -1)[:, : count + 1]
        flat[:, :count] = columns
        means = np.zeros((wide.shape[1], self.size, LANES))
        whiten(self.groups[0], self.classes, self.seen, self.path, trace, self.ends, means, wide)
        flat[:, count] = errors * self.seen
        return np.asarray(flat / np.sqrt(variances)[:, None])
