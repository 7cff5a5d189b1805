"""What `watch` draws, from the daemon's `health/` and `overview/` topics."""

import time
from collections import deque

import msgspec
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from ..files.options import count, duration
from ..streams.bodies import HealthBody, OverviewBody, OverviewRow, encode, natural_order
from ..text import printable
from .figures import STATUS_STYLES, sparkline, with_error

_TREND_SECONDS = 120
_SILENT_SECONDS = 3.0
_LINES_AROUND_ROWS = 7
_TROUBLES = (
    *("missing", "repeats", "strays", "refused", "backlog", "behind", "failed_refits", "failures"),
    *("failed_checkpoints", "overflows", "evictions"),
)


class Dashboard:
    TOPICS = (b"overview/", b"health/")

    def __init__(self, endpoint: str, match: str = "") -> None:
        self._endpoint, self._match = endpoint, match.casefold()
        self._health: HealthBody | None = None
        self._rate: float | None = None
        self._rows: list[OverviewRow] = []
        self._trends: dict[str, deque[float | None]] = {}
        self._heard = time.monotonic()

    @property
    def silence(self) -> float:
        return time.monotonic() - self._heard

    def update(self, frames: list[bytes]) -> bool:
        """Take a message. True if it completes a view; what is not a daemon's is ignored."""
        try:
            if frames[0] == b"health/":
                self._note_health(msgspec.json.decode(frames[-1], type=HealthBody))
                return False
            rows = msgspec.json.decode(frames[-1], type=OverviewBody).rows
        except ValueError:
            return False
        self._rows = [row for row in rows if self._match in row.stream.casefold()]
        self._rows.sort(key=lambda row: natural_order(row.stream))
        self._trends = {
            row.stream: self._trends.get(row.stream, deque(maxlen=_TREND_SECONDS))
            for row in self._rows
        }
        for row in self._rows:
            self._trends[row.stream].append(None if row.status == "stale" else row.level)
        return self._health is not None

    def as_json(self) -> str:
        return encode({"v": 1, "health": self._health, "rows": self._rows}).decode()

    def render(self, width: int, height: int | None = None) -> Group:
        title = Text.assemble(("online-bsi", "bold"), f"  {printable(self._endpoint)}  ")
        if self._health is None:
            return Group(title.append("waiting for a daemon…", "yellow"))
        if self.silence > _SILENT_SECONDS:
            title.append(f"no word from the daemon for {self.silence:.0f} s", "bold red")
        else:
            title.append(f"up {duration(round(self._health.uptime))}", "dim")
        rows, room = self._rows, max((height or 0) - _LINES_AROUND_ROWS, 1)
        footer = "" if rows else "No stream to show yet."
        if height is not None and len(rows) > room:
            rows = sorted(rows, key=lambda row: row.status == "ok")[:room]
            footer = f"{len(self._rows) - room:,} more, those that are ok last; --match narrows it."
        summary = self._summary(self._health)
        return Group(title, *summary, "", self._table(rows, width), Text(footer, "dim"))

    def _note_health(self, health: HealthBody) -> None:
        before, self._health, self._heard = self._health, health, time.monotonic()
        self._rate = None
        if before and health.uptime > before.uptime and health.samples >= before.samples:
            self._rate = (health.samples - before.samples) / (health.uptime - before.uptime)

    def _summary(self, health: HealthBody) -> tuple[Text, Text]:
        rate = "" if self._rate is None else f" ({self._rate:,.0f}/s)"
        work = f"{count(health.streams, 'stream')}, {count(health.samples, 'sample')}{rate}, "
        work += count(health.refits, "refit")
        if health.refits:
            work += f" of {1e3 * health.refit_seconds / health.refits:.1f} ms"
        troubles = ", ".join(
            f"{name.replace('_', ' ')} {getattr(health, name):,}"
            for name in _TROUBLES
            if getattr(health, name)
        )
        losses = Text(troubles, "yellow") if troubles else Text("no losses", "green")
        losses.no_wrap, losses.overflow = True, "ellipsis"
        return Text(work, no_wrap=True), losses

    def _table(self, rows: list[OverviewRow], width: int) -> Table:
        levels = [_level(row) for row in rows]
        name_width = min(max((len(printable(row.stream)) for row in rows), default=0), width // 5)
        # A narrow terminal keeps the trend, and gives the losses as their sum.
        wide = width >= 130
        numbers = (
            "Age",
            "Events",
            *(("Sample", "Missing", "Repeats", "Refused") if wide else ("Losses",)),
        )
        numbers = numbers[: 1 if width < 72 else None]
        room = max(min((width - 70) // 2, width - 115 if wide else width), 0)
        remarks = [_remark(row, room) for row in rows]
        reason_width = min(max(map(len, remarks), default=0), room)
        taken = max(name_width, 6) + max(map(len, levels), default=5) + 9 * len(numbers) + 20
        trend_width = min(max(width - taken - reason_width - 3, 5), _TREND_SECONDS)

        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.add_column("Stream", no_wrap=True, max_width=max(name_width, 6))
        table.add_column("Level", justify="right", no_wrap=True)
        table.add_column(f"{trend_width} s", no_wrap=True, style="cyan", width=trend_width)
        table.add_column("Status", no_wrap=True, max_width=12 + reason_width)
        for heading in numbers:
            table.add_column(heading, justify="right", no_wrap=True)
        for row, level, remark in zip(rows, levels, remarks, strict=True):
            lost = (row.missing, row.repeats, row.refused)
            counts = (row.events, *((row.i, *lost) if wide else (sum(lost),)))
            status = Text(printable(row.status), STATUS_STYLES.get(row.status, ""))
            table.add_row(
                Text(printable(row.stream)),
                level,
                sparkline(list(self._trends[row.stream])[-trend_width:]).rjust(trend_width),
                Text.assemble(status, (remark and f": {printable(remark)}", "dim")),
                duration(round(row.age)),
                *(f"{n:,}" for n in counts[: len(numbers) - 1]),
            )
        return table


def _remark(row: OverviewRow, room: int) -> str:
    """Returns what follows the status. A reason that is too long loses its advice."""
    if not row.reason:
        return "extrapolated" if row.extrapolated else ""
    return row.reason if len(row.reason) <= room else row.reason.partition(";")[0]


def _level(row: OverviewRow) -> str:
    if row.level is None:
        return "–"
    return f"{row.level:.6g}" if row.level_std is None else with_error(row.level, row.level_std)
