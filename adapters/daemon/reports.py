"""What the daemon says of a stream as it stands, and where it says it."""

from typing import Protocol

from ..streams.bodies import HealthBody, LevelBody, News, OverviewRow, PartsBody
from .roster import Member

_NEVER_HEARD = "nothing has been heard from it"


class Outlet(Protocol):
    def send_level(self, body: LevelBody) -> None: ...

    def send_parts(self, body: PartsBody) -> None: ...

    def send_news(self, body: News) -> None: ...

    def send_health(self, body: HealthBody) -> None: ...

    def offer_estimate(self, name: str) -> None:
        """There is a new one, which `Hub.estimate` builds if anybody listens."""

    def forget(self, name: str, for_good: bool) -> None:
        """The stream was reset, or removed for good: what is kept of it no longer holds."""


def level_of(member: Member) -> LevelBody:
    level = member.stream.level()
    if member.stale:
        level.status = "stale"
    return level


def unheard_level(name: str) -> LevelBody:
    return LevelBody(name, -1, None, None, None, None, "stale", None)


def unheard_row(name: str, age: float) -> OverviewRow:
    return OverviewRow(name, -1, None, None, "stale", 0, 0, 0, _NEVER_HEARD, age)


def refused_row(name: str, cause: str, count: int) -> OverviewRow:
    return OverviewRow(
        name, -1, None, None, "refused", 0, 0, count, f"every message is refused: {cause}"
    )


def row_of(member: Member, now: float) -> OverviewRow:
    stream, model, timeline = member.stream, member.stream.model, member.stream.timeline
    return OverviewRow(
        stream.name,
        stream.level().i if stream.started else timeline.next - 1,
        model.level,
        model.level_std,
        "stale" if member.stale else model.status,
        stream.missing,
        timeline.repeats + timeline.strays,
        member.refused,
        "it has fallen silent" if member.stale else model.reason,
        round(now - member.heard, 1),
        member.events,
        member.last_step,
        len(stream.backlog) + bool(stream.spans),
        model.problem,
        stream.extrapolated,
    )
