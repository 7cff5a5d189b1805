"""Find a table's time column, and read it as seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .dates import has_date, read_dates
from .options import FileError, Note, ReadOptions, TimeUnit, quote
from .spelling import is_number, is_stamp, split_stamp, tidy
from .table import Column, Rows, Table, bare_name, taken
from .values import read_numbers

_TIME_NAME = re.compile(
    r"(?:t|ts|(?:unix|epoch|elapsed|relative|local|utc|sample)?(?:date)?(?:time(?:stamp)?|stamp)?"
    r"|zeit(?:stempel)?|datum|temps|tiempo|tempo|tijd)"
    r"(?:utc|unix|epoch|(?:in)?(?:[nuμm]?s|m?secs?|(?:milli)?seconds?|mins?|minutes?|h|hours?))?"
    r"|millis"
)
_NOT_TIME_ALONE = {
    "",
    "s",
    "ns",
    "us",
    "ms",
    "h",
    "min",
    "ins",
    "inh",
    "local",
    "relative",
    "sample",
}
_INDEX_NAMES = {
    "",
    "i",
    "k",
    "n",
    "no",
    "nr",
    "id",
    "idx",
    "index",
    "sample",
    "row",
    "unnamed0",
    "sequence",
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_WORDS: dict[TimeUnit, str] = {
    "ns": "ns|nanoseconds?",
    "us": "us|μs|microseconds?|micros",
    "ms": "ms|msecs?|milliseconds?|millis",
    "s": "s|secs?|seconds?",
    "min": "m|mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_TWO_FIELDS = re.compile(r"\d+:\d\d(?:[.,]\d+)?")
_EPOCH_UNITS: tuple[TimeUnit, ...] = ("s", "ms", "us", "ns")
_UNIX_SECONDS = (6e8, 4e9)  # the years 1989 to 2096
_SPREADSHEET_DAYS = (36526, 55153)  # the years 2000 to 2050


@dataclass(frozen=True)
class Clock:
    """When each row was taken."""

    column: Column  # a date and a time in two columns are joined here
    sources: Sequence[Column]
    seconds: NDArray[np.float64]  # NaN for a row with no time
    kind: Literal["unix", "elapsed", "index"]
    unit: TimeUnit | None = None  # of a column of numbers

    def rows(self, chosen: Rows) -> "Clock":
        return replace(self, column=self.column.rows(chosen), seconds=taken(self.seconds, chosen))

    def read_bound(self, text: str, flag: str, options: ReadOptions) -> float:
        """The time that --since or --until names, in the same terms as the rows'."""
        text = tidy(text)
        try:
            if self.unit == "min" and _TWO_FIELDS.fullmatch(text):
                return 60 * float(text.split(":")[0]) + float(text.split(":")[1])
            if self.unit:
                return float(text) * _SECONDS[self.unit]
            if has_date(text) == (self.kind == "unix") and is_stamp(text):
                return float(
                    read_dates(
                        Column(0, (), pl.Series([text]), np.zeros(1, int)), options, lambda _: None
                    )[0]
                )
        except ValueError:
            if self.kind == "unix" and has_date(text) and self.unit:
                return replace(self, unit=None).read_bound(text, flag, options)
        like = "2026-01-31T08:00" if self.kind == "unix" else self.column.sample[0]
        raise FileError(f"{flag} {quote(text)} is not a time like {quote(like)}")


def find_clock(
    table: Table, known: Sequence[Column], options: ReadOptions, note: Note
) -> Clock | None:
    """`known` are the columns known to hold something else."""
    if options.time is None:
        others = [column for column in table.columns if column not in known]
        sources = _time_columns(others, known[0].number if known else 0, note)
    elif options.time.casefold() == "none":
        return None
    elif whole := table.find(options.time.replace("+", " plus ")):
        sources = [whole]
    else:
        sources = [table.require(name, "--time") for name in options.time.split("+", 1)]
    if not sources:
        return None
    column = sources[0] if len(sources) == 1 else _join(*sources)
    if not column.sample:
        raise FileError(f"{column} holds no times. Pass --time none to do without.")
    after = table.columns[sources[-1].number : sources[-1].number + 1]
    if after and after[0].mostly(lambda cell: cell.upper() in ("AM", "PM")):
        column = replace(column, cells=(column.cells + " " + after[0].cells).str.strip_chars())
        sources = [*sources, *after]
    if column.mostly(_TWO_FIELDS.fullmatch) and _is_minutes(column, options, note):
        parts = column.cells.str.replace(",", ".").str.split(":")
        minutes, rest = (
            parts.list.get(k, null_on_oob=True).cast(pl.Float64, strict=False) for k in (0, 1)
        )
        return Clock(column, sources, (60 * minutes + rest).to_numpy(), "elapsed", "min")
    if not column.mostly(is_number):
        kind: Literal["unix", "elapsed"] = "unix" if column.mostly(has_date) else "elapsed"
        return Clock(column, sources, read_dates(column, options, note), kind)

    if all(
        re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?", cell)
        for cell in column.sample
    ):
        cells = column.cells.str.replace(r"^(\d{8})(\d*)$", "${1}T${2}000000").str.head(15)
        return Clock(
            column, sources, read_dates(replace(column, cells=cells), options, note), "unix"
        )
    words = tuple(text for text in options.missing if not is_number(text))  # 0 is a fine time
    numbers = read_numbers(column, table, replace(options, missing=words), note)
    if np.count_nonzero(~np.isnan(numbers)) < 2:
        raise FileError(f"{column} holds fewer than two times. Pass --time none to do without.")
    if options.time_unit is None and column.headings and bare_name(column.name) in _INDEX_NAMES:
        return Clock(column, sources, numbers, "index", "s")
    unit = options.time_unit or _find_unit(column, numbers)
    seconds = numbers * _SECONDS[unit]
    is_unix = unit != "d" and _UNIX_SECONDS[0] < np.nanmedian(seconds) < _UNIX_SECONDS[1]
    return Clock(column, sources, seconds, "unix" if is_unix else "elapsed", unit)


