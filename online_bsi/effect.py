"""What a known input does to the output. docs/known-inputs.md describes every field."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from . import checks
from .dynamics import Dynamics, nearest_lag
from .linalg import Floats, norms
from .read_only import ReadOnlyArrays
from .timing import Period, checked_period

if TYPE_CHECKING:
    from scipy.signal import dlti

LONGEST_EFFECT = 200_000  # samples of `g`


class PI(NamedTuple):
    """A controller `v = kp (e + ∫ e dt / ti)`, where `e` is the setpoint less the output."""

    kp: float
    ti: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Effect(ReadOnlyArrays):
    """A known input `v` adds `gain * convolve(v, g)` to the output."""

    gain: float
    """The settled change in the output for one unit of the input."""
    gain_std: float
    rate: float
    """The steepest change in one sample, after a step of one unit."""
    rate_std: float
    shows: bool
    reason: str
    """Why the effect does not show; empty if it does."""
    part: Floats = field(repr=False)
    _values: Floats = field(repr=False)  # as in `known.responses`
    _root: Floats = field(repr=False)  # of their covariance
    _misfit: float = field(repr=False)  # the model's own error, relative to the response

    def step_response(self, length: int) -> tuple[Floats, Floats]:
        """The output's change after a step of one unit, and the standard deviation of that."""
        from .known.responses import step_response

        steps, slopes = step_response(self._values, checks.whole_number(length, "length", least=1))
        return steps, np.hypot(norms(slopes.T @ self._root), self._misfit * steps)

    def _relative_steps(self, longest: int = LONGEST_EFFECT) -> tuple[Floats, Floats]:
        """Returns the response to a step, divided by the gain, and the root of its covariance."""
        from .known.responses import relative_step_response

        steps, root = relative_step_response(self._values, self._root, longest)
        # A response that is slower by the misfit would differ by about this much.
        slower = self._misfit * np.arange(1, len(steps) + 1) * np.diff(steps, prepend=0.0)
        return steps, np.column_stack((root, slower))

    @cached_property
    def g(self) -> Floats:
        """The impulse response. It sums to 1, unless it is too slow for `LONGEST_EFFECT`."""
        g = np.diff(self._relative_steps()[0], prepend=0.0)
        g.flags.writeable = False
        return g

    @cached_property
    def dynamics(self) -> Dynamics | None:
        """The response's times, in samples. None unless the effect shows."""
        if not self.shows:
            return None
        steps, root = self._relative_steps()
        return nearest_lag(steps, norms(root), root)

    def transfer_function(self, period: Period = 1.0) -> dlti:
        """A `scipy.signal.dlti` of low order, with the delay and the gain in it."""
        from .reduction import reduced

        model: dlti = reduced(self.g, self._shown_dynamics(), checked_period(period), self.gain)
        return model

    def pi(self, period: Period = 1.0) -> PI:
        """A starting point by Skogestad's SIMC rule, with `ti` in the units of `period`.

        The closed loop's time constant is the dead time, or a third of the plant's if that is more.
        The dead time includes the half sample for which a controller holds its output.
        """
        dynamics, period = self._shown_dynamics(), checked_period(period)
        time, dead = dynamics.time_constant, dynamics.dead_time + 0.5
        # Beyond a record's length the time constant is a guess, and only gain / time is known.
        closed = max(dead, min(time, len(self.part) / 10) / 3)
        return PI(time / (self.gain * (closed + dead)), period * min(time, 4 * (closed + dead)))

    def _shown_dynamics(self) -> Dynamics:
        if self.dynamics is None:
            raise ValueError(f"this effect does not show: {self.reason}")
        return self.dynamics
