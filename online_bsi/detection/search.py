"""Finds the switches of a whole record, starting from no model at all."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inference.fitter import ROUTINE
from ..inference.record import whole_record
from ..learning import Fit, Learner
from ..linalg import Floats
from ..options import Options
from ..reporting.publish import Frame
from ..reporting.report import report_on
from .abrupt import SETTLED_SHARE, Texture, abrupt_switches
from .question import CHUNK, Question, in_chunks
from .sluggish import ECHO, Answer, Sluggish, without_echoes

_LEADS = (1, 2, 3, 4, 6, 9)  # samples
_LONGEST_ASSUMED_LEAD = 4
_SILENT_TAP = 2.0  # nats


@dataclass(frozen=True)
class Found:
    switches: list[int]
    abrupt: bool = False
    least_step: float = 0.0  # a switch that a fit then finds smaller was only a transient


def find_switches(y: Floats, options: Options, progress: Callable[[float], None]) -> Found:
    whole = Question(y, 0, [], 1)
    texture = Texture().extended(y[~np.isnan(y)], keep=len(y))
    if texture.abrupt:
        least = max(texture.material_step, options.min_step)
        switches = in_chunks(whole, lambda part: abrupt_switches(part, least), progress)
        return Found(switches, True, least * SETTLED_SHARE)

    # The response is learned where the signal moves most, and then serves for all of it.
    excerpt = _liveliest(whole)
    answer = _learn_shape(Sluggish(excerpt, options.min_step, texture.spread), options)
    switches, lead = answer.found, _hidden_lead(excerpt, answer, options)
    if len(excerpt.y) < len(y):
        switches = in_chunks(
            whole,
            lambda part: (
                Sluggish(part, options.min_step, texture.spread).answer(answer.shape, []).found
            ),
            progress,
        )
    # A level far briefer than the response is a jolt to the sensor, passed off as a huge input.
    switches = without_echoes(switches, [], min(answer.shape.duration // 30, ECHO))
    return Found([at - lead for at in switches if at > lead])


def _liveliest(question: Question) -> Question:
    """The chunk in which the signal travels furthest, a gap's straight line aside."""
    if len(question.y) <= CHUNK:
        return question
    block = CHUNK // 20
    y, weights = (v[: len(v) // block * block].reshape(-1, block) for v in question.filled())
    present = weights.mean(axis=1)[1:]
    moves = (np.abs(np.diff(np.median(y, axis=1))) + 1e-300) * present
    start = block * int(np.convolve(moves, np.ones(19), "valid").argmax())
    return question.part(start, start + CHUNK, start + 1, [])


def _fit(question: Question, switches: list[int], options: Options) -> Fit:
    instants = [at - question.first for at in switches]
    record = whole_record(question.y, instants, options.n, options.at_rest and not question.first)
    return Learner(record, "auto", ROUTINE).cold()


def _learn_shape(sluggish: Sluggish, options: Options) -> Answer:
    """First among two-lag responses, and then with EM's own response as a rival."""
    answer = sluggish.best([], [], search=True)
    if answer.found:
        thinned = without_echoes(answer.found, [])
        fit = _fit(sluggish.question, thinned, options)
        response = report_on(fit, Frame())[1].response
        if response.normalization == "gain" and response.shows:
            return sluggish.best([answer.shape.g, response.g], thinned, search=False)
    return answer


def _hidden_lead(question: Question, answer: Answer, options: Options) -> int:
    """By how many samples the switches came earlier: a response may start too gently to see."""
    if not answer.found:
        return 0
    size = np.abs(answer.shape.g)
    rise = int(np.argmax(size >= 0.7 * size.max()))
    leads = [0, *(k for k in _LEADS if k <= rise + 1 and answer.found[0] - k > question.first)]
    merits = {k: _fit(question, [at - k for at in answer.found], options).objective for k in leads}
    best = max(merits, key=merits.__getitem__)
    # No data can rule out a dead time, and the kernel charges for each silent tap. A real system
    # that rises this slowly usually has one, of about a quarter of the rise.
    usual = [k for k in leads if k <= min(math.ceil(rise / 4), _LONGEST_ASSUMED_LEAD)]
    return max([best, *(k for k in usual if merits[k] > merits[best] - _SILENT_TAP * k)])
