"""What a fit publishes. docs/api.md describes every field."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import views
from .dynamics import Dynamics, nearest_lag
from .effect import Effect
from .linalg import Floats
from .read_only import ReadOnlyArrays
from .timing import Period, checked_period

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.signal import dlti

Status = Literal["ok", "uncertain", "poor_fit"]
ChangeKind = Literal["dynamics", "gain", "noise", "stuck", "recovered"]
Normalization = Literal["gain", "norm"]


@dataclass(frozen=True)
class Event:
    """A switch, and the settled size of its step in the units of `u`."""

    index: int
    step: float
    step_std: float
    detected: bool


@dataclass(frozen=True)
class Change:
    """The system, or the sensor, is not what it was. `index` is when that became clear."""

    index: int
    kind: ChangeKind
    reason: str


@dataclass(frozen=True, eq=False)
class Theta(ReadOnlyArrays):
    """The hyperparameters. With poles `a`, `beta` and `kernel_scale` describe the taps."""

    x: Floats
    sigma2: float
    beta: float
    kernel_scale: float
    a: Floats


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate(views.Summarised, ReadOnlyArrays):
    """A system and its input over one window: `y = offset + convolve(u, g) + noise`."""

    status: Status
    reason: str
    """Why the status is not "ok"; empty if it is."""
    extrapolated: bool = False
    """No level lasted until the output had nearly settled, or a slower response is showing."""
    normalization: Normalization
    offset: float

    g: Floats
    g_std: Floats
    step_response_std: Floats
    truncated: bool
    delay: int
    settling_time: int
    g_rise: Floats | None
    g_fall: Floats | None
    """The responses to rises and to falls, where the data show them to differ."""

    start: int
    u: Floats
    u_std: Floats
    switches: tuple[int, ...]
    events: tuple[Event, ...]
    y: Floats
    y_fit: Floats
    outliers: tuple[int, ...]

    theta: Theta
    x_std: Floats
    log_likelihood: float
    n_iter: int
    converged: bool
    effects: dict[str, Effect] = field(default_factory=dict)
    """By the known inputs' names. Their parts add to the output, and `u` and `g` are the rest."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"effects": {}} | state)  # An older pickle has none.

    @property
    def dynamics(self) -> Dynamics | None:
        """The response's times, in samples. None unless `normalization` is "gain"."""
        if self.normalization != "gain":
            return None
        # What the fit misses beyond the noise is an error in the response too.
        errors = np.delete(self.y - self.y_fit, np.array(self.outliers, int) - self.start)
        errors = errors[~np.isnan(errors)]
        excess = max(float(errors @ errors) / max(len(errors), 1) - 1.2 * self.theta.sigma2, 0.0)
        misfit = min(excess / (4 * float(self.y_fit.var()) + 1e-300), 1.0) ** 0.5
        return nearest_lag(self.g.cumsum(), np.hypot(self.step_response_std, misfit))

    def transfer_function(self, period: Period = 1.0) -> dlti:
        """A `scipy.signal.dlti` of low order, with the delay in it and a gain of 1."""
        from .reduction import reduced

        period = checked_period(period)
        if (dynamics := self.dynamics) is None:
            raise ValueError('this response has no gain to fix: its normalization is "norm"')
        model: dlti = reduced(self.g, dynamics, period)
        return model

    def to_frame(self) -> Any:
        """A pandas frame of `y`, `y_fit`, `u`, `u_std`, `switch` and each known input's part."""
        return views.sample_frame(views.estimate_columns(self), self.start)

    def _summary(self) -> views.Summary:
        return views.estimate_summary(self)

    def plot(self, t: ArrayLike | None = None, truth: ArrayLike | None = None) -> Figure:
        """Draw the output with its fit, the input, and the step and impulse responses.

        `t` holds the samples' times, as seconds or dates, and `truth` the true input in the
        output's units. Each covers either the window, or the stream from its first sample.
        The figure belongs to pyplot: show it with `pyplot.show()`, or call its `savefig`.
        """
        from .plotting import plot_estimate

        return plot_estimate(self, t, truth)
