"""When to refit, and when a fresh start competes. Counted in samples, and decided by the data."""

from bisect import bisect_left
from dataclasses import dataclass

from .record import FEWEST_SAMPLES
from .window import Window

_FEW_SWITCHES = 6  # below this, each new one can change the picture
_SHORTEST_INTERVAL = 8
_LONGEST_CHALLENGE_GAP = 64  # refits


@dataclass
class Schedule:
    last: int = 0  # the sample count at the latest attempt
    fitted: bool = False
    known: int = 0  # switches in the latest fit
    sure: bool = False  # it was "ok"
    outdated: bool = False  # a switch has since been marked in the part that it covered
    challenge_gap: int = 1
    until_challenge: int = 0

    def next_refit(self, window: Window) -> int:
        """The sample count at which a refit is due. It may have passed."""
        switches, last, n = window.switches, self.last, window.n
        seen = bisect_left(switches, last)
        earliest = window.origin + FEWEST_SAMPLES + (window.lead if window.origin else 0)
        if self.outdated:
            return max(last + _SHORTEST_INTERVAL, earliest)

        # On a grid, so that the times of refits do not depend on when a switch was marked.
        interval = max(window.size // 4, _SHORTEST_INTERVAL)
        worthwhile = (last - window.origin) // (2 if self.sure else 4)
        while interval > max(worthwhile, 2 * n):
            interval //= 2
        due = (last // interval + 1) * interval

        few = self.known < _FEW_SWITCHES
        news = 1 if few else self.known // (2 if self.sure else 4)
        if seen + news <= len(switches):
            due = min(due, switches[seen + news - 1] + max(n // 4, _SHORTEST_INTERVAL))
        if few and seen and (age := last - switches[seen - 1]) < (n if self.sure else 4 * n):
            due = min(due, last + max(age, _SHORTEST_INTERVAL))
        return max(due, earliest, last + _SHORTEST_INTERVAL // 2)

    def record_challenge(self, won: bool) -> None:
        """Challenges that keep losing come more and more seldom."""
        growth = 4 if self.sure else 2
        longest = _LONGEST_CHALLENGE_GAP if self.sure else _LONGEST_CHALLENGE_GAP // 4
        self.challenge_gap = 2 if won else min(self.challenge_gap * growth, longest)
        self.until_challenge = self.challenge_gap
