"""The likelihood and the levels of a series along one path, for a bank of models at once."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from ..linalg import Floats, Ints
from .compiled import LANES
from .model import CLASS, DYNAMIC, JUMP, RESTART, SPIKE, LevelProcess, Model, Noise, Poles
from .passes import SCALARS, filter_path, smooth_path, whiten

NO_BASIS = np.zeros((0, 0))
_NEVER = 2**62
_NO_TRACE = np.zeros((0, 0, 0, LANES))


@dataclass(frozen=True)
class Series:
    """Samples in standard units, with what is known of their input."""

    y: Floats  # NaN where missing
    marks: Ints  # 1 at each switch; with `RESTART` after each break, and first unless at rest
    basis: Floats = field(default_factory=lambda: NO_BASIS)  # it may begin before y does

    def part(self, rows: slice) -> "Series":
        marks, after = self.marks[rows].copy(), len(self.y) - rows.stop
        if rows.start:
            marks[0] |= RESTART | (not self.basis.size)
        return Series(
            self.y[rows],
            marks,
            self.basis[: len(self.basis) - after] if self.basis.size else NO_BASIS,
        )

    def basis_for(self, taps: int) -> Floats:
        """From `taps - 1` rows before the first sample."""
        if not self.basis.size:
            return NO_BASIS
        short = max(len(self.y) + taps - 1 - len(self.basis), 0)
        rows = np.pad(self.basis, ((short, 0), (0, 0)))[1 - taps - len(self.y) :]
        return np.ascontiguousarray(rows)  # another layout would be compiled anew


class Smoothed(NamedTuple):
    """One entry for each level; `levels` has a last axis for the models. A jump begins a level."""

    starts: Ints
    levels: Floats
    variances: Floats  # under the first model, as are the rest
    step_variances: Floats
    innovations: Floats  # (2, N): each sample's, and its variance


def pack(model: Model) -> Floats:
    scalars = (*model.poles, *model.noise, *model.levels[:-1])
    return np.concatenate((scalars, model.levels.spreads, model.steps))


def unpack(packed: Floats, classes: int) -> Model:
    v = packed[:SCALARS].tolist()
    levels = LevelProcess._make([*v[15:], packed[SCALARS : SCALARS + classes]])
    return Model(packed[SCALARS + classes :], Poles(*v[:5]), Noise(*v[5:15]), levels)


def slots_for(switches: Ints, taps: int) -> int:
    """The most levels that are ever inside the taps at once. Two give each step."""
    crowd = switches.searchsorted(switches + (taps - 1)) - np.arange(len(switches))
    return int(np.maximum.reduce(crowd, initial=1)) + 1


def has_unit_gain(packed: Floats, classes: int) -> bool:
    return classes > 0 and math.isclose(packed[-1].item(0), 1.0)


@cache
def _lanes_of(count: int) -> Ints:
    """(groups, LANES): the last model fills the last group."""
    return np.minimum(np.arange(-(-count // LANES) * LANES), count - 1).reshape(-1, LANES)


class Ending(NamedTuple):
    """The filter, after a path's last sample."""

    belief: Floats
    starts: Ints
    volatility: float
    variance: float  # of the last innovation


