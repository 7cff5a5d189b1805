"""The model bank: candidate models compete to be the one under which switches are detected.

A fit that misses a switch learns noise that hides it, and so never finds it. A candidate therefore
has a response, but no freedom in its noise beyond the scale that each level learns. Its evidence
is the probability of its best path.
"""

import math
from typing import NamedTuple

import numpy as np

from ..filtering.beam import beam_for
from ..filtering.model import JUMP, LevelProcess, Model, Noise, PathPrior, Poles
from ..filtering.response import respond, section
from ..filtering.series import NO_BASIS, Series
from ..filtering.system import System, SystemVariance
from ..learning.autoregression import Whiteness
from ..linalg import Floats, Ints
from ..signals import Units, changes, interpolated
from .statistics import flicker

# Sections are given as a time, and a ringing of 1 / 4ζ².
_LAG = 0.03  # a ringing that is nearly a first-order lag
_TWO_LAGS = 0.2  # and one that is nearly critical damping
_SLOWEST = 1000.0  # samples; a slower model would take any drift for a huge step

# A switch's cost in nats. These keep false events in noise to about one in 100,000 samples.
_PROMPT_COST = 16.0
_SLOW_COST = 8.0
_COMPETING_COST = 13.0  # It is the same for all, so that a wrong response cannot hide behind many.
_SLOW_PENALTY = 13.0  # A slow model extrapolates, so it must not win a near tie.
_JUMP_PENALTY = 40.0  # A slow model's jump is a sign that the sensor is prompt.

_LEAST_NOISE = 0.012  # of the output's spread; no response is modelled better than this
_INPUT_NOISE = 0.15  # what it gives the output, over the sensor's variance
_TRANSIENT = 0.17  # a response's relative error; with none, a stale one makes the level swing
_GAIN_ERROR = 0.15  # relative
_LONGEST_REFRACTORY = 14.0  # samples
_STAGE = 100  # After each so many samples...
_FAR_BEHIND = 60.0  # ...a candidate that is this many nats behind the leader is given up.


class Response(NamedTuple):
    """A response with a gain of 1."""

    poles: Poles
    tap_sums: Floats
    time: float  # about its time constant; 0 if it is prompt

    @staticmethod
    def of_section(time: float, ringing: float) -> "Response":
        inertia, stiffness = section(time, ringing)
        return Response(Poles(inertia, stiffness, direct=0.0), np.ones(1), time)

    @staticmethod
    def of_fit(model: Model, marked: bool) -> "Response | None":
        """Returns None unless the gain is 1. The dead time stays only if switches are `marked`."""
        if not math.isclose(gain := model.tap_sums.item(-1), 1.0, rel_tol=0.02):
            return None
        dead_time = 0 if marked else int(np.argmax(np.abs(model.tap_sums) > 0.05))
        tap_sums = model.tap_sums[dead_time:] / gain
        rise = respond(model._replace(tap_sums=tap_sums), np.ones(4000))
        time = float(np.flatnonzero(np.abs(rise - 1) > 1 / math.e).max(initial=0) + 1)
        return Response(model.poles, tap_sums, time)


PROMPT = Response(Poles(), np.ones(1), 0.0)


class Candidate(NamedTuple):
    response: Response
    system: System
    evidence: list[float]  # after each stage of the samples


