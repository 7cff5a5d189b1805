"""The system under which the beam looks for switches, and how it is chosen.

A fit that misses a switch learns noise that hides it, and so never finds it. A *lookout* therefore
has a response, but no freedom in its noise beyond the scale that each level learns. Lookouts
compete by the probability of their best path.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inference.autoregression import colour
from ..inference.record import Units
from ..inference.screening import flicker, interpolated
from ..linalg import Floats, Ints
from ..poles.parameters import section
from ..reporting.system import System, SystemVariance
from ..statespace.beam import beam_for
from ..statespace.model import JUMP, RESTART, Chain, LevelProcess, Model, Noise, Poles
from ..statespace.pool import EVIDENCE
from ..statespace.response import respond
from ..statespace.smoother import NO_BASIS, Series

_TIMES = (2.0, 8.0, 32.0, 128.0, 512.0)
_SLOWEST = 1000.0
_LAG, _BETWEEN, _DAMPED, _RINGING = 0.03, 0.08, 0.2, (1.0, 5.0)  # 1 / 4ζ²
_NEIGHBOURS = [(0.4, _LAG), (0.7, _LAG), (0.7, _DAMPED), (1.5, _LAG), (3.0, _LAG), (1.3, _DAMPED)]
_OVERSHOOT, _LONGEST_OVERSHOOT = -0.3, 100  # the lag's share; and samples
_FINEST = 0.012  # of the output's spread: no response is modelled better than this
_INPUT_NOISE = 0.15  # what it gives the output, over the sensor's variance
_TRANSIENT = 0.17**2  # its relative error, live; with none, a stale response makes the level swing
_LONGEST_REFRACTORY = 14.0
# Nats for a switch. Choosing is stricter, so that a wrong response cannot hide behind many.
_PROMPT_COST, _CHOOSING_COST, _SLOW_COST = 16.0, 13.0, 8.0
_LOYALTY = 3.0  # nats, for the response in use, and for a prompt one
_UNUSUAL = 0.015  # nats a sample, against two lags of like size: they can pass for one slow lag
_JUMP_DOUBT = 40.0  # nats more for a jump, which is what a prompt sensor's switch looks like
_GAIN_ERROR, _SOON_SETTLED = 0.15, 30.0  # relative; and the time under which a level shows itself
_STAGE, _FAR_BEHIND = 100, 60.0  # samples; and nats
_Shape = tuple[float, float]  # of a section: its time and its ringing
_BLOCKS = 20
_TURNS = 15  # its time constants in a stretch, for noise that is not plainly an autoregression


class Response(NamedTuple):
    """With unit gain."""

    poles: Poles
    steps: Floats
    time: float  # about its time constant; 0 if it is prompt

    @staticmethod
    def of_section(time: float, ringing: float) -> "Response":
        inertia, stiffness = section(time, ringing)
        return Response(Poles(inertia, stiffness, direct=0.0), np.ones(1), time)

    @staticmethod
    def of_fit(model: Model, marked: bool) -> "Response | None":
        """Only `marked` switches can show a dead time. None if the gain is not 1.

        None, too, if it overshoots for long: that is how a fit draws a pulse whose end it missed.
        """
        if not math.isclose(gain := model.steps.item(-1), 1.0, rel_tol=0.02):
            return None
        steps = model.steps[0 if marked else int(np.argmax(np.abs(model.steps) > 0.05)) :] / gain
        rise = respond(model._replace(steps=steps), np.ones(4000))
        time = float(np.flatnonzero(np.abs(rise - 1) > 1 / math.e).max(initial=0) + 1)
        if model.poles.lag_share < _OVERSHOOT and time > _LONGEST_OVERSHOOT:
            return None
        return Response(model.poles, steps, time)


PROMPT = Response(Poles(), np.ones(1), 0.0)


@dataclass(frozen=True)
class Lookout:
    response: Response
    system: System
    evidence: float
    trail: tuple[float, ...] = ()  # the evidence after each stage of the samples


def is_prompt(system: System) -> bool:
    model = system.model
    return system.chain.watchful and len(model.steps) == 1 and model.poles == PROMPT.poles


class Audition:
    """Lookouts for one stretch of samples."""

    def __init__(self, y: Floats, marks: Ints, length: int, live: bool = False) -> None:
        """They are tried on the liveliest `length` of them."""
        self.transient = _TRANSIENT * live
        self.units = Units.of(y, at_rest=False)
        z = self.units.standardised(y)
        part = _liveliest(z, length)
        self.series = Series(z[part], marks[part].copy())
        self.series.marks[0] = RESTART | 1
        self.present = self.series.y[~np.isnan(self.series.y)]
        self.floor = _least_variance(self.present)

    def system(self, response: Response, noise: Noise | None = None) -> System:
        time = response.time
        input = _INPUT_NOISE * self.floor * (2 * time + 1)
        usual = (
            Noise(self.floor, input=input, transient=self.transient) if time else Noise(self.floor)
        )
        levels = LevelProcess(2 * (1 + time / 200) ** 2, 0.0, 0.0, 4.0, np.zeros(1))
        model = Model(response.steps, response.poles, noise or usual, levels)
        cost = _SLOW_COST if time else _PROMPT_COST
        gain = (_GAIN_ERROR * min(time / _SOON_SETTLED, 1.0) ** 2) ** 2
        chain = Chain(np.zeros((1, 1)), 1.0, cost, True, min(time, _LONGEST_REFRACTORY))
        return System(model, chain, self.units, self.units, SystemVariance(0.0, gain, 0.0, gain))

    def tried(
        self,
        response: Response,
        noise: Noise | None = None,
        bonus: float = 0.0,
        leader: Lookout | None = None,
    ) -> Lookout:
        """It is given up once it falls far behind the `leader`."""
        system, (y, marks) = self.system(response, noise), (self.series.y, self.series.marks)
        chain, trail = system.chain._replace(switch_cost=_CHOOSING_COST), []
        beam, history = beam_for(system.model, chain, self.series)
        for start in range(0, len(y), _STAGE):
            rows = slice(start, start + _STAGE)
            beam.follow(y[rows], marks[rows], NO_BASIS, start, history[rows])
            trail.append(beam.summary.item(EVIDENCE))
            if (
                leader
                and leader.trail
                and trail[-1] < leader.trail[len(trail) - 1] - _FAR_BEHIND
                and start + _STAGE < len(y)
            ):
                return Lookout(response, system, -math.inf)
        jumps = _JUMP_DOUBT * np.count_nonzero(beam.traced(history) & JUMP)
        return Lookout(
            response, system, trail[-1] + bonus - jumps, tuple(each - jumps for each in trail)
        )

    def best(self, abrupt: bool, incumbent: Response | None, rival: Response | None) -> Lookout:
        """A coarse grid of sections, and then the neighbours of its best, beside the others."""
        if abrupt:
            return Lookout(PROMPT, self.system(PROMPT), 0.0)
        plain = [self.tried(PROMPT, noise, _LOYALTY) for noise in (None, *self._wandering())]
        others = [
            self.tried(each, bonus=bonus)
            for each, bonus in ((incumbent, _LOYALTY), (rival, 0.0))
            if each and 0 < each.time < _SLOWEST
        ]
        likely = max(incumbent.time if incumbent and incumbent.time else _TIMES[2], 0.1)
        times = sorted(
            (time for time in _TIMES if time < len(self.series.y)),
            key=lambda time: abs(math.log(time / likely)),
        )
        sections: dict[_Shape, Lookout] = {}
        time = self._race(sections, [(time, _LAG) for time in times])[0]
        shapes = [(time / 2, _LAG), (time * 2, _LAG), (time / 2, _DAMPED), (time, _DAMPED)]
        shapes += [(time / (4 * ringing), ringing) for ringing in _RINGING]
        time, ringing = self._race(sections, shapes)
        finest = [(time * factor, ringing) for factor in (0.75, 1.33)]
        if ringing <= _DAMPED:  # two lags with the same product look much alike
            finest.append((time * (ringing / _BETWEEN) ** 0.7, _BETWEEN))
        self._race(sections, finest)
        return likeliest([*plain, *others, *sections.values()])

    def nearby(self, incumbent: Response, rival: Response | None, turn: int) -> Lookout:
        """A few rivals, by turns, for a slow lookout that is in use."""
        time, leader = incumbent.time, self.tried(incumbent, bonus=_LOYALTY)
        others = [
            self._section((time * factor, ringing), leader)
            for factor, ringing in _NEIGHBOURS[turn % 3 :: 3]
            if 1 < time * factor < _SLOWEST
        ]
        if rival and 0 < rival.time < _SLOWEST:
            others.insert(0, self.tried(rival, leader=leader))
        plain = [self.tried(PROMPT, noise, _LOYALTY, leader) for noise in self._wandering()]
        return likeliest([leader, *others, *plain])

    def _race(self, sections: dict[_Shape, Lookout], shapes: list[_Shape]) -> _Shape:
        """Add these to the sections that were tried, and return the best of all."""
        for shape in shapes:
            sections[shape] = self._section(
                shape, likeliest(sections.values()) if sections else None
            )
        return max(sections, key=lambda shape: _merit(sections[shape]))

    def _section(self, shape: _Shape, leader: Lookout | None) -> Lookout:
        bonus = -_UNUSUAL * len(self.present) * (shape[1] > _BETWEEN)
        return self.tried(Response.of_section(*shape), bonus=bonus, leader=leader)

    def _wandering(self) -> list[Noise]:
        """White noise plus an autoregression, by moments. It can pass for many small switches."""
        z = self.present - self.present.mean()
        if len(z) < 10:
            return []
        total, near, far = (float(z[lag:] @ z[: len(z) - lag]) / len(z) for lag in range(3))
        if not 0 < far < near or near < 0.1 * total:
            return []
        pole = max(far / near, near / total)
        lag = len(z) // 8
        lasting = float(z[lag:] @ z[:-lag]) / len(z) / total
        if lasting > 0.35:  # a trend, which is the input's
            return []
        forgets = lasting < 0.25 and len(z) * (1 - pole) > _TURNS
        if not forgets and colour(z[1:] - near / total * z[:-1], np.ones(len(z) - 1)).significant:
            return []
        white = max(total - near / pole, _FINEST**2)
        # A level's scale cannot fall below 1, so the noise starts smaller than it seems.
        return [Noise(0.7 * white, disturbance=0.7 * near / pole, persistence=pole)]


def likeliest(lookouts: Iterable[Lookout]) -> Lookout:
    return max(lookouts, key=_merit)


def _merit(lookout: Lookout) -> float:
    return lookout.evidence if math.isfinite(lookout.evidence) else -math.inf


def _least_variance(z: Floats) -> float:
    """Of the sensor's white noise and its rounding."""
    changes = np.abs(np.diff(z))
    quantum = float(changes[changes > 1e-9].min(initial=np.inf))
    white = float(np.median(np.abs(np.diff(z, 2)))) / (0.6745 * math.sqrt(6)) if len(z) > 2 else 0.0
    return max(white, 0.3 * min(quantum, 0.3), 0.3 * flicker(z), _FINEST) ** 2


def _liveliest(z: Floats, length: int) -> slice:
    """Where the signal travels furthest, spikes and a gap's straight line aside."""
    if len(z) <= length:
        return slice(None)
    block, missing = length // _BLOCKS, np.isnan(z)
    first = len(z) % block
    medians = np.median(interpolated(z, missing)[first:].reshape(-1, block), axis=1)
    present = 1 - missing[first:].reshape(-1, block).mean(axis=1)[1:]
    travel = np.convolve((np.abs(np.diff(medians)) + 1e-9) * present, np.ones(_BLOCKS - 1), "valid")
    start = first + block * int(len(travel) - 1 - travel[::-1].argmax())
    return slice(start, start + length)
