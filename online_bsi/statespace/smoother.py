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
        return np.pad(self.basis, ((short, 0), (0, 0)))[1 - taps - len(self.y) :]


class Smoothed(NamedTuple):
    """One entry for each level; `levels` has a last axis for the models. A jump begins a level."""

    starts: Ints
    levels: Floats
    variances: Floats  # under the first model, as are the rest
    step_variances: Floats
    innovations: Floats  # (2, N): each sample's, and its variance


def pack(model: Model) -> Floats:
    """One model as a vector, or a bank as a column for each."""
    scalars, classes = (*model.poles, *model.noise, *model.levels[:-1]), len(model.levels.spreads)
    packed = np.empty((SCALARS + classes + len(model.steps), *model.steps.shape[1:]))
    for place, value in enumerate(scalars):
        packed[place] = value
    packed[SCALARS : SCALARS + classes] = model.levels.spreads
    packed[SCALARS + classes :] = model.steps
    return packed


def unpack(packed: Floats, classes: int) -> Model:
    v = packed[:SCALARS].tolist() if packed.ndim == 1 else packed
    spreads, steps = packed[SCALARS : SCALARS + classes], packed[SCALARS + classes :]
    levels = LevelProcess._make([*v[15:SCALARS], spreads])
    return Model(steps, Poles(*v[:5]), Noise(*v[5:15]), levels)


def slots_for(switches: Ints, taps: int) -> int:
    """The most levels that are ever inside the taps at once. Two give each step."""
    crowd = np.searchsorted(switches, switches + taps - 1) - np.arange(len(switches))
    return int(crowd.max(initial=1)) + 1


def first_belief(packed: Floats, classes: int, slots: int) -> Floats:
    """Before any sample. With no classes, the `slots` are a basis's coefficients."""
    size, variance = DYNAMIC + classes + slots, packed[SCALARS - 1]
    belief = np.zeros((size + 1, size, *packed.shape[1:]))
    unknown = slice(DYNAMIC, DYNAMIC + (classes or slots))
    if classes > 1:  # Anchors lie about a shared value.
        belief[unknown, unknown] = variance
    for state in range(unknown.start, unknown.stop):
        belief[state, state] += variance
    return belief


def has_unit_gain(model: Model) -> bool:
    return len(model.levels.spreads) > 0 and math.isclose(model.steps[-1].item(0), 1.0)


@cache
def _lanes_of(count: int) -> Ints:
    """(groups, LANES): the last model fills the last group."""
    return np.minimum(np.arange(-(-count // LANES) * LANES), count - 1).reshape(-1, LANES)


class Bank:
    """Models that share one series and one path. They are filtered `LANES` at a time."""

    def __init__(self, models: Model, series: Series, path: Ints) -> None:
        self.series, self.y, self.path = series, series.y, path
        self.classes, self.unit_gain = len(models.levels.spreads), has_unit_gain(models)
        self.taps = 0
        self.load(pack(models).reshape(SCALARS + self.classes + len(models.steps), -1))

    def load(self, packed: Floats) -> Self:
        """Other models of the same kind, as columns."""
        self.count, taps = packed.shape[1], len(packed) - SCALARS - self.classes
        self.groups = np.ascontiguousarray(packed[:, _lanes_of(self.count)].swapaxes(0, 1))
        if taps != self.taps:
            self.taps, self.basis = taps, self.series.basis_for(taps)
            self.slots = self.basis.shape[1] or slots_for(np.flatnonzero(self.path & CLASS), taps)
            self.size = DYNAMIC + self.classes + self.slots
            self.scratch = np.zeros((2, self.size, LANES))
            self.ends = np.empty(len(self.y), np.int64)
        return self

    @cached_property
    def seen(self) -> Ints:
        return np.asarray(~np.isnan(self.y) & (self.path & SPIKE == 0), np.int64)

    def _filter(
        self, group: Floats, errors: Floats, trace: Floats = _NO_TRACE, opened: Floats = _NO_TRACE
    ) -> Floats:
        belief = first_belief(group, self.classes, self.slots)
        starts = np.zeros(self.slots if self.classes else 0, np.int64)
        known = (self.classes, self.unit_gain, self.y, self.path, self.basis)
        filter_path(group, *known, starts, belief, self.scratch, errors, trace, self.ends, opened)
        return belief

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
        beliefs = np.array([self._filter(group, errors) for group in self.groups])
        return self._joined(beliefs[:, DYNAMIC:, DYNAMIC:])

    def smoothed(self, with_variances: bool = False) -> Smoothed:
        starts, size = np.flatnonzero(self.path & (CLASS | JUMP)), self.size
        errors, trace = np.empty((3, len(self.y), LANES)), np.empty((len(self.y), 2, size, LANES))
        opened = np.empty((len(starts), 2, size + 1, LANES))
        moments = np.zeros((len(self.groups), len(starts), 3, LANES))
        for place in reversed(range(len(self.groups))):
            group, adjoint = self.groups[place], np.zeros((size + 1, size, LANES))
            self._filter(group, errors, trace, opened)
            known = (self.classes, with_variances and not place, self.seen, self.path)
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
