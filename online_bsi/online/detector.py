"""Finds a stream's switches as its samples arrive, and revises them until they are final."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..detection.abrupt import BLOCK, SETTLED_SHARE, Texture, abrupt_switches
from ..detection.question import CHUNK, Question
from ..detection.segmentation import SHORTEST_LEVEL
from ..detection.sluggish import ECHO, Shape, Sluggish, without_echoes
from ..estimate import Estimate
from .events import event_delay
from .window import Window

_FORGETTING, _ALARM = 0.8, 6.0  # the running sum's standard deviation is 1.67
_CONTEXT = 200  # samples before those that may still change
_LIVELY = 0.3  # of the spread: a quieter stretch must not replace what is known of the shape
_FEW_SWITCHES = 4
_ANOTHER_SHAPE = 2  # times as long
_SHORTEST_SEARCH_GAP = 24  # samples


@dataclass
class Detector:
    found: list[int] = field(default_factory=list)  # the window's switches that nobody marked
    texture: Texture = field(default_factory=Texture)
    textured_until: int = 0
    abrupt: bool = True
    shape: Shape | None = None
    drift: float = 0.0  # a running sum of the tracker's surprises
    reviewed_at: int = 0
    review_at: int = 0
    searched_at: int = 0
    search_gap: int = _SHORTEST_SEARCH_GAP

    def is_alarmed_by(self, surprise: float) -> bool:
        """Brings the next review forward, if the samples keep straying from their prediction."""
        self.drift = _FORGETTING * self.drift + surprise
        if -_ALARM < self.drift < _ALARM:
            return False
        self.review_at = min(self.review_at, self.reviewed_at + SHORTEST_LEVEL * (1 + self.abrupt))
        return True

    def review(
        self, window: Window, open_: list[int], min_step: float, estimate: Estimate | None = None
    ) -> list[int]:
        """The instants that should replace `open_`. An `estimate` revises the shape too."""
        end, delay = window.end, event_delay(window)
        self.found = [at for at in self.found if at > window.first]
        texture = self._texture(window)
        self.abrupt = texture.abrupt
        length = delay + _CONTEXT
        if not self.abrupt:
            length = min(length + 8 * self.shape.duration, CHUNK) if self.shape else CHUNK
        first = max(end - length, window.first)
        fixed = [at for at in window.switches_between(first, end) if at not in open_]
        question = Question(window.between(first, end), first, fixed, end - delay)
        if not question.answerable:
            found = open_
        elif self.abrupt:
            found = abrupt_switches(question, max(texture.material_step, min_step))
        else:
            found = self._sluggish_switches(question, open_, min_step, estimate, window)

        age = end - found[-1] if found else delay
        self.reviewed_at, self.drift = end, 0.0
        self.review_at = end + max(min(age, delay // 3), SHORTEST_LEVEL)
        return found

    def least_settled_step(self, min_step: float) -> float:
        return self.abrupt * SETTLED_SHARE * max(self.texture.material_step, min_step)

    def _texture(self, window: Window) -> Texture:
        """Of all whole blocks, which are kept, and of the samples since."""
        start = max(self.textured_until, window.first)
        while window.end - start >= BLOCK + 5:
            self.texture = self._extended(window, start, start + BLOCK)
            start += BLOCK
        self.textured_until = start
        return self._extended(window, start, window.end)

    def _extended(self, window: Window, start: int, end: int) -> Texture:
        y = window.between(max(start - 5, window.first), end)
        present = ~np.isnan(y)
        seen = np.count_nonzero(present[: len(y) - (end - start)])
        return self.texture.extended(y[present], int(seen))

    def _sluggish_switches(
        self,
        question: Question,
        guess: list[int],
        min_step: float,
        estimate: Estimate | None,
        window: Window,
    ) -> list[int]:
        guess = without_echoes([at for at in guess if at < window.end - 2], question.fixed)
        known = len(window.switches_between(window.first, window.end)) + len(window.memory.y)
        learning = known < _FEW_SWITCHES and guess
        gap = _SHORTEST_SEARCH_GAP if learning else self.search_gap
        search = self.shape is None or (
            estimate is not None and window.end - self.searched_at >= gap
        )
        spread = self.texture.spread
        lively = np.nanmax(question.y) - np.nanmin(question.y) >= _LIVELY * spread
        revise = search or learning or (estimate and (question.fixed or guess))
        if self.shape is None or (revise and lively):
            rivals = [self.shape.g] if self.shape else []
            if estimate and estimate.normalization == "gain" and estimate.settling_time > ECHO // 4:
                rivals.append(estimate.g[:CHUNK].copy())
            # Final instants found under an earlier shape must not hold the next one to it.
            given = [at for at in question.fixed if at not in self.found]
            free = replace(question, fixed=given, earliest=question.first + 1)
            start = without_echoes(sorted({*question.fixed, *guess} - {*given}), given)
            best = Sluggish(free, min_step, spread).best(rivals, start, search)
            if search and self.shape and best.shape.duration > _ANOTHER_SHAPE * self.shape.duration:
                # A final instant cannot move, so the samples around the wrong ones must go.
                final = [at for at in question.fixed if at in self.found]
                sound = _first_sound_index(final, best.found, question.earliest)
                if sound > window.first:
                    window.disown(sound)
                    question = question.part(sound, question.end, question.earliest, [])
            self.shape = best.shape
        found = Sluggish(question, min_step, spread).answer(self.shape, guess, live=True).found
        if search and lively:
            self.searched_at = window.end
            self.search_gap = min(2 * self.search_gap, 8 * window.size) if not learning else 4 * gap
        return without_echoes(found, question.fixed)


def _first_sound_index(final: list[int], better: list[int], earliest: int) -> int:
    """Just after the last instant before `earliest` that only one of the two lists has."""
    disputed = [
        at
        for ours, theirs in ((final, better), (better, final))
        for at in ours
        if at < earliest - ECHO and all(abs(at - other) > ECHO for other in theirs)
    ]
    return max(disputed, default=-1) + 1
