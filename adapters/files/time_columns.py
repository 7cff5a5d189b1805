"""Which of a table's columns hold the time, judged by their names and a sample of their cells."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from .options import FileError, Note, ReadOptions
from .spelling import DAY, LOOSE_CLOCK, has_date, is_date, is_number, is_stamp, split_stamp
from .table import Column, Table, bare_name
from .time_units import SPELLINGS, explicit_unit

_TIME_NAME = re.compile(
    r"(?:t|ts|(?:unix|epoch|elapsed|relative|local|utc|sample)?(?:date)?(?:time(?:stamp)?|stamp)?"
    r"|(?:uhr)?zeit(?:stempel)?|datum|temps|tiempo|tempo|tijd)"
    r"(?:utc|unix|epoch|(?:in|\d+)?"
    r"(?:[pnuμm]?s|m?secs?|(?:milli)?seconds?|mins?|minutes?|h|hours?))?"
    r"|millis|micros|tout|yyyymmdd|hhmm(?:ss)?"
)
_NOT_TIME_ALONE = re.compile(r"|(?:in|\d+)?(?:[pnum]?s|h)|\d.*|min|local|relative|sample")
_INDEX_NAME = re.compile(r"|[ikn]|no|nr|id|idx|index|sample|row|unnamed0|sequence")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_ROWS_JUDGED = 2000  # for whether a column counts up


class Part(NamedTuple):
    """A field of a date or a time that has a column of its own."""

    names: str  # a regular expression
    least: float
    most: float
    unit: float = 0.0  # seconds
    within: float = 0.0  # the seconds in the next coarser field


_YEAR = Part("year|yr|yy|yyyy|jahr|a[nñ]o|année", 0, 2200)
_MONTH = Part("month|mon?|mm|monat|mes|mois", 1, 12)
_DAY = Part("day|dd|dy|tag|d[ií]a|jour", 1, 31)
_DAY_OF_YEAR = Part("doy|dayofyear|j(?:ulian)?day|day", 1, 366)
_FINER = (
    Part(SPELLINGS["h"] + "|hh", 0, 24, 3600, DAY),
    Part(SPELLINGS["min"] + "|mm|mi|mn", 0, 60, 60, 3600),
    Part(SPELLINGS["s"] + "|ss", 0, 61, 1, 60),
    Part(SPELLINGS["ms"] + "|millitm", 0, 999.999, 1e-3, 1),
    Part(SPELLINGS["us"], 0, 999_999, 1e-6, 1),
    Part(SPELLINGS["ns"], 0, 999_999_999, 1e-9, 1),
)


def choose(columns: Sequence[Column], output: int, note: Note) -> tuple[list[Column], list[Column]]:
    """Returns the time's columns, and those of a date that may go with a time of plain numbers.

    `output` is the number of the sensor's column, or 0.
    """
    written = {column: _respelt(column) for column in columns if _is_written_time(column)}
    dated = [column for column, cells in written.items() if cells.mostly(has_date)]
    whole = [column for column in dated if any(map(_is_past_midnight, written[column].sample))]
    days = [column for column in dated if column not in whole]
    times = [column for column in written if column not in dated]
    times += [column for column in days[1:] if _is_loose_clock(column, after_date=True)]
    # A time that cannot be read must stop the reader, or its gaps would go unnoticed.
    named = [column for column in columns if column not in written and _has_time_name(column)]
    calendar = _calendar(columns)
    date = days[:1] or calendar
    parts = finer_parts([column for column in columns if column not in date])
    if date and not any(column.varies for column in whole):
        if times:
            return [*date, times[0]], []
        if parts and parts[0][0] is _FINER[0]:
            return [*date, parts[0][1]], []
    # Dates at midnight that say so are whole stamps, which come before any number.
    whole += [column for column in days if split_stamp(column.sample[0])[1] and _is_unique(column)]
    # The only column of numbers is the sensor's, even if it is in milliseconds.
    spare = output or sum(column.mostly(is_number) for column in columns) > 1
    by_unit = [column for column in columns if spare and _is_named_by_unit(column)]
    for candidates in (whole, times, named, by_unit, days):
        # InfluxDB repeats the bounds of the query on every row.
        if varying := [column for column in candidates if column.varies]:
            chosen = _best(varying, output, note)
            return [chosen], [] if chosen in written else date
    if [part for part, _ in parts[:3]] == list(_FINER[:3]):
        return [parts[0][1]], []
    if calendar and _is_unique(*calendar):
        return calendar, []
    # An unnamed time is the first column; one named like a measurement is never taken for it.
    first = [column for column in columns[:1] if column.number == 1]
    return [c for c in first if (not c.headings or _has_index_name(c)) and _counts(c)], []


def as_written_times(sources: list[Column], table: Table) -> tuple[list[Column], list[Column]]:
    """Returns the columns as dates and times that can be added up, and all that went into them."""
    if calendar := _calendar(sources) or _unnamed_calendar(sources):
        columns = [_date_of(calendar), *(c for c in sources if c not in calendar)]
    else:
        columns = [_respelt(sources[0]), *sources[1:]]
    columns[1:] = [_respelt(column, after_date=True) for column in columns[1:]]
    if len(columns) > 1 and columns[0].mostly(has_date):  # it may be on a day's first row only
        dates = columns[0].data
        dates = dates.replace("", None) if dates.dtype == pl.String else dates
        dates = dates.forward_fill()
        dates = dates.fill_null("") if dates.dtype == pl.String else dates
        columns[0] = replace(columns[0], data=dates)
    for after in table.columns[sources[-1].number : sources[-1].number + 1]:
        if after.mostly(lambda cell: cell.upper() in ("AM", "PM")):
            cells = (columns[-1].cells + " " + after.cells).str.strip_chars()
            return [*columns[:-1], replace(columns[-1], data=cells)], [*sources, after]
    return columns, sources


def finer_parts(columns: Sequence[Column]) -> list[tuple[Part, Column]]:
    """Returns the columns that are named for a part of the time of day, the coarsest first."""
    return [(part, column) for part in _FINER if (column := _find(part, columns))]


def unit_of_part(column: Column) -> float | None:
    return next((part.unit for part, _ in finer_parts([column])), None)


def is_index(column: Column, options: ReadOptions) -> bool:
    """True if the column only numbers the rows."""
    timed = options.time_unit or column.data.dtype.is_temporal() or explicit_unit(column)
    return not timed and _has_index_name(column)


def _best(columns: list[Column], output: int, note: Note) -> Column:
    columns = sorted(columns, key=lambda column: not _has_time_name(column))
    # Channels side by side each have their own, under one name.
    own = [c for c in columns if c.name == columns[0].name and c.number < output]
    chosen = (own or columns[:1])[-1]
    rivals = [c for c in columns if not c.data.equals(chosen.data) and not unit_of_part(c)]
    if rivals:
        note(
            f"Took the time from {chosen}. To take it from {rivals[0]}, "
            f"pass --time {rivals[0].number}."
        )
    return chosen


def _is_written_time(column: Column) -> bool:
    if column.data.dtype == pl.Duration:
        return _counts(column)
    return column.mostly(is_stamp) or (_is_compact(column) and _has_time_name(column))


def _is_past_midnight(cell: str) -> bool:
    clock = split_stamp(cell)[1]
    if clock is None:
        return False
    hour = int(clock["hour"]) - 12 * ((clock["half"] or "").lower() == "a")
    return bool(hour or re.search("[1-9]", clock["minute"] + (clock["second"] or "")))


def _is_unique(*columns: Column) -> bool:
    return pl.DataFrame({str(c.number): c.data for c in columns}).n_unique() > len(columns[0]) / 2


def _is_compact(column: Column) -> bool:
    return bool(column.sample) and all(map(_COMPACT.fullmatch, column.sample))


def _is_loose_clock(column: Column, after_date: bool) -> bool:
    """True if `10-05-26` is a time of day here: it follows a date, or some cell is no date."""
    matches = [match for cell in column.sample if (match := LOOSE_CLOCK.fullmatch(cell))]
    fields = [[int(field) for field in match.groups()[:3]] for match in matches]
    if len(matches) <= len(column.sample) / 2 or any(h > 24 or m > 59 for h, m, _ in fields):
        return False
    no_date = any(not 0 < middle <= 31 for _, middle, _ in fields)
    return (
        no_date or not is_date(matches[0][0]) or (after_date and "dat" not in column.name.lower())
    )


def _respelt(column: Column, after_date: bool = False) -> Column:
    """Spells out the dates and times that only their whole column shows to be such."""
    if _is_compact(column):
        cells = column.cells.str.replace(r"^(\d{8})(\d*)$", "${1}T${2}000000").str.head(15)
        return replace(column, data=cells)
    if _is_loose_clock(column, after_date):
        cells = column.cells.str.replace(r"^(\d\d?)[-._ ](\d\d)[-._ ]", "${1}:${2}:")
        return replace(column, data=cells)
    return column


def _find(part: Part, columns: Sequence[Column]) -> Column | None:
    for column in columns:
        name = bare_name(re.sub(r"^.*(?:\.|time_|stamp_)(?=\w)|^10+ ?(?=ms)", "", column.name))
        if re.fullmatch(part.names, name) and _lies_in(part, column):
            return column
    return None


def _lies_in(part: Part, column: Column) -> bool:
    values = _plain_numbers(column.sample)
    in_range = all(part.least <= value <= part.most for value in values)
    whole = part.unit == 1 or all(value.is_integer() for value in values)
    return len(values) > len(column.sample) / 2 and in_range and whole


def _calendar(columns: Sequence[Column]) -> list[Column]:
    """Returns the columns named for a year and its month and day, or its day alone."""
    for parts in ((_YEAR, _MONTH, _DAY), (_YEAR, _DAY_OF_YEAR)):
        if len(found := [c for part in parts if (c := _find(part, columns))]) == len(parts):
            return found
    return []


def _unnamed_calendar(sources: list[Column]) -> list[Column]:
    """As in `--time 1+2+3+4`, where the first column holds years."""
    if len(sources) < 2 or not _lies_in(_YEAR._replace(least=1900), sources[0]):
        return []
    has_month = len(sources) > 2 and _lies_in(_MONTH, sources[1]) and _lies_in(_DAY, sources[2])
    return sources[: 3 if has_month else 2]


def _date_of(calendar: list[Column]) -> Column:
    numbers = (column.data.cast(pl.Float64, strict=False) for column in calendar)
    year, *rest = (each.cast(pl.Int32, strict=False) for each in numbers)
    year += 100 * (year < 69).cast(pl.Int32) + 1900 * (year < 100).cast(pl.Int32)
    text = year.cast(pl.String)
    for field in rest:
        text = text + "-" + field.cast(pl.String)
    dates = text.str.to_date("%Y-%m-%d" if len(rest) == 2 else "%Y-%j", strict=False)
    if len(wrong := (dates.is_null() & text.is_not_null()).arg_true()):
        raise FileError(f"{calendar[-1].cite(wrong[0])} is not a day of the calendar. Mend it.")
    return replace(calendar[0], data=dates)


def _has_index_name(column: Column) -> bool:
    return bool(column.headings and _INDEX_NAME.fullmatch(bare_name(column.name)))


def _has_time_name(column: Column) -> bool:
    name = bare_name(re.sub(r"^(\w+\.)+(?=\w)|^[\w ]+: ", "", column.name))  # less its group
    if name in ("xaxis", "xvalue") or {"X", "Second"} <= {*column.headings}:  # an instrument's
        return _counts(column)
    if _NOT_TIME_ALONE.fullmatch(name) or not _TIME_NAME.fullmatch(name):
        return False
    # T is as often a temperature, Ts a surface's and Tout the outdoor one.
    if name == "tout":
        return _counts(column, evenly=True)
    return name not in ("t", "ts", "th", "tmin") or _counts(column)


def _is_named_by_unit(column: Column) -> bool:
    """True for `[s]`, or a word of any language with such a unit. An `m` is more often metres."""
    unit = explicit_unit(column)
    metres = unit == 60 and "min" not in " ".join([*column.headings, *column.sample[:1]]).lower()
    return bool(unit) and not metres and _counts(column, evenly=column.number > 1)


def _plain_numbers(cells: Sequence[str]) -> list[float]:
    text = pl.Series([cell.replace(",", ".") for cell in cells if is_number(cell)], dtype=pl.String)
    return [v for v in text.cast(pl.Float64, strict=False).drop_nulls() if abs(v) < 1e100]


def _counts(column: Column, evenly: bool = False) -> bool:
    """True if it moves one way, as time does. With no name, it must do so in even steps."""
    steps = np.diff(_plain_numbers(column.head(_ROWS_JUDGED)))
    moves = steps[steps != 0]
    if len(moves) < max(1, len(steps) / 20):
        return False
    ratios = moves / (np.median(moves) or 1.0)
    if evenly or not column.headings:
        sawtooth = np.count_nonzero(ratios < 0) > max(1, len(ratios) / 20)
        return bool(np.mean(np.abs(ratios - 1) < 0.5) > 0.8 and not sawtooth)
    return bool(np.mean(ratios > 0) > 0.95)
