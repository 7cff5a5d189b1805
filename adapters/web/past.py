"""All that the page remembers of one stream."""

from typing import Any, TypeVar

import msgspec

from ..streams.bodies import ChangeBody, EventBody, LevelBody, News, PartsBody, RunBody
from .bins import LONG_BINS, long_place
from .parts_history import DAY_BINS, PartsHistory, day_place
from .signal_history import LongHistory, RecentHistory

_NEWS = 50  # items of each kind
_N = TypeVar("_N", EventBody, ChangeBody, RunBody)


class Past(msgspec.Struct):
    """It is stored field by field, so a new field needs a default."""

    recent: RecentHistory = msgspec.field(default_factory=RecentHistory)
    long: LongHistory = msgspec.field(default_factory=LongHistory)
    parts: PartsHistory = msgspec.field(default_factory=lambda: PartsHistory(DAY_BINS))
    long_parts: PartsHistory = msgspec.field(default_factory=lambda: PartsHistory(LONG_BINS))
    events: list[EventBody] = []
    changes: list[ChangeBody] = []
    runs: list[RunBody] = []

    def add_level(self, body: LevelBody, reading: float, period: float | None) -> None:
        if body.i <= self.recent.last_index:  # The producer counts afresh.
            self.recent = RecentHistory()
            self.events = _before(self.events, body.t)
            self.changes = _before(self.changes, body.t)
            self.runs = _before(self.runs, body.t)
        self.recent.add(body, reading)
        self.long.add(long_place(body, period), reading, body.level)

    def add_parts(self, body: PartsBody, period: float | None) -> None:
        if body.i == self.recent.last_index:  # Only the totals are new.
            return
        self.parts.add(body, day_place(body, period))
        self.long_parts.add(body, long_place(body, period))

    def add_news(self, body: News) -> None:
        if isinstance(body, EventBody):
            self.events = [*self.events, body][-_NEWS:]
        elif isinstance(body, ChangeBody):
            self.changes = [*self.changes, body][-_NEWS:]
        else:
            self.runs = [*self.runs, body][-_NEWS:]

    def after_reset(self) -> "Past":
        """Returns what still holds under a new model, which is the long histories."""
        return Past(long=self.long, long_parts=self.long_parts)

    def fields(self, parts: PartsBody | None) -> dict[str, Any]:
        """Returns its share of the stream's JSON. A meter's latest `parts` name its loads."""
        return {
            "history": self.recent.columns(),
            "long_history": self.long.columns(),
            "parts_history": parts and self.parts.columns(parts),
            "long_parts_history": parts and self.long_parts.long_columns(parts),
            "events": self.events,
            "changes": self.changes,
            "runs": self.runs,
        }


def _before(news: list[_N], t: float | None) -> list[_N]:
    """Returns the items that are known to be earlier than `t`."""
    return [each for each in news if t is not None and each.t is not None and each.t < t]
