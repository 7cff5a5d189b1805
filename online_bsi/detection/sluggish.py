"""Detection for signals that answer slowly: on the error of the simulated output.

The predictor form will not do here. With a switch missing, its lags learn to foresee the response,
and then the switch seems needless.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..inference.record import Units
from ..inference.screening import despiked
from ..linalg import Floats, all_pole_filter
from .question import CHUNK, Question
from .segmentation import SIGNIFICANT, Bar, Segmentation

_MOST_COLOUR = 0.8  # whitening harder hides the response along with the noise
_FINEST = 3e-3  # of the signal's spread: no response is modelled better than this
_WHITE_LAGS = 30
_SWITCH_COST = 30.0  # nats, between shapes
_LAG_COST = 2.0  # nats, for the second lag
_NO_LAG = -4.0  # log2 of a time constant
_TRIAL_COLOUR = 0.5  # while shapes are compared
_STRICTER_WITH_COLOUR = 55.0
_MATERIAL = 0.1  # of the spread; it applies where the errors are coloured
ECHO = 10  # samples


@dataclass(frozen=True)
class Shape:
    """A response with unit gain, and the lag-1 correlation of the errors about it."""

    g: Floats
    colour: float

    @property
    def duration(self) -> int:
        """The samples that hold nine tenths of it."""
        mass = np.abs(self.g).cumsum()
        return int(np.searchsorted(mass, 0.9 * mass[-1]))


@dataclass(frozen=True)
class Answer:
    shape: Shape
    found: list[int]
    cost: float  # nats; comparable between answers to one question
    errors: Floats  # whitened


class Sluggish:
    """One question, ready to be answered under several shapes."""

    def __init__(self, question: Question, least_step: float, spread: float) -> None:
        """`spread` is the signal's range over a far longer time than the question's."""
        self.question = question
        y, self.weights = question.filled()
        units = Units.of(y, at_rest=False)
        z = units.standardised(y)
        bends = np.abs(np.diff(z, 2))
        ordinary = bends[bends <= 2 * np.quantile(bends, 0.95)]
        self.noise = max(float(ordinary @ ordinary) / (6 * len(ordinary)), _FINEST**2)
        self.z = despiked(z, 5 * math.sqrt(self.noise))
        self.least_step = least_step / units.scale
        self.material_step = max(least_step, _MATERIAL * spread) / units.scale
        self.slowest = math.log2(max(len(y) / 2, 8))
        self.least_variance = 0.0  # of any trial so far; later ones need not start far below it

    def answer(self, shape: Shape, guess: list[int], live: bool = False) -> Answer:
        """From many switches to few, as the noise is found to be larger than its white part."""
        question, colour = self.question, shape.colour
        g = np.pad(shape.g, (0, max(len(self.z) - len(shape.g), 0)))[: len(self.z)]
        # The level before the stretch, and what is left of earlier transients.
        nuisance = np.array([np.ones(len(g)), np.cumsum(g), g])
        weights = self.weights.copy()
        weights[0] *= 1 - colour**2
        taps = np.trim_zeros(np.where(np.abs(g) > 1e-5 * np.abs(g).max(), g, 0.0), "b")
        segmentation = Segmentation(
            _whitened(self.z, colour),
            question.first,
            weights,
            _whitened(np.append(taps, 0.0), colour),
            _whitened(nuisance, colour),
        )
        # Coloured errors are mostly the model's own, and those are far from random.
        strictness = SIGNIFICANT + _STRICTER_WITH_COLOUR * min(colour, _MOST_COLOUR)
        least_step = self.material_step if colour > _TRIAL_COLOUR else self.least_step
        variance, found, count = (
            max(self.noise, self.least_variance / 2 if colour == _TRIAL_COLOUR else 0.0),
            guess,
            float(weights.sum()),
        )
        for _ in range(6):
            bar = Bar(strictness * variance, least_step, 2 * ECHO, 12 * live)
            found = segmentation.improved(question.fixed, found, question.earliest, bar)
            errors = segmentation.residual(question.fixed + found)
            assumed, variance = variance, max(float(weights @ errors**2) / count, _FINEST**2)
            if abs(variance / assumed - 1) < 0.1:
                break
        if colour == _TRIAL_COLOUR:
            self.least_variance = min(variance, self.least_variance or variance)
        cost = count / 2 * math.log(variance) + _SWITCH_COST * len(found)
        return Answer(shape, found, cost, errors)

    def best(self, rivals: Sequence[Floats], guess: list[int], search: bool) -> Answer:
        """The best of `rivals` and, with `search`, of all two-lag responses."""
        answers = [self.answer(Shape(g, _TRIAL_COLOUR), guess) for g in rivals]
        best = min(answers + ([self._searched()] if search else []), key=_cost)
        errors = all_pole_filter(np.array([best.shape.colour]), best.errors) * self.weights
        colour = min(max(_correlation(errors), 0.0), _MOST_COLOUR)
        best = self.answer(Shape(best.shape.g, colour), best.found)

        # Noise that wanders slowly looks like the response to many small switches.
        wander = min(_correlation((self.z - self.z.mean()) * self.weights), 0.999)
        if wander <= colour or not self._is_noise(wander):
            return best
        alone = self.answer(Shape(best.shape.g, wander), [])
        return alone if not alone.found and alone.cost < best.cost else best

    def _is_noise(self, wander: float) -> bool:
        """Could this be a steady autoregression, or a random walk?"""
        errors = (_whitened(self.z - self.z.mean(), wander) * self.weights)[1:]
        sums = np.correlate(np.append(errors, np.zeros(_WHITE_LAGS)), errors)
        white = len(errors) * float(sums[1:] @ sums[1:]) <= 2.2 * _WHITE_LAGS * sums[0] ** 2
        return bool(white or len(errors) * (1 - wander) > 20)

    def _searched(self) -> Answer:
        """A coarse grid, and then pattern searches from its best point."""
        grid = [
            np.array([slow, slow - gap, 0.0])
            for slow in np.arange(2, self.slowest, 1.5)
            for gap in (-1.5, 1, 3.5)
        ]
        point, best = min(((p, self._tried(p, [])) for p in grid), key=lambda pair: pair[1].cost)
        point, best = self._improved(point, best, np.diag([1.0, 1.5, 0.5]))
        # A needless second lag and instants that come too early can make up for one another.
        point = np.array([point[0], _NO_LAG, 0.0])
        single = self._improved(point, self._tried(point, []), np.eye(1, 3) * 0.75)[1]
        return single if single.cost < best.cost + _LAG_COST else best

    def _tried(self, point: Floats, guess: list[int]) -> Answer:
        return self.answer(Shape(_two_lags(*point), _TRIAL_COLOUR), guess)

    def _improved(self, point: Floats, best: Answer, moves: Floats) -> tuple[Floats, Answer]:
        for size in (0.8, 0.8, 0.4, 0.2):
            for move in size * moves:
                for moved in (point + move, point - move):
                    if moved[0] > self.slowest + 0.5 or moved[2] < 0:
                        continue
                    if (answer := self._tried(moved, best.found)).cost < best.cost:
                        point, best = moved, answer
                        break
        return point, best


def without_echoes(found: list[int], fixed: list[int], reach: int = ECHO) -> list[int]:
    """A response that the shape cannot draw shows as a second switch close to the true one."""
    apart = [b for a, b in pairwise([-CHUNK, *found]) if b - a > reach]
    return [at for at in apart if all(abs(at - other) > reach for other in fixed)]


def _cost(answer: Answer) -> float:
    return answer.cost


def _two_lags(log2_slow: float, log2_fast: float, prompt_share: float) -> Floats:
    """Two lags in series, which ring if "fast" is the slower. A share passes five times sooner."""
    slow = math.exp(-(2**-log2_slow))
    if log2_fast > log2_slow:
        angle = min((log2_fast - log2_slow) * 2**-log2_slow, 1.5)
        a = np.array([2 * slow * math.cos(angle), -(slow**2)])
    else:
        fast = math.exp(-(2**-log2_fast))
        a = np.array([slow + fast, -slow * fast])
    impulse = np.eye(1, CHUNK)[0]
    prompt = slow**5
    passed = all_pole_filter(np.array([prompt]), impulse - slow * np.roll(impulse, 1))
    mixed = (1 - prompt_share) * impulse + prompt_share * passed * (1 - prompt) / (1 - slow)
    return all_pole_filter(a, (1 - a.sum()) * mixed)


def _whitened(values: Floats, colour: float) -> Floats:
    whitened = values.copy()
    whitened[..., 1:] -= colour * values[..., :-1]
    return whitened


def _correlation(values: Floats) -> float:
    return float(values[1:] @ values[:-1]) / max(float(values @ values), 1e-300)
