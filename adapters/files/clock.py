"""When each row was taken: one or more time columns, added up to seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from . import time_columns
from .dates import Stamps, in_utc, pass_midnights, read_stamps
from .options import FileError, Note, ReadOptions, ignore, quote
from .spelling import DAY, has_date, is_number, is_stamp, tidy
from .table import Column, Rows, Table, taken
from .time_units import Scale, explicit_unit, find_scale, stated_unit
from .values import read_numbers

_Floats = NDArray[np.float64]
_TWO_FIELDS = re.compile(r"\d+:\d\d(?:[.,]\d+)?")
_FULL_WIDTH = re.compile(r"\d\d?[.,]\d\d|\d{4}|\d{6}(?:\.\d+)?")  # as a time of day is written
_UNITS_OF_PARTS = (1, 60, 3600, DAY, 1e-3, 1e-6, 1e-9)  # seconds; the likeliest comes first


@dataclass(frozen=True)
class Clock:
    """The time of each row."""

    column: Column  # for messages; several columns are joined into one here
    sources: Sequence[Column]
    seconds: _Floats  # NaN for a row with no time
    kind: Literal["unix", "elapsed", "index"]
    scale: Scale | None = None  # of a column of numbers

    def rows(self, chosen: Rows) -> "Clock":
        return replace(self, column=self.column.rows(chosen), seconds=taken(self.seconds, chosen))

    def read_bound(self, text: str, flag: str, options: ReadOptions) -> float:
        """Returns the time that --since or --until names, in the same terms as the rows'."""
        column = Column(0, (), pl.Series([text := tidy(text)]), np.zeros(1, int))
        with suppress(ValueError):
            if self.scale and self.scale.unit == 60 and _TWO_FIELDS.fullmatch(text):
                return float(_minutes_and_seconds(column)[0])
            if is_stamp(text) and has_date(text) == (self.kind == "unix"):
                stamps = read_stamps(column, options, ignore)
                return float(in_utc(stamps, column, options, ignore)[0])
            if self.scale:
                return self.scale.origin + float(text) * self.scale.unit
        like = "2026-01-31T08:00" if self.kind == "unix" else self.column.sample[0]
        raise FileError(f"{flag} {quote(text)} is not a time like {quote(like)}")


def find_clock(
    table: Table, known: Sequence[Column], options: ReadOptions, note: Note
) -> Clock | None:
    """Finds the time columns and reads them. `known` are the columns that hold something else."""
    others = [column for column in table.columns if column not in known]
    date: list[Column] = []
    if options.time is None and len(table.columns) == 1 and not table.unread:
        return None
    if options.time is None:
        sources, date = time_columns.choose(others, known[0].number if known else 0, note)
    elif options.time.casefold() == "none":
        return None
    elif whole := table.find(options.time.replace("+", " plus ")):
        sources = [whole]
    else:
        sources = [table.require(name, "--time") for name in options.time.split("+")]
    if not sources:
        return None
    notes: list[str] = []
    clock = _Reader(table, others, options, notes.append).clock(sources)
    if date and clock.kind != "unix":
        # A number beside a date may be the time of day, or a clock of its own.
        with suppress(FileError):
            dated_notes: list[str] = []
            dated = _Reader(table, others, options, dated_notes.append).clock([*date, *sources])
            gain = _unevenness(clock.seconds) - _unevenness(dated.seconds)
            if gain > 0 or (gain == 0 and _looks_like_time_of_day(sources[0], clock.seconds)):
                clock, notes = dated, dated_notes
    for text in notes:
        note(text)
    return clock


