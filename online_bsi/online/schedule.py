"""When to refit, and when a fresh start competes. Counted in samples, and decided by the data."""

from bisect import bisect_left
from dataclasses import dataclass

from ..inference.record import FEWEST_SAMPLES
from .window import Window

_FEW_SWITCHES = 4  # below this, each new one can change the picture
SHORTEST_INTERVAL = 8
_LONGEST_CHALLENGE_GAP = 16  # refits


@dataclass
class Schedule:
    last: int = 0  # the sample count at the latest attempt
    known: int = 0  # switches in the latest fit
    sure: bool = False  # it was "ok", and left a white residual
    calm: bool = False  # its response was within the doubt of the one before, and still fits
    outdated: bool = False  # a switch has since been marked in the part that it covered
    challenges: int = 0
    challenge_gap: int = 1
    until_challenge: int = 0
    challenged_time: float = 0.0  # the log time constant, at the last fresh start

    def next_refit(self, window: Window, watched: bool) -> int:
        """The sample count at which a refit is due. It may have passed.

        A calm stream can wait longer if it is `watched` for changes.
        """
        switches, last, n = window.switches, self.last, window.n
        seen, age = bisect_left(switches, last), last - window.origin
        earliest = window.origin + FEWEST_SAMPLES + (window.lead if window.origin else 0)
        if self.outdated:
            return max(last + SHORTEST_INTERVAL, earliest)

        # On a grid, so that the times of refits do not depend on when a switch was marked.
        interval = max(window.size // 4, SHORTEST_INTERVAL)
        if self.calm and age >= 3 * window.size:
            interval *= 4 if watched and self.sure else 2
        while interval > max(age if self.sure else age // 2, 5 * n // 2):
            interval //= 2
        regular = due = (last // interval + 1) * interval

        few = self.known < _FEW_SWITCHES
        news = 1 if few else self.known if self.sure else self.known // 4
        if seen + news <= len(switches):
            wait = n // 2 if self.sure else n // 4
            due = min(due, switches[seen + news - 1] + max(wait, SHORTEST_INTERVAL))
        if self.known < (2 if self.sure else 2 * _FEW_SWITCHES) and seen:
            shown = last - switches[seen - 1]  # of the latest switch's response
            if shown < (n if self.sure else 4 * n):
                due = min(due, last + max(2 * shown, SHORTEST_INTERVAL))
        # The record must grow by a share of itself, so that refits cost in proportion to it.
        growth = min(age, window.size) // (8 if self.known < 2 * _FEW_SWITCHES else 4)
        due = max(due, last + growth)
        if due + (0 if few else min(interval // 2, growth)) >= regular:
            due = regular
        return max(due, earliest, last + SHORTEST_INTERVAL // 2)

    def record_challenge(self, won: bool) -> None:
        """Challenges that keep losing come more and more seldom."""
        self.challenges += 1
        self.challenge_gap = 2 if won else min(2 * self.challenge_gap, _LONGEST_CHALLENGE_GAP)
        self.until_challenge = self.challenge_gap
