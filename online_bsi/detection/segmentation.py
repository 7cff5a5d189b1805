"""Reads the best path under the detection model as switches.

The path cuts wherever the samples change, so one event may have several cuts. They are joined
here for a slow sensor, and in `prompt_events` for a prompt one.
"""

import numpy as np

from ..filtering.beam import decode
from ..filtering.series import Series
from ..filtering.smoother import PathFilter
from ..filtering.system import System
from ..linalg import Floats, Ints
from ..signals import distance_to, within
from ..stream.window import SAME_SWITCH
from .prompt_events import Criteria, prompt_switches
from .statistics import flicker

_LONGEST_CORRECTION = 80  # samples after a switch


def apart_from(switches: list[int], steps: list[int]) -> list[int]:
    """Leaves out the switches that come with a known input's step, or just after one.

    They would take the credit for its response, which could then never be learned.
    """
    return [at for at in switches if not within(steps, at - 3 * SAME_SWITCH, at + SAME_SWITCH)]


def detect_switches(y: Floats, known: list[int], system: System, criteria: Criteria) -> list[int]:
    """Returns the switches in `y` other than the `known` ones. All are indices into `y`."""
    series = Series.with_switches(system.output.standardised(y), known)
    path = decode(system.model, system.prior, series)[0]
    noticeable = 1.5 * flicker(series.y[~np.isnan(series.y)])
    floor = max(criteria.min_step / system.output.scale, noticeable, 1e-9)
    if system.is_prompt:
        found = prompt_switches(series.y, path, known, floor, criteria, system.output)
    else:
        found = _slow_switches(system, series, path, floor)
    return [at for at in found if distance_to(known, at) > SAME_SWITCH]


def _slow_switches(system: System, series: Series, path: Ints, floor: float) -> list[int]:
    """A response that the model cannot draw shows as a brief level, and then as its correction."""
    smoothed = PathFilter.of(system.model, series, path).smoothed()
    edges, levels = [*smoothed.starts.tolist(), len(path)], smoothed.levels[:, 0].tolist()
    soon = max(1.25 * system.prior.refractory, SAME_SWITCH)

    def last_correction(place: int) -> int:
        """Returns the later level that the one at `place` turns into, or `place` itself."""
        step = levels[place] - levels[place - 1]
        for last in range(place + 1, len(levels)):
            elapsed, length = edges[last] - edges[place], edges[last + 1] - edges[last]
            if elapsed > _LONGEST_CORRECTION or series.marks[edges[last]]:
                break
            brief = elapsed <= length * (0.7 if elapsed <= soon else 0.15)
            # A pulse returns to where it began, and is two switches.
            lasts = abs(levels[last] - levels[place - 1]) > 0.15 * abs(step)
            if brief and lasts:
                return last
        return place

    place = 1
    while place < len(levels) - 1:
        last = last_correction(place)
        del edges[place + 1 : last + 1], levels[place:last]
        if last == place:
            place += 1
    return [at for at, step in zip(edges[1:-1], np.diff(levels), strict=True) if abs(step) > floor]
