"""Joins a prompt sensor's cuts into events, as a power meter needs.

docs/method.md gives what is lost without each rule.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..filtering.model import CLASS, JUMP, SPIKE
from ..linalg import Floats, Ints
from ..segments import Edge
from ..signals import Units, interpolated
from ..stream.window import SAME_SWITCH
from .statistics import SignalStatistics

_LONGEST_PAUSE = 60  # samples between the pulses of one run
_CHANCE_SPIKE_GAP = 200  # samples between spikes that are no part of a run
_PULSE_TRAIN = 11.0  # nats, by which pulses must be too close together for chance
_LONGEST_SETTLING = 50  # samples, for a motor's overshoot
_NEAR = 5  # samples on each side, which show whether a step is sudden
_SHORT = 20  # samples; a segment that is no longer says little about its own noise
_RIPPLE = 0.02  # of a running load's power
_SENSITIVITY = 20.0  # how many times smaller than a material step a clean one may be


class Criteria(NamedTuple):
    """What counts as a switch."""

    min_step: float  # the user's floor, in the output's units
    statistics: SignalStatistics
    reach: int  # the samples on each side that size a step
    sensitive: bool  # A clean step counts however large the others are, as a fridge's must.

    @property
    def least_step(self) -> float:
        return max(self.min_step, self.statistics.material_step)


def prompt_switches(
    z: Floats, path: Ints, known: list[int], floor: float, criteria: Criteria, units: Units
) -> list[int]:
    """`z`, and the `floor` under any step, are standardised in `units`."""
    spike_edges = np.flatnonzero(np.diff(path & SPIKE)) + 1
    edges = sorted({*np.flatnonzero(path & (CLASS | JUMP)).tolist(), *spike_edges.tolist(), len(z)})
    if len(edges) == 2:
        return []
    joiner = _Joiner(z, set(known), floor, criteria, units)
    cuts = joiner.material(sorted({*joiner.between_lasting_levels(edges), *known}))
    return joiner.material(joiner.without_settling(cuts))


class _Joiner:
    def __init__(
        self, z: Floats, known: set[int], floor: float, criteria: Criteria, units: Units
    ) -> None:
        self.z, self.filled, self.known = z, interpolated(z, np.isnan(z)), known
        self.reach, self.sensitive = criteria.reach, criteria.sensitive
        self.base = (criteria.statistics.base - units.centre) / units.scale
        self.floor, self.least = floor, max(criteria.least_step / units.scale, floor)
        self.least_clean = self.least / _SENSITIVITY if self.sensitive else self.least

    def _median(self, start: int, end: int) -> float:
        return float(np.sort(self.filled[start:end])[(end - start) // 2])

    def between_lasting_levels(self, edges: list[int]) -> list[int]:
        """Returns a cut for each change of level, and for both ends of each train of pulses.

        A piece of a few samples is part of an edge, an inrush or a pulse, and is never a level.
        """
        pieces = [(start, end) for start, end in pairwise(edges) if end - start > SAME_SWITCH]
        cuts, pulses = [], []
        for old, new in pairwise(pieces):
            start, end, level = old[1], new[0], self._median(*old)
            between, step = np.abs(self.filled[start:end] - level), abs(self._median(*new) - level)
            height = float(between.max(initial=0.0))
            if end - start > 2 * SAME_SWITCH:  # Many brief pieces in a row are a noisy level.
                cuts += [start, end]
            elif step < max(self.least_clean, 0.05 * height) and height > self.least:
                pulses.append((start, end))
            else:
                cuts.append(start + int(np.argmax(np.append(between > 0.3 * step, True))))
        return cuts + _ends_of_trains(pulses)

    def material(self, cuts: list[int]) -> list[int]:
        """Drops the steps that are too small, least first, since each resizes its neighbours."""
        edges = [0, *cuts, len(self.z)]

        def margin(place: int) -> float:
            if not 0 < place < len(edges) - 1 or edges[place] in self.known:
                return math.inf
            return self._best_margin(*edges[place - 1 : place + 2])

        margins = [margin(place) for place in range(len(edges))]
        while (least := min(margins)) < 1:
            place = margins.index(least)
            del edges[place], margins[place]
            margins[place - 1 : place + 1] = margin(place - 1), margin(place)
        return edges[1:-1]

    def _best_margin(self, before: int, at: int, after: int) -> float:
        """Returns a step's size over the least that counts, judged from ever nearer samples."""
        margin, shorter_side = self._margin(before, at, after), min(at - before, after - at)
        if margin < 1 and shorter_side > _SHORT:  # A fridge may start between a cooker's pulses.
            margin = self._margin(at - _SHORT, at, at + _SHORT) / 2
        if margin < 1 and self.sensitive and shorter_side > _NEAR:
            # At a row a minute, a fridge's runs are brief enough to pass for one noisy level.
            old = np.sort(self.filled[at - _NEAR - 1 : at - 1])
            new = np.sort(self.filled[at + 1 : at + 1 + _NEAR])
            low, high = sorted((old.item(_NEAR // 2), new.item(_NEAR // 2)))
            scatter = 2 * max(old.item(-2) - old.item(0), new.item(-2) - new.item(0))
            least = max(scatter, self.least_clean, self.floor, _RIPPLE * (low - self.base))
            margin = max(margin, (high - low) / least)
        return margin

    def _margin(self, before: int, at: int, after: int) -> float:
        edge = Edge.of(self.z, before, at, after, self.reach, self.least)
        if math.isnan(edge.step):
            return 0.0
        size, running = abs(edge.step), min(edge.old.level, edge.new.level) - self.base
        sides = (edge.old.scatter, at - before), (edge.new.scatter, after - at)
        (calm, calm_length), (noisy, noisy_length) = sorted(sides)
        # A side that is calm only briefly may be a pause in the other's noisy run.
        scatter = 2 * calm if calm_length > _LONGEST_PAUSE else 1.6 * noisy
        is_clean = size > max(8 * calm, 2 * noisy) and calm_length > 2 * _NEAR
        if self.sensitive and is_clean:
            least = max(self.least_clean, _RIPPLE * running)
        elif size <= running:  # A step that is minor beside the running loads must be sudden.
            least = max(self.least, _RIPPLE * running)
            size *= min(self._sudden_share(before, at, edge.step) / 0.6, 1.0) ** 4
        elif noisy > size / 4 and noisy_length > _SHORT:  # as a wash tumbles, beside its heater
            least = self.least / 8
        else:
            least = self.least
        return size / max(least, self.floor, scatter, 2 * edge.std)

    def _sudden_share(self, before: int, at: int, step: float) -> float:
        """Returns the share of a step that the nearest samples show, or 1 if there are none."""
        if not step or at + 1 >= len(self.z) or math.isnan(self.z[at - 1]):
            return 1.0
        new = self._median(at + 1, min(at + 1 + _NEAR, len(self.z)))
        return max((new - self._median(max(at - _NEAR, before), at)) / step, 0.0)

    def without_settling(self, cuts: list[int]) -> list[int]:
        """Drops an overshoot's gradual return, which is part of its event. A sharp drop stays."""
        edges, place = [0, *cuts, len(self.z)], 2
        while place < len(edges) - 1:
            before, during, after = (
                self._median(*edges[k : k + 2]) for k in range(place - 2, place + 1)
            )
            at, sign = edges[place], math.copysign(1, during - before)
            around = self.filled[max(at - 2, 0) : at + 2]
            gradual = sign * (around[0] - around[-1]) < 0.6 * sign * (during - after)
            overshot = sign * before + self.least_clean < sign * after < sign * during
            soon = at - edges[place - 1] <= _LONGEST_SETTLING
            if overshot and soon and gradual and at not in self.known:
                del edges[place]
            else:
                place += 1
        return edges[1:-1]


def _ends_of_trains(pulses: list[tuple[int, int]]) -> list[int]:
    """Returns the start and the end of each train of pulses, such as a coffee maker's."""
    trains: list[tuple[int, int, float]] = []  # with the nats against their being chance spikes
    for start, end in pulses:
        if trains and (gap := start - trains[-1][1]) <= _LONGEST_PAUSE:
            trains[-1] = trains[-1][0], end, trains[-1][2] + math.log(_CHANCE_SPIKE_GAP / gap)
        else:
            trains.append((start, end, 0.0))
    return [at for start, end, nats in trains if nats > _PULSE_TRAIN for at in (start, end)]
