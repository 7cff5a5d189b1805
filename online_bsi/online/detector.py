"""Finds a stream's switches as its samples arrive, and revises them until they are final.

The tracker's beam follows the input under the lookout. Where it has switched, a review reads the
instants off the best path through the latest samples.
"""

from dataclasses import dataclass, field

import numpy as np

from ..detection.instants import SAME_SWITCH, Question, distance
from ..detection.lookout import Audition, Response
from ..detection.texture import BLOCK, Texture
from ..inference.record import Record
from ..reporting.system import System
from ..statespace.model import RESTART
from .events import event_delay
from .window import Window

_CONTEXT, _MOST_CONTEXT = 150, 1000  # samples before those that may still change
_AUDITION, _SHORT = 1200, 400  # samples; on a short record, every choice is a full one
_FEW_CHOICES = 12
_FULL_EVERY = 3  # choices; the others try only the neighbours of the lookout in use
_LONGEST_CHOICE_GAP = 16  # refits
_FEW_SWITCHES, _YOUTH = 4, 3000  # until a stream is past both, each refit chooses anew
_ANOTHER_RESPONSE = 2.5  # times as slow, or as quick
_SAME_SLOW_SWITCH = 10  # samples


@dataclass
class Detector:
    found: list[int] = field(default_factory=list)  # the window's switches that nobody marked
    texture: Texture = field(default_factory=Texture)
    textured_until: int = 0
    response: Response | None = None  # the lookout's
    rival: Response | None = None  # the last fit's
    chosen_at: int = 0
    choice_gap: int = 1
    until_choice: int = 0
    review_at: int = 0
    choices: int = 0

    def given(self, window: Window) -> list[int]:
        found = set(self.found)
        return [at for at in window.switches_between(window.first, window.end) if at not in found]

    def is_due_a_choice(self, latest_switch: int, window: Window) -> bool:
        """Counts a refit, if the last choice may not have seen all that there is to see."""
        news = latest_switch + 4 * window.n > self.chosen_at or not self.texture_now(window).abrupt
        self.until_choice -= news
        return news and self.until_choice <= 0

    def is_untried(self, pending: list[int], window: Window) -> bool:
        """Is a young, slow lookout about to make final a switch that came after it was chosen?"""
        soon = window.end - event_delay(window) // 2
        ripening = any(
            self.chosen_at < at + SAME_SWITCH <= soon for at in pending if at in self.found
        )
        return ripening and self.choices < _FEW_CHOICES and not self.texture_now(window).abrupt

    def auditioned(self, window: Window) -> bool:
        """At this very sample, and for a slow lookout or among several."""
        return self.chosen_at == window.end and not self.texture_now(window).abrupt

    def choose(self, record: Record, window: Window) -> tuple[System, bool]:
        """The lookout for the memory and the window, and whether it is quite unlike the last."""
        marks = np.zeros(len(record.y), np.int64)
        marks[np.array(self.given(window), np.int64) - window.end] = 1
        marks[list(record.joints)] = RESTART | 1
        audition, abrupt = (
            Audition(record.y, marks, _AUDITION, live=True),
            self.texture_now(window).abrupt,
        )
        self.choices += 1
        full = len(record.y) < _SHORT or self.choices % _FULL_EVERY == 0
        if abrupt or full or not (self.response and self.response.time):
            lookout = audition.best(abrupt, self.response, self.rival)
        else:
            lookout = audition.nearby(
                self.response, self.rival, self.choices - self.choices // _FULL_EVERY
            )
        old, new = (each.time + 0.1 if each else 0.1 for each in (self.response, lookout.response))
        unlike = max(old / new, new / old) > _ANOTHER_RESPONSE
        unsure = (
            window.end - window.origin < _YOUTH
            or unlike
            or record.subspace.band.size <= _FEW_SWITCHES
        )
        self.choice_gap = 1 if unsure else min(2 * self.choice_gap, _LONGEST_CHOICE_GAP)
        self.response, self.chosen_at, self.until_choice = (
            lookout.response,
            window.end,
            self.choice_gap,
        )
        return lookout.system, unlike

    def note_samples(self, window: Window) -> None:
        """Take in the whole blocks, and set the time of the next review."""
        start = max(self.textured_until, window.first)
        while window.end - start >= BLOCK + 5:
            self.texture = self._extended(window, start, start + BLOCK)
            start += BLOCK
        self.textured_until = start
        self.found = [at for at in self.found if at > window.first]
        interval = max(event_delay(window) // 3, SAME_SWITCH)
        self.review_at = (window.end // interval + 1) * interval

    def _extended(self, window: Window, start: int, end: int) -> Texture:
        y = window.between(max(start - 5, window.first), end)
        present = ~np.isnan(y)
        seen = np.count_nonzero(present[: len(y) - (end - start)])
        return self.texture.extended(y[present], int(seen))

    def texture_now(self, window: Window) -> Texture:
        return self._extended(window, max(self.textured_until, window.first), window.end)

    def is_belied(self, window: Window) -> bool:
        """Has the signal turned out to be abrupt, under a slow lookout?"""
        return bool(self.response and self.response.time and self.texture_now(window).abrupt)

    def _asked(
        self, window: Window, first: int, fixed: list[int], system: System, min_step: float
    ) -> list[int]:
        y = window.between(first, window.end)
        if np.count_nonzero(~np.isnan(y)) <= 2 * SAME_SWITCH:
            return []
        question = Question(
            y, [at - first for at in fixed], min_step, self.texture_now(window), event_delay(window)
        )
        return [first + at for at in question.answer(system)]

    def review(
        self, window: Window, open_: list[int], system: System, min_step: float
    ) -> list[int]:
        """The instants that should replace `open_`."""
        time, delay = self.response.time if self.response else 0.0, event_delay(window)
        earliest = max(window.end - delay, window.first + 1)
        first = max(earliest - min(_CONTEXT + int(4 * time), _MOST_CONTEXT), window.first)
        fixed = [at for at in window.switches_between(first, window.end) if at not in open_]
        found = self._asked(window, first, fixed, system, min_step)
        new = [at for at in found if at >= earliest]
        # A weak step may show too late for its own instant. It gets the earliest that is left.
        if time and any(earliest - delay < at < earliest for at in found):
            new = [earliest] * (distance(earliest, sorted(fixed + new)) > _SAME_SLOW_SWITCH) + new
        return new

    def second_thoughts(
        self, window: Window, final: list[int], system: System, min_step: float
    ) -> list[int]:
        """What should stand for the `final` switches in the fits, under another lookout."""
        found = self._asked(window, window.first, self.given(window), system, min_step)
        kept = [at for at in final if distance(at, found) <= _SAME_SLOW_SWITCH]
        old = (at for at in found if at <= window.end - event_delay(window) - _SAME_SLOW_SWITCH)
        return sorted(kept + [at for at in old if distance(at, kept) > _SAME_SLOW_SWITCH])
