"""The fit of a prompt sensor: `y = u + noise`, with a noise variance for each level.

The smoother is then each run's mean, so no level can leave the range of the samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..linalg import Bools, Floats, Ints, mean_square
from .record import Record, Units
from .regression import NOISE_FLOOR
from .screening import interpolated
from .subspaces import Steps

_WILD = 6.0  # times the upper quartile of a run's departures from its median
_FEWEST_BURSTS, _LEAST_DUTY = 3, 0.02  # beyond both, spikes are the run's own restlessness


class Run(NamedTuple):
    level: float
    variance: float  # of the level
    scatter: float  # the samples' standard deviation
    outliers: Bools


def settled(y: Floats, least: float = 0.0) -> Run:
    """The mean, less an inrush or a few bad samples. No departure under `least` is one of them."""
    ordered = np.sort(y)
    count = int(ordered.searchsorted(np.nan))
    if not count:
        return Run(math.nan, math.nan, math.nan, np.zeros(len(y), bool))
    median = float(ordered[count // 2])
    off = y - median
    sizes = np.abs(off)
    wild = sizes > max(_WILD * np.partition(sizes, rank := (count - 1) * 3 // 4)[rank], least)
    bursts = np.count_nonzero(wild[1:] > wild[:-1]) + wild[0]
    if bursts >= _FEWEST_BURSTS and np.count_nonzero(wild) > _LEAST_DUTY * count:
        wild[:] = False
    off = off[~(wild | np.isnan(off))]
    mean = float(off.sum()) / len(off)
    off -= mean
    power = float(off @ off)
    # Correlated noise is worth fewer samples.
    pole = min(max(float(off[1:] @ off[:-1]) / (power + 1e-300), 0.0), 0.999)
    effective = max(len(off) * (1 - pole) / (1 + pole), 1.0)
    variance = power / max(len(off) - 1, 1)
    return Run(median + mean, variance / effective, math.sqrt(variance), wild)


class Edge(NamedTuple):
    """The two sides of a switch. A side with no sample is NaN."""

    old: Run
    new: Run

    @staticmethod
    def of(y: Floats, before: int, at: int, after: int, reach: int, least: float) -> "Edge":
        """From `reach` samples on each side, or as many as it takes to cross a gap.

        A load may drift over a long run, and a stream could not wait for its end.
        """
        old = settled(y[max(before, at - reach) : at], least)
        new = settled(y[at : min(after, at + reach)], least)
        return Edge(
            settled(y[before:at], least) if math.isnan(old.level) else old,
            settled(y[at:after], least) if math.isnan(new.level) else new,
        )

    @property
    def step(self) -> float:
        return self.new.level - self.old.level

    @property
    def std(self) -> float:
        return math.sqrt(self.old.variance + self.new.variance)


@dataclass(frozen=True)
class RunFit:
    """In standard units."""

    record: Record
    least_step: float  # in the record's own
    clean = False  # its noise is never taken for white

    @cached_property
    def units(self) -> Units:
        return Units.of(self.record.y, at_rest=False)

    @cached_property
    def y(self) -> Floats:
        return self.units.standardised(self.record.y)

    @cached_property
    def edges(self) -> Ints:
        subspace = self.record.subspace
        assert isinstance(subspace, Steps)
        return np.asarray(subspace.edges[subspace.hidden :].clip(0))

    @cached_property
    def runs(self) -> list[Run]:
        least = self.least_step / self.units.scale
        return [settled(self.y[start:end], least) for start, end in pairwise(self.edges.tolist())]

    @cached_property
    def levels(self) -> Floats:
        levels = np.array([run.level for run in self.runs])
        return interpolated(levels, np.isnan(levels))

    @cached_property
    def variances(self) -> Floats:
        """A level with no sample could be any, and one with a few is no surer than the noise."""
        variances = np.nan_to_num([run.variance for run in self.runs], nan=1 + self.levels.var())
        return np.asarray(np.maximum(variances, self.sigma2 / np.diff(self.edges) ** 2))

    @cached_property
    def outliers(self) -> Bools:
        return np.concatenate([run.outliers for run in self.runs])

    @cached_property
    def weights(self) -> Floats:
        return np.where(np.isnan(self.y) | self.outliers, 0.0, 1.0)

    @cached_property
    def simulated(self) -> Floats:
        return self.levels.repeat(np.diff(self.edges))

    @cached_property
    def errors(self) -> Floats:
        return np.nan_to_num(self.y - self.simulated)

    @cached_property
    def sigma2(self) -> float:
        return max(mean_square(self.errors, self.weights), NOISE_FLOOR)

    @property
    def objective(self) -> float:
        return -0.5 * self.record.usable * (math.log(2 * math.pi * self.sigma2) + 1)

    @property
    def bayes_factor(self) -> float:
        """The nats by which these levels beat a single one."""
        spread = float(
            np.average((self.simulated - self.simulated.mean()) ** 2, weights=self.weights)
        )
        count = float(self.weights.sum())
        return 0.5 * (count * math.log1p(spread / self.sigma2) - len(self.runs) * math.log(count))
