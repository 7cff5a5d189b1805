"""What the page shows. The daemon's thread writes it and builds every answer about a stream."""

import math
import queue
import socket
import time
from array import array
from collections import defaultdict, deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
import numpy as np

from ..daemon.hub import Hub
from ..streams.bodies import (
    KINDS,
    HealthBody,
    LevelBody,
    News,
    OverviewBody,
    PartsBody,
    encode,
    natural_order,
)
from .parts_history import PartsHistory

HISTORY, NEWS, TREND = 1200, 50, 40  # levels; items of each kind; seconds
_COLUMNS = ("i", "t", "y", "level", "level_std")


@dataclass
class _Past:
    rows: "array[float]" = field(default_factory=lambda: array("d"))
    news: dict[str, deque[News]] = field(
        default_factory=lambda: {kind: deque(maxlen=NEWS) for kind in ("event", "change", "run")}
    )
    trend: tuple[float | None, ...] = ()
    level: LevelBody | None = None
    parts: PartsHistory | None = None


class Board:
    """An outlet of the hub. It is a source too, so that the loop takes up the page's questions."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._pasts: defaultdict[str, _Past] = defaultdict(_Past)
        self._questions: queue.SimpleQueue[tuple[str, Future[bytes | None]]] = queue.SimpleQueue()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self.pollable = self._bell.fileno()
        self.turned = time.monotonic()
        # These four are replaced whole, so another thread may read them.
        self.health, self.overview = hub.health(), OverviewBody([])
        self.trends: dict[str, tuple[float | None, ...]] = {}
        self.parts: list[PartsBody] = []
        self.send_health(self.health)
        hub.outlets.append(self)

    def close(self) -> None:
        self._bell.close()
        self._ringer.close()

    def ask(self, name: str) -> Future[bytes | None]:
        """From any thread: the JSON of one stream, or None if there is no such stream."""
        self._questions.put((name, answer := Future[bytes | None]()))
        with suppress(OSError):  # full, and so already ringing; or closed
            self._ringer.send(b"\0")
        return answer

    def read(self) -> bool:
        """One question at most, so that the samples come first."""
        self.turned = time.monotonic()
        with suppress(BlockingIOError):
            self._bell.recv(1)
            name, answer = self._questions.get_nowait()
            if answer.set_running_or_notify_cancel():
                answer.set_result(self._detail(name))
        return False

    def send_level(self, body: LevelBody) -> None:
        past, member = self._pasts[body.stream], self._hub.members.get(body.stream)
        past.level = body
        if member and body.status != "stale":
            if past.rows and body.i <= past.rows[-len(_COLUMNS)]:  # the producer counts afresh
                past = self._pasts[body.stream] = _Past(level=body)
            row = (body.i, body.t, member.stream.last_value, body.level, body.level_std)
            past.rows.extend(math.nan if value is None else value for value in row)
            if len(past.rows) > (HISTORY + 64) * len(row):
                del past.rows[: -HISTORY * len(row)]

    def send_news(self, body: News) -> None:
        self._pasts[body.stream].news[KINDS[type(body)]].append(body)

    def send_parts(self, body: PartsBody) -> None:
        past, member = self._pasts[body.stream], self._hub.members.get(body.stream)
        past.parts = past.parts or PartsHistory()
        past.parts.add(body, member.stream.timeline.period if member else None)

    def offer_estimate(self, name: str) -> None:
        pass

    def forget(self, name: str, for_good: bool) -> None:
        self._pasts.pop(name, None)

    def send_health(self, body: HealthBody) -> None:
        overview = self._hub.overview()
        overview.rows.sort(key=lambda row: natural_order(row.stream))
        for gone in self._pasts.keys() - {row.stream for row in overview.rows}:
            del self._pasts[gone]
        for row in overview.rows:
            past = self._pasts[row.stream]
            past.trend = (*past.trend[1 - TREND :], None if row.status == "stale" else row.level)
        self.health, self.overview = body, overview
        self.trends = {name: past.trend for name, past in self._pasts.items()}
        members = self._hub.members.values()
        self.parts = [parts for member in members if (parts := member.stream.parts())]

    def _detail(self, name: str) -> bytes | None:
        member = self._hub.members.get(name)
        if member is None and name not in self._pasts:
            return None
        past, estimate = self._pasts[name], self._hub.estimate(name)
        columns = np.array(past.rows).reshape(-1, len(_COLUMNS))[-HISTORY:].T
        level = past.level or (member.stream.level() if member and member.stream.started else None)
        parts = member.stream.parts() if member else None
        return encode(
            {
                "v": 1,
                "stream": name,
                "unit": member and member.stream.unit,
                "level": level,
                "reason": member.stream.model.reason if member else "",
                "known": member.stream.model.known_values if member else {},
                "estimate": estimate and msgspec.Raw(estimate),
                "period": member and member.stream.timeline.period,
                "parts": parts,
                "parts_history": parts and (past.parts or PartsHistory()).columns(parts),
                "history": dict(zip(_COLUMNS, [columns[0].astype(int), *columns[1:]], strict=True)),
                **{f"{kind}s": list(items) for kind, items in past.news.items()},
            }
        )
