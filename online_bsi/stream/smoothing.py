"""The smoothed input over a span of the window, with the system held fixed."""

import math

import numpy as np

from ..filtering.beam import decode
from ..filtering.marked_levels import MarkedLevels
from ..filtering.series import Series
from ..filtering.smoother import PathFilter
from ..filtering.system import System
from ..linalg import Floats
from .window import Window


class SmoothedSpan:
    def __init__(
        self, system: System, window: Window, start: int, end: int, first_step: int
    ) -> None:
        """Only the steps from the index `first_step` on can be read."""
        self._system, self._start = system, start
        self._edges = np.array([start, *window.switches_between(start, end), end]) - start
        y = system.output.standardised(window.hidden(start, end))
        series, prior = Series.with_switches(y, self._edges[:-1]), system.prior
        if prior.detecting:  # The window already holds the detected switches.
            prior = prior._replace(switch_cost=math.inf)
        path = decode(system.model, prior, series)[0]
        smoothed = PathFilter.of(system.model, series, path).smoothed(first_step - start)
        self._input, self._marked = smoothed.input, MarkedLevels.of(smoothed, self._edges[:-1])

    def levels(self) -> Floats:
        """Returns the level at the span's start, and that after each switch in it."""
        return self._system.input.restored(self._marked.levels[:, 0])

    def step(self, at: int) -> tuple[float, float]:
        """Returns the settled step at a switch, and its standard deviation.

        Medians pass over what a jump, or a switch that nobody marked, adds on either side.
        """
        place, scale = int(np.searchsorted(self._edges, at - self._start)), self._system.input.scale
        before, now, after = self._edges[place - 1 : place + 2].tolist()
        old, new = np.sort(self._input[before:now]), np.sort(self._input[now:after])
        step = new.item(len(new) // 2) - old.item(len(old) // 2)
        variance = self._marked.step_variances[place] + self._system.variance.step * step * step
        return scale * step, scale * math.sqrt(variance)
