"""What a caller can say about a file, and how the reader answers back."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ..text import printable

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ps", "ns", "us", "ms", "s", "min", "h", "d"]
Note = Callable[[str], None]


class Advice(str):
    """A note that only suggests another option. Programs that read the output are spared it."""


class FileError(ValueError):
    """The file cannot be read without a guess. The message names the cause and the remedy."""


@dataclass(frozen=True)
class ReadOptions:
    """One field for each flag that `fit` and `replay` share; docs/files.md explains them."""

    y: str | None = None
    switch_on: str | None = None
    switch_at: str | None = None
    series: tuple[str, ...] = ()
    time: str | None = None
    period: float | None = None
    hold: bool | None = None
    since: str | None = None
    until: str | None = None
    cumulative: bool | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    time_unit: TimeUnit | None = None
    missing: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        """From Python, a period may be a `timedelta`, and one text may stand for a tuple of one."""
        if not isinstance(self.period, float | None):
            from online_bsi.timing import seconds  # `--help` comes through here, without numpy

            object.__setattr__(self, "period", seconds(self.period))
        for name in ("series", "missing"):
            given = getattr(self, name)
            texts = given if isinstance(given, tuple | list | set) else [given]
            object.__setattr__(self, name, tuple(map(str, texts)))


def log_note(text: str) -> None:
    """The `Note` of the Python interfaces."""
    level = logging.INFO if isinstance(text, Advice) else logging.WARNING
    logging.getLogger(__package__).log(level, "%s", printable(text))


def ignore(text: str) -> None:
    """A `Note` for what has been said already, or need not be."""


def quote(text: str) -> str:
    """A file's text for a message: in quotes, short, and with control characters spelled out."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that a person would say it in, and the seconds in that."""
    units: tuple[tuple[str, float, float], ...]
    units = (("days", 86400, 2), ("h", 3600, 1), ("min", 60, 2), ("s", 1, 0.1), ("ms", 1e-3, 1))
    units += (("µs", 1e-6, 0.1), ("ns", 1e-9, 1))
    fitting = ((unit, size) for unit, size, least in units if abs(seconds) >= size * least)
    return next(fitting, ("ps", 1e-12) if seconds else ("s", 1))


def duration(seconds: float) -> str:
    unit, size = time_unit(seconds)
    return f"{seconds / size:.4g} {unit}"