class ModelBank:
    """Tries candidates on the part of a signal that moves most, and keeps the `best`."""

    def __init__(self, y: Floats, marks: Ints, length: int, live: bool) -> None:
        self._units, self._live = Units.of(y), live
        z = self._units.standardised(y)
        self.excerpt = _most_active(z, length)
        self._series = Series(z, marks).part(self.excerpt.start, self.excerpt.stop)
        self._present = self._series.y[~np.isnan(self._series.y)]
        self._noise = _least_variance(self._present)
        self.best = Candidate(PROMPT, self._system(PROMPT), [])

    def search(self, in_use: Response | None = None, fitted: Response | None = None) -> None:
        """Tries these two, a coarse grid of sections, sections near the best, and prompt models."""
        for response in (in_use, fitted):
            if response and 0 < response.time < _SLOWEST:
                self.try_out(response)
        for time in (32.0, 8.0, 128.0, 2.0, 512.0):
            # A whole record must show the response settle. A stream will yet grow.
            if time * (1 if self._live else 4) < len(self._series.y):
                self.try_out(Response.of_section(time, _LAG))
        time = self.best.response.time
        sections = [(time / 2, _LAG), (time * 2, _LAG), (time / 2, _TWO_LAGS), (time, _TWO_LAGS)]
        # What has been found may be only the quicker lag of two.
        sections += [(time * factor, _TWO_LAGS / 2) for factor in (2, 8, 4)]
        for shape in sections + [(time / (4 * ringing), ringing) for ringing in (1.0, 5.0)]:
            if 0 < shape[0] < _SLOWEST:
                self.try_out(Response.of_section(*shape))
        self.try_out(PROMPT)
        if noise := _coloured_noise(self._present):
            self.try_out(PROMPT, noise)

    def try_out(self, response: Response, noise: Noise | None = None) -> bool:
        """Returns whether this candidate has become the best."""
        system, series, leader = self._system(response, noise), self._series, self.best.evidence
        prior, evidence = system.prior._replace(switch_cost=_COMPETING_COST), []
        beam, history = beam_for(system.model, prior, series)
        for stage, start in enumerate(range(0, len(series.y), _STAGE)):
            rows = slice(start, start + _STAGE)
            beam.follow(series.y[rows], series.marks[rows], NO_BASIS, start, history[rows])
            evidence.append(beam.evidence)
            if leader and evidence[-1] < leader[stage] - _FAR_BEHIND:
                return False
        penalty = _JUMP_PENALTY * np.count_nonzero(beam.best_path(history) & JUMP)
        penalty += _SLOW_PENALTY if response.time else 0.0
        wins = evidence[-1] - penalty > (leader[-1] if leader else -math.inf)
        if wins:
            self.best = Candidate(response, system, [each - penalty for each in evidence])
        return bool(wins)

    def _system(self, response: Response, noise: Noise | None = None) -> System:
        time = response.time
        if noise is None and time:
            input_noise = _INPUT_NOISE * self._noise * (2 * time + 1)
            noise = Noise(
                self._noise, input=input_noise, transient=_TRANSIENT**2 if self._live else 0.0
            )
        # Every level is novel. A slower system needs larger steps to move its output as far.
        levels = LevelProcess(2 * (1 + time / 200) ** 2, 0.0, 0.0, 4.0, np.zeros(1))
        model = Model(response.tap_sums, response.poles, noise or Noise(self._noise), levels)
        prior = PathPrior(
            novelty=1.0,
            switch_cost=_SLOW_COST if time else _PROMPT_COST,
            detecting=True,
            refractory=min(time, _LONGEST_REFRACTORY),
        )
        # A response that settles within 30 samples soon shows its level itself.
        gain = (_GAIN_ERROR * min(time / 30, 1.0) ** 2) ** 2
        return System(model, prior, self._units, self._units, SystemVariance(gain=gain, step=gain))


def _coloured_noise(present: Floats) -> Noise | None:
    """Fits white noise plus a first-order autoregression, which can pass for many small switches.

    Returns None if the signal is not of that kind, since it would then hide real switches.
    """
    z = present - present.mean()
    if len(z) < 10:
        return None
    variance, one, two, far = (
        float(z[lag:] @ z[: len(z) - lag]) / len(z) for lag in (0, 1, 2, len(z) // 8)
    )
    if not 0 < two < one or one < 0.1 * variance or far > 0.35 * variance:
        return None
    pole = max(two / one, one / variance)
    forgets = far < 0.25 * variance and len(z) * (1 - pole) > 15  # time constants in the signal
    if not (forgets or Whiteness.of(z[1:] - one / variance * z[:-1], np.ones(len(z) - 1)).passed):
        return None
    white = max(variance - one / pole, _LEAST_NOISE**2)
    # A level's scale cannot fall below 1, so the noise starts smaller than it seems.
    return Noise(0.7 * white, disturbance=0.7 * one / pole, persistence=pole)


def _least_variance(z: Floats) -> float:
    """Returns the variance of the sensor's white noise, or of its rounding if that is more."""
    resolution = float(changes(z).min(initial=0.3))
    white = float(np.median(np.abs(np.diff(z, 2)))) / (0.6745 * math.sqrt(6)) if len(z) > 2 else 0.0
    return max(white, 0.3 * resolution, 0.3 * flicker(z), _LEAST_NOISE) ** 2


def _most_active(z: Floats, length: int) -> slice:
    """Returns the `length` rows in which the medians of 20 blocks travel furthest."""
    if len(z) <= length:
        return slice(0, len(z))
    block, missing = length // 20, np.isnan(z)
    first = len(z) % block
    medians = np.median(interpolated(z, missing)[first:].reshape(-1, block), axis=1)
    present = 1 - missing[first:].reshape(-1, block).mean(axis=1)[1:]
    travel = np.convolve((np.abs(np.diff(medians)) + 1e-9) * present, np.ones(19), "valid")
    start = first + block * int(len(travel) - 1 - travel[::-1].argmax())  # The latest wins a tie.
    return slice(start, start + length)
