"""What every form of fit offers. All is in the record's standard units."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..filtering.beam import Beam, decode
from ..filtering.series import Series
from ..filtering.system import System
from ..linalg import Bools, Floats, mean_square
from ..paper.record import Record
from .autoregression import Whiteness

MATERIAL_GAIN = 0.1  # A share of the gain that is worth telling the user about.


class Uncertain(NamedTuple):
    """A quantity that doubt about the system moves by `root @ z`, where z is standard normal.

    The quantities of one posterior share one z, so the roots also give their covariances.
    """

    mean: Floats
    root: Floats  # it has one more axis than the mean

    @staticmethod
    def known(value: Floats | float, size: int = 0) -> "Uncertain":
        """Returns a quantity with no doubt, for a z of `size` numbers."""
        return Uncertain(np.asarray(value), np.zeros((*np.shape(value), size)))


class SlowMode(NamedTuple):
    """The gain of a mode that is too slow for any level to show, relative to the fitted gain."""

    mean: float = 0.0
    std: float = 0.0

    @property
    def size(self) -> float:
        """Its root mean square."""
        return math.hypot(self.mean, self.std)

    @property
    def shows(self) -> bool:
        """True if it is material, and more than nine times likelier to be there than not."""
        return self.mean > max(MATERIAL_GAIN, 1.3 * self.std)


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """`y = constant + g ∗ H x + noise`, at the fit's own scale and without hidden columns."""

    g: Uncertain
    gain: Uncertain  # the static gain, which is the sum of g unless g is cut short
    constant: Uncertain
    x: Uncertain
    x_band: Floats  # the covariance that x would have if the system were known, as a `Band`
    steps: Floats  # into each level but the first
    step_variances: Floats  # if the system were known
    misfit_variance: float = 0.0  # an error that any level may have, beyond the above
    level_mean: float = 0.0  # of the prior on x
    y_fit: Floats  # the noise-free output
    shows: bool = True  # If no response can be seen, `g` is a unit impulse.
    cut_short: bool = False  # `g` ends before the response has died out.
    slow_mode: SlowMode = field(default_factory=SlowMode)
    beta: float
    kernel_scale: float
    denominator: Floats  # the `a` of `Theta`


class WarmStart(ABC):
    """What the next refit keeps of a fit."""

    @abstractmethod
    def refit(self, record: Record, first: int) -> "Fit":
        """Fits a later record, whose first row has the stream index `first`."""


class Fit(ABC):
    """A system that was fitted to a record."""

    allows_model_error: ClassVar[bool] = True  # If not, its error bars assume white noise alone.

    def __init__(self, record: Record, n_iter: int, converged: bool) -> None:
        self.record, self.n_iter, self.converged = record, n_iter, converged

    @property
    @abstractmethod
    def evidence(self) -> float:
        """The log probability of the record's usable samples, by which fits are compared."""

    @property
    @abstractmethod
    def bayes_factor(self) -> float:
        """The nats by which the fit beats a model that has no input."""

    @property
    @abstractmethod
    def posterior(self) -> Posterior: ...

    @property
    @abstractmethod
    def system(self) -> System:
        """The system for the filter, whose levels are the posterior's x less `level_mean`."""

    @property
    @abstractmethod
    def residual(self) -> Floats:
        """The samples less the simulated output. It is finite everywhere."""

    @property
    @abstractmethod
    def outliers(self) -> Bools: ...

    @property
    @abstractmethod
    def noise_variance(self) -> float:
        """The typical variance of the error in predicting the next sample."""

    def warm_start(self, first: int) -> WarmStart | None:
        """Returns None if the next fit must be cold. `first` is the stream index of row 0."""
        return None

    def final_beam(self, gain: float, first: int) -> Beam:
        """Returns the filter at the record's end, with its levels `gain` times the posterior's."""
        model = self.system.model.with_levels_times(gain)
        return decode(model, self.system.prior, Series.of(self.record), first=first)[1]

    @cached_property
    def weights(self) -> Floats:
        """How much each sample counts: 1 for an ordinary one."""
        return np.where(self.record.missing | self.outliers, 0.0, 1.0)

    @cached_property
    def whiteness(self) -> Whiteness:
        return Whiteness.of(self.residual, self.weights)

    def unseen_share(self, g: Floats) -> float:
        """Returns the share of the gain that has not shown by the end of the longest level."""
        if not self.record.longest_level:
            return 0.0
        return abs(1 - float(g[: self.record.longest_level].sum()))

    @property
    def leaves_white_noise(self) -> bool:
        """True if the simulated output explains everything but white noise."""
        return self.whiteness.passed

    @property
    def unexplained_variance(self) -> float:
        """What the simulated output misses, beyond the noise."""
        return max(mean_square(self.residual, self.weights) - self.noise_variance, 0.0)
