"""What the page shows. The daemon's thread writes it and builds every answer about a stream."""

import queue
import socket
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import msgspec

from online_bsi import Estimate
from online_bsi.linalg import Floats

from ..daemon.hub import Hub
from ..daemon.roster import Member
from ..streams.bodies import (
    HealthBody,
    LevelBody,
    News,
    OverviewBody,
    OverviewRow,
    PartsBody,
    encode,
    natural_order,
)
from .archive import Archive
from .outlook import forecast, settles

_TREND = 40  # seconds
_GLANCE = 60  # messages


class Glance(msgspec.Struct):
    """What the list shows of a stream, beyond its row of the overview."""

    readings: Floats
    unit: str | None
    settles: bool


class Board:
    """An outlet of the hub. It is a source too, so that the loop takes up the page's questions."""

    def __init__(self, hub: Hub, archive: Archive) -> None:
        self._hub, self._archive = hub, archive
        self._levels: dict[str, LevelBody] = {}
        self._rows: dict[str, OverviewRow] = {}
        self._questions: queue.SimpleQueue[tuple[str, Future[bytes | None]]] = queue.SimpleQueue()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self.pollable = self._bell.fileno()
        self.turned = time.monotonic()
        # These are replaced whole, so another thread may read them.
        self.health, self.overview = hub.health(), OverviewBody([])
        self.trends: dict[str, tuple[float | None, ...]] = {}
        self.glances: dict[str, Glance] = {}
        self.parts: list[PartsBody] = []
        self.timed_estimates: list[tuple[str, Estimate, float]] = []  # with each stream's period
        self.send_health(self.health)
        hub.outlets.append(self)

    def close(self) -> None:
        self._bell.close()
        self._ringer.close()
        self._archive.close()

    def ask(self, name: str) -> Future[bytes | None]:
        """From any thread: the JSON of one stream, or None if there is no such stream."""
        self._questions.put((name, answer := Future[bytes | None]()))
        with suppress(OSError):  # full, and so already ringing; or closed
            self._ringer.send(b"\0")
        return answer

    def read(self) -> bool:
        """One question at most, so that the samples come first."""
        self.turned = time.monotonic()
        self._archive.save_next()
        with suppress(BlockingIOError):
            self._bell.recv(1)
            name, answer = self._questions.get_nowait()
            if answer.set_running_or_notify_cancel():
                answer.set_result(self._detail(name))
        return False

    def send_level(self, body: LevelBody) -> None:
        self._levels[body.stream] = body
        if (member := self._hub.members.get(body.stream)) and body.status != "stale":
            stream = member.stream
            past = self._archive.edit(body.stream)
            past.add_level(body, stream.last_value, stream.timeline.period)

    def send_news(self, body: News) -> None:
        self._archive.edit(body.stream).add_news(body)

    def send_parts(self, body: PartsBody) -> None:
        if member := self._hub.members.get(body.stream):
            self._archive.edit(body.stream).add_parts(body, member.stream.timeline.period)

    def offer_estimate(self, name: str) -> None:
        pass

    def forget(self, name: str, for_good: bool) -> None:
        self._levels.pop(name, None)
        if for_good:
            self._rows.pop(name, None)
            self._archive.remove(name)
        else:
            self._archive.reset(name)

    def send_health(self, body: HealthBody) -> None:
        overview, members = self._hub.overview(), self._hub.members
        overview.rows.sort(key=lambda row: natural_order(row.stream))
        self._rows = {row.stream: row for row in overview.rows}
        self._levels = {name: level for name, level in self._levels.items() if name in self._rows}
        self._archive.keep_only(self._rows.keys())
        self.trends = {row.stream: self._trend(row) for row in overview.rows}
        self.glances = {name: self._glance(members[name]) for name in self._rows.keys() & members}
        streams = [member.stream for member in members.values()]
        self.parts = [parts for stream in streams if (parts := stream.parts())]
        self.timed_estimates = [
            (stream.name, estimate, period)
            for stream in streams
            if (period := stream.timeline.period) and (estimate := stream.model.estimate)
        ]
        self.health, self.overview = body, overview

    def _trend(self, row: OverviewRow) -> tuple[float | None, ...]:
        earlier = self.trends.get(row.stream, ())[1 - _TREND :]
        return (*earlier, None if row.status == "stale" else row.level)

    def _glance(self, member: Member) -> Glance:
        stream = member.stream
        readings = self._archive.read(stream.name).recent.readings(_GLANCE)
        return Glance(readings, stream.unit, settles(stream.model))

    def _detail(self, name: str) -> bytes | None:
        member, row = self._hub.members.get(name), self._rows.get(name)
        if member is None and row is None:
            return None
        stream, estimate = member and member.stream, self._hub.estimate(name)
        level = self._levels.get(name) or (stream.level() if stream and stream.started else None)
        parts = stream.parts() if stream else None
        return encode(
            {
                "v": 1,
                "stream": name,
                "row": row,
                "level": level,
                "estimate": estimate and msgspec.Raw(estimate),
                "parts": parts,
                **_description(member),
                **self._archive.read(name).fields(parts),
            }
        )


def _description(member: Member | None) -> dict[str, Any]:
    if member is None:
        return {"unit": None, "period": None, "reason": "", "known": {}}
    model = member.stream.model
    return {
        "unit": member.stream.unit,
        "period": member.stream.timeline.period,
        "reason": model.reason,
        "known": model.known_values,
        "known_units": {name: each.unit for name, each in member.settings.input_sources.items()},
        "settles": settles(model),
        "forecast": forecast(model),
    }
