"""A fitted system, held fixed: all that is needed to follow the input between refits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inference.levels import LevelPrior
from ..inference.record import Units
from ..inference.screening import wild_limit
from ..linalg import Floats, Ints


@dataclass(frozen=True)
class System:
    """In standard units, `y[t] = Σ a[i] y[t-1-i] + (taps ∗ H x)[t] + constant + e[t]`.

    The published input is `base + units.scale * H x`.
    """

    units: Units
    base: float
    taps: Floats
    a: Floats
    constant: float
    sigma2: float
    quantum: float  # the sensor's resolution; an error of one is never an outlier
    prior: LevelPrior
    level_doubt: float  # the variance that doubt about the system adds to a level
    step_doubt: float  # and to a step, as a share of its square

    @property
    def limit(self) -> float:
        """The largest error that is not wild."""
        return wild_limit(self.sigma2, self.quantum)

    def responses(self, starts: Ints, times: Ints) -> Floats:
        """(times, levels): the forcing from unit levels at `starts`, the first since for ever."""
        risen = np.zeros((len(starts) + 1, len(times)))
        self._steps.take(times - starts[:, None] + 1, mode="clip", out=risen[:-1])
        risen[0] = self._steps[-1]
        return (risen[:-1] - risen[1:]).T

    @cached_property
    def _steps(self) -> Floats:
        return np.concatenate(([0.0], self.taps.cumsum()))


@dataclass(frozen=True)
class Belief:
    """The posterior of the columns that can still affect the output, and the latest lags."""

    x: Floats
    covariance: Floats
    history: Floats  # newest last
