"""From the beam's best path to the switches that count.

The path cuts wherever the samples change. Each rule here joins cuts that are one event, and says
where it was needed.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..inference.record import Units
from ..inference.runs import Edge
from ..inference.screening import flicker, interpolated
from ..linalg import Floats, Ints
from ..reporting.system import System
from ..statespace.beam import decode
from ..statespace.levels import by_sample
from ..statespace.model import CLASS, JUMP, RESTART, SPIKE
from ..statespace.smoother import Bank, Series
from .lookout import is_prompt
from .texture import Texture

SAME_SWITCH = 4  # samples; also the longest edge, or spike, of a prompt sensor
_LULL = 60  # the most samples between a restless run's pulses
_SPIKE_GAP, _TRAIN = 200, 11.0  # samples between chance spikes; and nats
_SETTLING = 50  # samples
_SIGNIFICANT = 2.0  # standard deviations
_MAJOR, _RIPPLE = 0.5, 0.02  # of a level's height above the base
_NEAR, _CALM = 5, 20  # samples
_CLEAN, _KEENER = 8.0, 20.0  # times the scatter on the calmer side; and times as sensitive
_LONGEST_ECHO = 80  # samples
_SLOW_MATERIAL = 0.02  # of the input's range


@dataclass(frozen=True)
class Question:
    """Which switches go with the `fixed` ones? All are indices into `y`."""

    y: Floats
    fixed: list[int]
    min_step: float
    texture: Texture
    reach: int  # the samples on each side that size a step

    def floor(self, units: Units) -> float:
        """The least step of any kind, standardised."""
        z = units.standardised(self.y[~np.isnan(self.y)])
        return max(self.min_step / units.scale, 1.5 * flicker(z), 1e-9)

    def answer(self, system: System) -> list[int]:
        marks = np.zeros(len(self.y), np.int64)
        marks[self.fixed], marks[0] = 1, RESTART | 1
        series = Series(system.output.standardised(self.y), marks)
        path = decode(system.model, system.chain, series)[0]
        if is_prompt(system):
            found = _PromptCuts(self, path, system.output).switches(self.reach)
        else:
            found = _slow_switches(system, series, path, self.floor(system.output))
        return [at for at in found if distance(at, self.fixed) > SAME_SWITCH]


def distance(at: int, instants: list[int]) -> float:
    """To the nearest of a sorted list."""
    place = bisect_left(instants, at)
    return min(
        (abs(at - other) for other in instants[max(place - 1, 0) : place + 1]), default=math.inf
    )


def _slow_switches(system: System, series: Series, path: Ints, least: float) -> list[int]:
    """A response that the lookout cannot draw shows as a brief level, and then its correction."""
    smoothed = Bank.of(system.model, series, path).smoothed()
    edges, x = [*smoothed.starts.tolist(), len(path)], smoothed.levels[:, 0].tolist()
    echo, place = max(1.25 * system.chain.refractory, SAME_SWITCH), 1
    while place < len(x) - 1:
        for last in range(place + 1, len(x)):
            lasted, following = edges[last] - edges[place], edges[last + 1] - edges[last]
            if lasted > _LONGEST_ECHO or series.marks[edges[last]]:
                last = place
            first, net = x[place] - x[place - 1], x[last] - x[place - 1]
            brief = lasted <= following * (0.7 if lasted <= echo else 0.15)
            if last == place or (brief and first * net > 0.15 * first * first):
                break
        else:
            last = place
        del edges[place + 1 : last + 1], x[place:last]
        place += last == place
    low, high = np.quantile(by_sample(smoothed, len(path)), [0.02, 0.98])
    least = max(least, _SLOW_MATERIAL * (high - low))
    return [at for at, step in zip(edges[1:-1], np.diff(x), strict=True) if abs(step) > least]


class _PromptCuts:
    def __init__(self, question: Question, path: Ints, units: Units) -> None:
        self.z = z = units.standardised(question.y)
        self.fixed, self.base = (
            set(question.fixed),
            (question.texture.base - units.centre) / units.scale,
        )
        self.floor, self.keen = question.floor(units), question.texture.keen
        self.least = max(question.texture.material_step / units.scale, self.floor)
        self.least_clean = self.least / _KEENER if self.keen else self.least
        spikes = np.flatnonzero(np.diff(path & SPIKE)) + 1
        self.edges = sorted(
            {*np.flatnonzero(path & (CLASS | JUMP)).tolist(), *spikes.tolist(), len(z)}
        )
        self.filled = interpolated(z, np.isnan(z))

    def switches(self, reach: int) -> list[int]:
        if len(self.edges) == 2:
            return []
        cuts = self._material(sorted({*self._lasting(), *self.fixed}), reach)
        return self._material(self._without_settling(cuts), reach)

    def _middle(self, start: int, end: int) -> float:
        return float(np.sort(self.filled[start:end])[(end - start) // 2])

    def _lasting(self) -> list[int]:
        """A brief piece is an edge or an inrush, or else a pulse. Many pulses are a restless run.

        A coffee maker's energy is nearly all in such pulses.
        """
        pieces = [(start, end) for start, end in pairwise(self.edges) if end - start > SAME_SWITCH]
        levels, cuts = [self._middle(*piece) for piece in pieces], []
        trains: list[list[int]] = []  # the start and the end of each
        oddness: list[float] = []  # the nats against its pulses' being chance spikes
        for ((_, end), (start, _)), (old, new) in zip(
            pairwise(pieces), pairwise(levels), strict=True
        ):
            between, step = self.filled[end:start] - old, abs(new - old)
            size = float(np.abs(between).max(initial=0.0))
            if start - end > 2 * SAME_SWITCH:
                cuts += [end, start]
            elif step < max(self.least_clean, 0.05 * size) and self.least < size:
                if trains and end - (last := trains[-1][-1]) <= _LULL:
                    trains[-1][-1] = start
                    oddness[-1] += math.log(_SPIKE_GAP / (end - last))
                else:
                    trains.append([end, start])
                    oddness.append(0.0)
            else:
                cuts.append(end + int(np.argmax(np.append(np.abs(between) > 0.3 * step, True))))
        return cuts + [
            at for ends, nats in zip(trains, oddness, strict=True) if nats > _TRAIN for at in ends
        ]

    def _material(self, cuts: list[int], reach: int) -> list[int]:
        """The least material go first, since that changes the sizes of their neighbours."""
        edges = [0, *cuts, len(self.z)]

        def margin(place: int) -> float:
            if not 0 < place < len(edges) - 1 or edges[place] in self.fixed:
                return math.inf
            before, at, after = edges[place - 1 : place + 2]
            margin = self._margin(before, at, after, reach)
            if margin < 1 and min(at - before, after - at) > _CALM:
                # A fridge may start in a lull between a cooker's pulses.
                margin = self._margin(at - _CALM, at, at + _CALM, reach) / 2
            if margin < 1 and self.keen and min(at - before, after - at) > _NEAR:
                margin = max(margin, self._sharpness(at))
            return margin

        margins = [margin(place) for place in range(len(edges))]
        while (least := min(margins)) < 1:
            place = margins.index(least)
            del edges[place], margins[place]
            margins[place - 1 : place + 1] = margin(place - 1), margin(place)
        return edges[1:-1]

    def _sharpness(self, at: int) -> float:
        """A margin from the nearest samples alone, each side's highest aside.

        At a row a minute, a fridge's runs are brief enough to pass for one restless run.
        """
        old, new = (
            np.sort(self.filled[start : start + _NEAR]) for start in (at - _NEAR - 1, at + 1)
        )
        low, high = sorted((old.item(_NEAR // 2), new.item(_NEAR // 2)))
        ripple = 2 * max(old.item(-2) - old.item(0), new.item(-2) - new.item(0))
        return (high - low) / max(ripple, self.least_clean, self.floor, _RIPPLE * (low - self.base))

    def _margin(self, before: int, at: int, after: int, reach: int) -> float:
        """A step over the least that it may be.

        One that is minor beside a running load must also be sudden, and clear of that load's
        ripple. Otherwise a freezer's settling and a computer's work are cut into pieces.
        """
        edge = Edge.of(self.z, before, at, after, reach, self.least)
        if math.isnan(edge.step):
            return 0.0
        size, low = abs(edge.step), min(edge.old.level, edge.new.level) - self.base
        # A side that is briefly calm may be just a lull in the other's restless run.
        sides = (edge.old.scatter, at - before), (edge.new.scatter, after - at)
        (calm, calm_length), (restless, restless_length) = sorted(sides)
        ripple = 2 * calm if calm_length > _LULL else 1.6 * restless
        least = max(self.floor, ripple, _SIGNIFICANT * edge.std)
        major = size > _MAJOR * (low + size)
        clean = size > max(_CLEAN * calm, 2 * restless) and calm_length > 2 * _NEAR
        if self.keen and clean:
            least = max(least, self.least_clean, _RIPPLE * low)
        elif major and restless > size / 4 and restless_length > _CALM:
            # A wash's tumbling is small beside its heater.
            least = max(least, self.least / 8)
        elif major:
            least = max(least, self.least)
        else:
            lasts = min(at - before, after - at) >= _SETTLING  # as a fridge does beside an oven
            least = max(least, self.least / (1 + lasts), _RIPPLE * low)
            sides = (max(at - _NEAR, before), at), (at + 1, min(at + 1 + _NEAR, len(self.z)))
            if at + 1 < len(self.z) and not math.isnan(self.z[at - 1]):
                sudden = self._middle(*sides[1]) - self._middle(*sides[0])
                size *= min(max(sudden / edge.step, 0.0) / 0.6, 1.0) ** 4 if size else 0.0
        return size / least

    def _without_settling(self, cuts: list[int]) -> list[int]:
        """An overshoot's gradual return, as a motor's, is part of its event. A drop is not."""
        edges, place = [0, *cuts, len(self.z)], 2
        while place < len(edges) - 1:
            before, during, after = (
                self._middle(*edges[k : k + 2]) for k in range(place - 2, place + 1)
            )
            at, sign = edges[place], math.copysign(1, during - before)
            around = self.filled[max(at - 2, 0) : at + 2]
            gradual = sign * (around[0] - around[-1]) < 0.6 * sign * (during - after)
            overshot = sign * before + self.least_clean < sign * after < sign * during
            settles = overshot and at - edges[place - 1] <= _SETTLING
            if settles and gradual and at not in self.fixed:
                del edges[place]
            else:
                place += 1
        return edges[1:-1]