class Bank:
    """Models that share one series and one path. They are filtered `LANES` at a time."""

    def __init__(
        self, packed: Floats, classes: int, series: Series, path: Ints, slots: int = 0
    ) -> None:
        """`packed` has a column for each model. `slots` may give the state room for more levels."""
        self.series, self.y, self.path, self.slots = series, series.y, path, slots
        self.classes, self.unit_gain, self.taps = classes, has_unit_gain(packed, classes), 0
        self.ends = np.empty(len(path), np.int64)
        self.load(packed)

    @classmethod
    def of(cls, model: Model, series: Series, path: Ints, slots: int = 0) -> Self:
        return cls(pack(model)[:, None], len(model.levels.spreads), series, path, slots)

    def load(self, packed: Floats) -> Self:
        """Other models of the same kind."""
        self.count, taps = packed.shape[1], len(packed) - SCALARS - self.classes
        self.groups = packed.take(_lanes_of(self.count), 1).swapaxes(0, 1).copy()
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
        return np.asarray(~np.isnan(self.y) & (self.path & SPIKE == 0), np.int64)

    def _filter(
        self, group: Floats, errors: Floats, trace: Floats = _NO_TRACE, opened: Floats = _NO_TRACE
    ) -> Floats:
        known = (self.classes, self.unit_gain, self.y, self.path, self.basis)
        work = (self.starts, self.belief, self.scratch)
        filter_path(group, *known, *work, errors, trace, self.ends, opened)
        return self.belief

    def ending(self) -> Ending:
        """Under the first model."""
        errors = np.empty((3, len(self.y), LANES))
        belief = self._filter(self.groups[0], errors)[:, :, 0]
        return Ending(belief, self.starts, self.scratch.item(0), errors.item(1, -1, 0))

    def _joined(self, by_group: Floats) -> Floats:
        """(groups, ..., LANES) → (..., models)."""
        lanes_last = by_group.transpose(*range(1, by_group.ndim - 1), 0, -1)
        return lanes_last.reshape(*lanes_last.shape[:-2], len(by_group) * LANES)[..., : self.count]

    def innovations(self) -> Floats:
        """(3, N, models): each innovation, its variance, and that of a transient's noise."""
        return self._joined(self.grouped_innovations())

    def grouped_innovations(self) -> Floats:
        """The same, as (groups, 3, N, LANES)."""
        errors = np.empty((len(self.groups), 3, len(self.y), LANES))
        for group, place in zip(self.groups, errors, strict=True):
            self._filter(group, place)
        return errors

    def coefficients(self) -> Floats:
        """(p + 1, p, models): the covariance of a basis's coefficients, and their mean below."""
        errors = np.empty((3, len(self.y), LANES))
        beliefs = np.array([self._filter(group, errors).copy() for group in self.groups])
        return self._joined(beliefs[:, DYNAMIC:, DYNAMIC:])

    def smoothed(self, variances_from: int = _NEVER) -> Smoothed:
        """Levels that begin before the sample `variances_from` get no variances."""
        starts, size = (self.path & (CLASS | JUMP)).nonzero()[0], self.size
        errors, trace = np.empty((3, len(self.y), LANES)), np.empty((len(self.y), 2, size, LANES))
        opened = np.empty((len(starts), 2, size + 1, LANES))
        moments = np.zeros((len(self.groups), len(starts), 3, LANES))
        for place in reversed(range(len(self.groups))):
            group, adjoint = self.groups[place], np.zeros((size + 1, size, LANES))
            self._filter(group, errors, trace, opened)
            known = (self.classes, _NEVER if place else variances_from, self.seen, self.path)
            filtered = (errors, trace, self.ends, opened)
            smooth_path(group, *known, *filtered, adjoint, self.scratch, moments[place])
        levels, (variances, step_variances) = self._joined(moments[:, :, 0]), moments[0, :, 1:, 0].T
        return Smoothed(starts, levels, variances, step_variances, errors[:2, :, 0])

    def whitened(self, columns: Floats) -> Floats:
        """`V^(-1/2) [columns, y]`, where V is the output's covariance. For a bank of one model."""
        length, count = columns.shape
        errors, trace = np.empty((3, length, LANES)), np.empty((length, 2, self.size, LANES))
        self._filter(self.groups[0], errors, trace)
        wide = np.zeros((length, count // LANES + 1, LANES))
        flat = wide.reshape(length, -1)[:, : count + 1]
        flat[:, :count] = columns
        means = np.zeros((wide.shape[1], self.size, LANES))
        whiten(self.groups[0], self.classes, self.seen, self.path, trace, self.ends, means, wide)
        flat[:, count] = errors[0, :, 0] * self.seen
        return np.asarray(flat / np.sqrt(errors[1, :, :1]))