@dataclass(frozen=True)
class _Reader:
    """Where columns can be read in several ways, it takes the way that spaces rows most evenly."""

    table: Table
    others: Sequence[Column]  # the columns that may hold a finer part of the time
    options: ReadOptions
    note: Note

    def clock(self, sources: list[Column]) -> Clock:
        columns, sources = time_columns.as_written_times(sources, self.table)
        for column in columns:
            if not column.sample:
                raise FileError(f"{column} holds no times. Pass --time none to do without.")
        first, *rest = columns
        stamps, scale = self._first(first, alone=not rest)
        if scale is None and first.mostly(is_number) and time_columns.is_index(first, self.options):
            return Clock(first, sources, stamps.seconds, "index", Scale())
        for column in rest:
            stamps = self._plus(stamps, column)
        seconds, finer = self._with_finer_parts(stamps.seconds, sources)
        stamps, sources = stamps._replace(seconds=seconds), [*sources, *finer]
        if rest or finer:
            first = _joined(sources, stamps)
        if stamps.dated:
            seconds = in_utc(stamps, first, self.options, self.note)
        elif first.data.dtype == pl.Duration:
            scale = Scale()
        elif scale is None:
            seconds = pass_midnights(seconds, first, self.note)
        return Clock(first, sources, seconds, "unix" if stamps.dated else "elapsed", scale)

    def _first(self, column: Column, alone: bool) -> tuple[Stamps, Scale | None]:
        """Reads the coarsest column. The scale is None unless it counts some unit of time."""
        if column.mostly(_TWO_FIELDS.fullmatch) and alone and self._is_minutes(column):
            return Stamps(_minutes_and_seconds(column), False), Scale(60)
        if column.data.dtype.is_temporal() or not column.mostly(is_number):
            return read_stamps(column, self.options, self.note), None
        numbers = self._numbers(column)
        if np.count_nonzero(~np.isnan(numbers)) < 2:
            raise FileError(f"{column} holds fewer than two times. Pass --time none to do without.")
        if time_columns.is_index(column, self.options):
            return Stamps(numbers, False), None
        if not (self.options.time_unit or explicit_unit(column) or column.cell(0) in ("0", "0.0")):
            for layout, seconds in _times_of_day(numbers).items():
                if _unevenness(pass_midnights(seconds, column, ignore)) < _unevenness(numbers) / 2:
                    self._note_layout(column, layout)
                    return Stamps(seconds, False), None
        scale = find_scale(column, numbers, self.options, self.note)
        seconds = scale.origin + numbers * scale.unit
        return Stamps(seconds, scale.dated, np.zeros(len(seconds)) if scale.dated else None), scale

    def _plus(self, stamps: Stamps, column: Column) -> Stamps:
        """Adds a finer column, such as the time of day to a date."""
        if column.data.dtype.is_temporal() or not column.mostly(is_number):
            part = read_stamps(column, self.options, self.note)
            if part.dated:
                raise FileError(f"{column.cite(0)} is a second date. Name one with --time.")
            offsets = stamps.offsets if part.offsets is None else part.offsets
            seconds = stamps.seconds + part.seconds
            if np.ptp(stamps.seconds) == 0:  # a date that is written once misses midnight
                counted_on = stamps.seconds + pass_midnights(part.seconds, column, ignore)
                if _unevenness(counted_on) < _unevenness(seconds):
                    self.note("The date never changes, so it was advanced at midnight.")
                    seconds = counted_on
            return Stamps(seconds, stamps.dated, offsets)
        numbers = self._numbers(column)
        stated = stated_unit(column) or time_columns.unit_of_part(column)
        units = [unit for unit in _UNITS_OF_PARTS if np.fmax.reduce(numbers) * unit <= DAY]
        counts = [("", numbers * unit) for unit in ([stated] if stated else units or [1])]
        packed = list(_times_of_day(numbers).items())
        readings = packed + counts if _looks_like_time_of_day(column, numbers) else counts + packed
        layout, seconds = min(readings, key=lambda each: _unevenness(stamps.seconds + each[1]))
        if layout:
            self._note_layout(column, layout)
        return stamps._replace(seconds=stamps.seconds + seconds)

    def _with_finer_parts(
        self, seconds: _Floats, sources: list[Column]
    ) -> tuple[_Floats, list[Column]]:
        """Adds the columns named for hours, minutes, seconds or fractions, as far as they help."""
        best, used = (seconds, 0), list[Column]()
        spare = [column for column in self.others if column not in sources]
        for part, column in time_columns.finer_parts(spare):
            if np.any(seconds % part.within > 0):  # the time already has this part
                continue
            with suppress(FileError):
                seconds = seconds + self._numbers(column) * (explicit_unit(column) or part.unit)
                used.append(column)
                gain = _unevenness(best[0]) - _unevenness(seconds)
                if gain > 0 or (gain == 0 and part.unit >= 60 and not column.varies):
                    best = seconds, len(used)
        return best[0], used[: best[1]]

    def _numbers(self, column: Column) -> _Floats:
        words = tuple(text for text in self.options.missing if not is_number(text))  # 0 is a time
        return read_numbers(column, self.table, replace(self.options, missing=words), self.note)

    def _note_layout(self, column: Column, layout: str) -> None:
        self.note(f"Read {column.cite(0)} as a time of day, written as {layout}.")

    def _is_minutes(self, column: Column) -> bool:
        """True if 12:30 is minutes and seconds, and false if it is hours and minutes."""
        if self.options.time_unit:
            return self.options.time_unit != "h"
        headings, first = " ".join(column.headings), column.sample[0]
        if re.search(r"(?i)(?<![:\w])m\w*:s", headings) or not first[-3:].startswith(":"):
            return True
        if re.fullmatch(r"0+:0\d", first) and not re.search(r"(?i)h:m", headings):
            self.note(
                f"Read {column.cite(0)} as hours and minutes. For mm:ss, pass --time-unit min."
            )
        return False