def _is_minutes(column: Column, options: ReadOptions, note: Note) -> bool:
    """Is 12:30 minutes and seconds?"""
    if options.time_unit:
        return options.time_unit != "h"
    headings = " ".join(column.headings)
    if re.search(r"(?i)(?<![:\w])m\w*:s", headings) or not column.sample[0][-3:].startswith(":"):
        return True
    if re.fullmatch(r"0+:0\d", column.sample[0]) and not re.search(r"(?i)h:m", headings):
        note(f"Read {column.cite(0)} as hours and minutes. For mm:ss, pass --time-unit min.")
    return False


def _time_columns(columns: Sequence[Column], output: int, note: Note) -> list[Column]:
    """`output` is the number of the sensor's column, or 0."""
    stamps = [column for column in columns if column.mostly(is_stamp)]
    dated = [column for column in stamps if column.mostly(has_date)]
    whole = [column for column in dated if column.mostly(lambda cell: split_stamp(cell)[1])]
    days = [column for column in dated if column not in whole]
    times = [column for column in stamps if column not in dated]
    # A time that cannot be read must stop the reader, or its gaps would go unnoticed.
    named = [column for column in columns if _has_time_name(column) and column not in stamps]
    times = times or [
        replace(column, cells=column.cells.str.replace(r"^(\d+)$", "${1}:00"))
        for column in columns
        if days and bare_name(column.name) == "hour" and column.mostly(str.isdecimal)
    ]
    if days and times and not any(map(_varies, whole)):
        return [days[0], times[0]]
    for candidates in (whole, times, named, days):
        # InfluxDB repeats the bounds of the query on every row.
        if varying := sorted(filter(_varies, candidates), key=lambda c: not _has_time_name(c)):
            # Channels side by side each have their own, under one name.
            own = [c for c in varying if c.name == varying[0].name and c.number < output]
            chosen = (own or varying[:1])[-1]
            if others := [c for c in varying if not c.cells.equals(chosen.cells)]:
                note(f"Took the time from {chosen}, not {others[0]} (--time {others[0].number}).")
            return [chosen]
    # An unnamed time is the first column; one named like a measurement is never taken for it.
    first = columns[0] if columns and columns[0].number == 1 else None
    if first and (not first.headings or bare_name(first.name) in _INDEX_NAMES) and _counts(first):
        return [first]
    return []


def _varies(column: Column) -> bool:
    return bool((column.cells != column.cells[0]).any())


def _has_time_name(column: Column) -> bool:
    name = bare_name(re.sub(r"^(\w+\.)+(?=\w)|^[\w ]+: ", "", column.name))  # less its group
    if name in ("xaxis", "xvalue") or {"X", "Second"} <= {*column.headings}:  # an instrument's
        return _counts(column)
    if name in _NOT_TIME_ALONE or not _TIME_NAME.fullmatch(name):
        return False
    # T is as often a temperature, and Ts a surface's.
    return name not in ("t", "ts", "th", "tmin") or _counts(column)


def _counts(column: Column) -> bool:
    """Whether it moves one way in steps of much the same size, as time does."""
    try:
        values = [float(cell.replace(",", ".")) for cell in column.cells[:2000] if is_number(cell)]
    except ValueError:
        return False
    steps = np.diff([value for value in values if abs(value) < 1e100])
    moves = steps[steps != 0]
    if len(moves) < max(1, len(steps) / 20):
        return False
    ratios = moves / (np.median(moves) or 1.0)
    named = bool(column.headings)
    return bool(
        np.mean(ratios > 0 if named else np.abs(ratios - 1) < 0.5) > (0.95 if named else 0.8)
    )


def _join(day: Column, time: Column) -> Column:
    """A date may be written on its first row only."""
    days = day.cells.replace("", None).forward_fill().fill_null("")
    cells = (days + " " + time.cells).scatter(((days == "") | (time.cells == "")).arg_true(), "")
    names = [column.name if column.headings else str(column.number) for column in (day, time)]
    return replace(day, headings=("+".join(names),), cells=cells)


def _find_unit(column: Column, numbers: NDArray[np.float64]) -> TimeUnit:
    suffix = re.sub(r"^[-+\d.,]+(?:[eE][-+]?\d+)?", "", column.sample[0])
    words = re.findall(r"[^\W\d_]+", " ".join([*column.headings, suffix]).casefold())
    for unit, spellings in _UNIT_WORDS.items():
        if any(re.fullmatch(f"(?:time|t(?=[mμ]s))?(?:{spellings})", word) for word in words):
            return unit
    known = numbers[~np.isnan(numbers)]
    typical = float(np.median(known))
    for unit in _EPOCH_UNITS:
        if _UNIX_SECONDS[0] < typical * _SECONDS[unit] < _UNIX_SECONDS[1]:
            return unit
    low, high = _SPREADSHEET_DAYS
    like_days = "dat" in bare_name(column.name) or np.median(np.abs(np.diff(known))) < 0.05
    if low < known.min() < high and like_days:
        raise FileError(
            f"{column.cite(0)} could be a spreadsheet's count of days, or seconds. "
            "Pass --time-unit d or --time-unit s."
        )
    return "s"
