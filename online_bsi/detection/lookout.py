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
from ..statespace.beam import decode
from ..statespace.model import JUMP, RESTART, Chain, LevelProcess, Model, Noise, Poles
from ..statespace.pool import EVIDENCE
from ..statespace.response import respond
from ..statespace.smoother import Series

_TIMES = (2.0, 8.0, 32.0, 128.0, 512.0)
_SLOWEST = 1000.0
_LAG, _BETWEEN, _DAMPED, _RINGING = 0.03, 0.08, 0.2, (1.0, 5.0)  # 1 / 4ζ²
_NEIGHBOURS = [(0.4, _LAG), (0.7, _LAG), (0.7, _DAMPED), (1.5, _LAG), (3.0, _LAG), (1.3, _DAMPED)]
_OVERSHOOT, _LONGEST_OVERSHOOT = -0.3, 100  # the lag's share; and samples
_FINEST = 0.012  # of the output's spread: no response is modelled better than this
_INPUT_NOISE = 0.15  # what it gives the output, over the sensor's variance
_LONGEST_REFRACTORY = 14.0
# Nats for a switch. Choosing is stricter, so that a wrong response cannot hide behind many.
_PROMPT_COST, _CHOOSING_COST, _SLOW_COST = 16.0, 13.0, 8.0
_LOYALTY = 3.0  # nats, for the response in use, and for a prompt one
_UNUSUAL = 0.015  # nats a sample, against two lags of like size: they can pass for one slow lag
_JUMP_DOUBT = 40.0  # nats more for a jump, which is what a prompt sensor's switch looks like
_GAIN_VARIANCE = 0.15**2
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
        if not math.isclose(model.steps[-1], 1.0):
            return None
        steps = model.steps[0 if marked else int(np.argmax(np.abs(model.steps) > 0.05)) :]
        rise = respond(model._replace(steps=steps), np.ones(4000))
        time = float(np.flatnonzero(np.abs(rise - 1) > 1 / math.e).max(initial=0) + 1)
        if model.poles.lag_share < _OVERSHOOT and time > _LONGEST_OVERSHOOT:
            return None
        return Response(model.poles, steps.copy(), time)


PROMPT = Response(Poles(), np.ones(1), 0.0)


@dataclass(frozen=True)
class Lookout:
    response: Response
    system: System
    evidence: float


def is_prompt(system: System) -> bool:
    model = system.model
    return system.chain.watchful and len(model.steps) == 1 and model.poles == PROMPT.poles


class Audition:
    """Lookouts for one stretch of samples."""

    def __init__(self, y: Floats, marks: Ints, length: int) -> None:
        """They are tried on the liveliest `length` of them."""
        self.units = Units.of(y, at_rest=False)
        z = self.units.standardised(y)
        part = _liveliest(z, length)
        self.series = Series(z[part], marks[part].copy())
        self.series.marks[0] = RESTART | 1
        self.present = self.series.y[~np.isnan(self.series.y)]
        self.floor = _least_variance(self.present)

    def system(self, response: Response, noise: Noise | None = None) -> System:
        time = response.time
        input = _INPUT_NOISE * self.floor * (2 * time + 1) * (time > 0)
        levels = LevelProcess(2 * (1 + time / 200) ** 2, 0.0, 0.0, 4.0, np.zeros(1))
        model = Model(
            response.steps, response.poles, noise or Noise(self.floor, input=input), levels
        )
        cost, gain = (_SLOW_COST, _GAIN_VARIANCE) if time else (_PROMPT_COST, 0.0)
        chain = Chain(np.zeros((1, 1)), 1.0, cost, True, min(time, _LONGEST_REFRACTORY))
        return System(model, chain, self.units, self.units, SystemVariance(0.0, gain, 0.0, gain))

    def tried(self, response: Response, noise: Noise | None = None, bonus: float = 0.0) -> Lookout:
        system = self.system(response, noise)
        path, beam = decode(
            system.model, system.chain._replace(switch_cost=_CHOOSING_COST), self.series
        )
        jumps = _JUMP_DOUBT * np.count_nonzero(path & JUMP)
        return Lookout(response, system, beam.summary.item(EVIDENCE) + bonus - jumps)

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
        times = [time for time in _TIMES if time < len(self.series.y)]
        coarse = likeliest(self._section(time, _LAG) for time in times)
        time = coarse.response.time
        shapes = [(time / 2, _LAG), (time * 2, _LAG), (time / 2, _DAMPED), (time, _DAMPED)]
        shapes += [(time / (4 * ringing), ringing) for ringing in _RINGING]
        sections = {(time, _LAG): coarse} | {each: self._section(*each) for each in shapes}
        time, ringing = max(sections, key=lambda each: _merit(sections[each]))
        finest = [self._section(time * factor, ringing) for factor in (0.75, 1.33)]
        if ringing <= _DAMPED:  # two lags with the same product look much alike
            finest.append(self._section(time * (ringing / _BETWEEN) ** 0.7, _BETWEEN))
        return likeliest([*plain, *others, *sections.values(), *finest])

    def nearby(self, incumbent: Response, rival: Response | None, turn: int) -> Lookout:
        """A few rivals, by turns, for a slow lookout that is in use."""
        time, sections = incumbent.time, []
        for factor, ringing in _NEIGHBOURS[turn % 3 :: 3]:
            if 1 < time * factor < _SLOWEST:
                sections.append(self._section(time * factor, ringing))
        others = [self.tried(rival)] if rival and 0 < rival.time < _SLOWEST else []
        plain = [self.tried(PROMPT, noise, _LOYALTY) for noise in self._wandering()]
        return likeliest([self.tried(incumbent, bonus=_LOYALTY), *others, *sections, *plain])

    def _section(self, time: float, ringing: float) -> Lookout:
        bonus = -_UNUSUAL * len(self.present) * (ringing > _BETWEEN)
        return self.tried(Response.of_section(time, ringing), bonus=bonus)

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