def _unevenness(seconds: _Floats) -> float:
    """Returns the share of steps that are not the usual one. A repeated time counts twice."""
    steps = np.diff(np.sort(seconds[~np.isnan(seconds)]))
    if not steps.any():
        return 2.0
    usual = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(np.mean(np.abs(steps - usual) > usual / 4) + np.mean(steps == 0))


def _times_of_day(numbers: _Floats) -> dict[str, _Floats]:
    """Returns the seconds for each way in which all the numbers can be a time of day."""
    readings = {}
    for layout, factor in (("hh.mm", 10_000), ("hhmm", 100), ("hhmmss", 1)):
        if np.fmin.reduce(numbers) >= 0 and 100 <= np.fmax.reduce(numbers) * factor <= 240_000:
            hours, rest = np.divmod((numbers * factor).round(6), 10_000)
            minutes, seconds = np.divmod(rest, 100)
            if not np.any((minutes >= 60) | (seconds >= 60 if factor == 1 else seconds > 0)):
                readings[layout] = 3600 * hours + 60 * minutes + seconds
    return readings


def _looks_like_time_of_day(column: Column, numbers: _Floats) -> bool:
    """True for `10.15` or `1015`, unless a unit is stated or the count starts at 0."""
    if explicit_unit(column) or not all(map(_FULL_WIDTH.fullmatch, column.sample)):
        return False
    plain = pl.Series(column.sample).str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    return bool(_times_of_day(plain)) and bool(numbers[0] >= 1)


def _minutes_and_seconds(column: Column) -> _Floats:
    fields = column.cells.str.replace(",", ".").str.split(":").list
    minutes, rest = (fields.get(k, null_on_oob=True).cast(pl.Float64, strict=False) for k in (0, 1))
    return (60 * minutes + rest).to_numpy()


def _joined(sources: Sequence[Column], stamps: Stamps) -> Column:
    """Returns a column that shows the sum of the sources, for messages."""
    names = [column.name if column.headings else str(column.number) for column in sources]
    data = pl.Series(stamps.seconds, nan_to_null=True)
    if stamps.dated:
        data = (data * 1e6).round().cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
    return replace(sources[0], headings=("+".join(names),), data=data)
