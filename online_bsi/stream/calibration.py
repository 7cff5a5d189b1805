"""From the level to the user's own units, given the true input at a few indices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .. import checks
from ..estimate import Estimate
from ..linalg import Floats, Ints
from .smoothing import SmoothedSpan
from .state import StreamState

_MOST_PAST_LEVELS = 512


@dataclass
class Calibration:
    """Past levels are kept, since the true input is often known only long after."""

    starts: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of the past levels
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    end: int = 0  # of the last of those levels
    indices: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    truths: Floats = field(default_factory=lambda: np.zeros(0))
    seen: Floats = field(default_factory=lambda: np.zeros(0))  # the level at each index, or NaN
    line: tuple[float, float, float] | None = None  # a level, its truth, and the slope
    resolution: float = 0.0  # levels closer than this differ by noise alone

    def note_refit(self, state: StreamState, estimate: Estimate, step_noise: Floats) -> None:
        """Takes in the levels as they now stand. `step_noise` leaves out the gain's doubt."""
        if self.line and _has_its_own_gain(state):
            self.note_tracked_levels(state)
            return
        stepwise = state.window.basis is None
        start, end = estimate.start, estimate.start + len(estimate.u)
        self.resolution = 4 * float(step_noise.min()) if stepwise and len(step_noise) else 0.0
        if stepwise:
            starts, levels = np.array([start, *estimate.switches]), estimate.theta.x
            # The window holds only the end of its first level; an earlier one saw more of it.
            skipped = int(
                len(self.starts) > 0 and len(starts) > 1 and self.starts[0] < start < self.end
            )
            self._note_levels(starts[skipped:], levels[skipped:], end)
        else:
            self._note_levels(np.arange(start, end), estimate.u, end, kept=len(estimate.u))

    def note_tracked_levels(self, state: StreamState) -> None:
        """Takes in the levels since the last refit, under the system that gives `level`."""
        tracker, window, since = state.tracker, state.window, self.end - state.window.n
        if not tracker or window.basis is not None:
            return
        if _has_its_own_gain(state):  # Every level is sized again, but for one that is cut off.
            since = window.first + (window.first > window.origin)
        elif window.end <= self.end:
            return
        start = max(since - window.n - window.lead, window.first)
        if window.end > start:
            starts = np.array([start, *window.switches_between(start, window.end)])
            levels = SmoothedSpan(tracker.system, window, start, window.end, window.end).levels()
            new, self.end = np.flatnonzero(starts >= since), window.end
            if len(new):
                self._note_levels(starts[new], levels[new], window.end)

    def _note_levels(
        self, starts: Ints, levels: Floats, end: int, kept: int = _MOST_PAST_LEVELS
    ) -> None:
        older = int(np.searchsorted(self.starts, starts[0]))
        kept = max(kept, len(starts))
        self.starts = np.concatenate((self.starts[:older], starts))[-kept:].copy()
        self.levels = np.concatenate((self.levels[:older], levels))[-kept:].copy()
        self.end = end
        if len(self.indices):
            self._fit_line()

    def replaced(self, known: Mapping[int, float], oldest: int) -> "Calibration":
        """Returns a copy with other known inputs. Raises if they cannot fix a line."""
        if not isinstance(known, Mapping):
            raise TypeError(f"calibrate takes a dict of index: true input, got {known!r:.40}")
        indices = np.array([checks.whole_number(at, "an index") for at in known], dtype=np.int64)
        truths = np.array([checks.sample(value, "a true input") for value in known.values()])
        if np.isnan(truths).any():
            raise ValueError("a true input must be a finite number")
        if len(known) and np.ptp(truths) == 0:
            raise ValueError("calibration needs two indices with different true inputs")
        oldest = int(self.starts[0]) if len(self.starts) else oldest
        if len(known) and indices.min() < oldest:
            raise ValueError(
                f"the level at index {indices.min()} is forgotten; the oldest is {oldest}"
            )
        unseen = np.full(len(known), np.nan)
        other = replace(self, indices=indices, truths=truths, seen=unseen, line=None)
        if len(self.starts) and len(known):
            other._fit_line()
            places = np.searchsorted(self.starts, indices, "right")
            if indices.max() < self.end and np.ptp(places) == 0:
                raise ValueError("no switch lies between these indices, so they share one level")
        return other

    def _fit_line(self) -> None:
        covered = (self.indices >= self.starts[0]) & (self.indices < self.end)
        places = np.searchsorted(self.starts, self.indices[covered], "right") - 1
        self.seen[covered] = self.levels[places]
        levels, truths = self.seen[~np.isnan(self.seen)], self.truths[~np.isnan(self.seen)]
        self.line = None
        span = float(np.ptp(levels)) if len(levels) else 0.0
        if span > self.resolution and np.ptp(truths) > 0:
            centred = (levels - levels.mean()) / span
            slope = float(centred @ truths / (centred @ centred)) / span
            if math.isfinite(slope):
                self.line = (float(levels.mean()), float(truths.mean()), slope)

    def apply(self, level: float | None) -> float | None:
        if self.line is None or level is None:
            return None
        known_level, truth, slope = self.line
        value = truth + slope * (level - known_level)
        return value if math.isfinite(value) else None


def _has_its_own_gain(state: StreamState) -> bool:
    """True if `level` comes from the detector's slow model, whose gain is not the estimate's."""
    return state.options.detect and state.prompt_step is None
