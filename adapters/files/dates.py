"""Dates and times of day, written or typed, as seconds."""

import math
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import DateOrder, FileError, Note, ReadOptions, quote
from .spelling import (
    CLOCK,
    DAY,
    DAYS,
    NUMERIC_DATE,
    RESPELLINGS,
    has_date,
    is_blank,
    is_date,
    split_stamp,
)
from .table import Column, batches_of, seconds_in, shapes

_EPOCH = datetime(1970, 1, 1)
_NO_YEAR = datetime(2000, 1, 1)  # a leap year, for dates that name none
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d")
_LIKE_ZONE = r"(:\d\d)[-–](\d\d?:\d\d(?::\d\d)?)$"
_STATED_ZONE = re.compile(
    r"(?:GMT|UTC) ?[-+]\d[\d:]*|(?:Africa|America|Asia|Australia|Europe|Pacific)/[\w/]+"
)
_MOST_SHAPES = 5000
_QUARTER = 900  # seconds; clocks change on the quarter hour
_STATED_ORDERS: dict[DateOrder, str] = {
    "dmy": r"\b(dd?|tt)[-/.]mm?[-/.](yy|jj|aa)",
    "mdy": r"\bmm?[-/.]dd?[-/.]yy",
    "ymd": r"\b(yy)+[-/.]mm?[-/.]dd?",
}
_ZONE_HOURS = (
    {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
    | {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9}
    | {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
    | {"ACST": 9.5, "ACDT": 10.5, "AWST": 8, "HKT": 8, "SGT": 8, "SAST": 2, "BRT": -3}
    | {"AKST": -9, "AKDT": -8, "HST": -10}
    | {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
)


class Stamps(NamedTuple):
    """Times as the clock on the wall showed them."""

    seconds: NDArray[np.float64]  # since 1970 if they are dated; NaN where blank
    dated: bool
    offsets: NDArray[np.float64] | None = None  # from UTC; NaN where a row names no zone


def find_zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise FileError(f"--timezone {name!r} is not a zone such as Europe/Berlin") from None


def read_stamps(column: Column, options: ReadOptions, note: Note) -> Stamps:
    """Reads a column of dates, times of day, both, or durations."""
    data = _typed_if_plain(column)
    if (kind := data.dtype).is_temporal():
        seconds = np.concatenate([seconds_in(batch).to_numpy() for batch in batches_of(data)])
        offsets = np.zeros(len(seconds)) if getattr(kind, "time_zone", None) else None
        return Stamps(seconds, kind in (pl.Date, pl.Datetime), offsets)
    cells, dated = _respelt(column), column.mostly(has_date)
    fields = pl.concat(map(_fields, batches_of(cells)))
    days = fields["day"].arg_unique().sort(descending=True)
    rows = {split_stamp(cells[row])[0]: row for row in days if not is_blank(cells[row])}
    order = options.date_order or _date_order(column, dict(reversed(rows.items())), note)
    if dated and (yearless := [r for day, r in rows.items() if re.fullmatch(r"\D+\d\d?\D*", day)]):
        note(f"The date at {column.cite(min(yearless))} has no year, so {_NO_YEAR.year} is used.")

    def translated(key: str, read: Callable[[str], float]) -> NDArray[np.float64]:
        """Returns a number for each row. `read` sees one cell for each value of the field."""
        runs, values = fields[key].to_physical().rle().struct.unnest(), {}
        lengths = runs["len"].to_numpy().astype(np.intp)
        starts = lengths.cumsum() - lengths
        for place in runs["value"].arg_unique().sort():
            cell = cells[row := int(starts[place])]
            try:
                values[runs["value"][place]] = math.nan if is_blank(cell) else float(read(cell))
            except (ValueError, OverflowError) as error:
                raise _unreadable(column, row, error) from None
        return runs["value"].replace_strict(values).to_numpy().repeat(lengths)

    wall = translated("day", lambda cell: _midnight(split_stamp(cell)[0], order, dated))
    hour, minute, second, half = (
        fields[key].to_numpy() for key in ("hour", "minute", "second", "half")
    )
    wrong = (minute > 59) | (second >= 61) | (dated & (hour > 24)) | ((half >= 0) & (hour > 12))
    if wrong.any():
        raise _unreadable(column, int(wrong.argmax()), "the time of day is out of range")
    wall += (np.where(half >= 0, hour % 12 + 12 * half, hour).astype(np.int32) * 60 + minute) * 60
    wall += second
    zones = [str(zone) for zone in fields["zone"].unique()]
    if not any(zones):
        return Stamps(wall, dated)
    offsets = translated("zone", lambda cell: _offset(cell, options))
    for name in filter(_is_region, zones if dated else []):
        inside = (fields["zone"] == name).to_numpy()
        offsets[inside] = _local_offsets(wall[inside], find_zone(name))
    return Stamps(wall, dated, offsets)


def in_utc(stamps: Stamps, column: Column, options: ReadOptions, note: Note) -> NDArray[np.float64]:
    """Returns dated stamps as Unix time. Those that name no zone are in --timezone, or UTC."""
    wall, offsets = stamps.seconds, stamps.offsets
    if not stamps.dated:
        return wall
    if options.timezone is None and (offsets is None or np.isnan(offsets).all()):
        if stated := _STATED_ZONE.search(" ".join(column.headings)):
            note(
                f"The header says {quote(stated[0])}, but the times are read as UTC. "
                "Pass --timezone to change that."
            )
        return wall
    offsets = np.full(len(wall), np.nan) if offsets is None else offsets.copy()
    local = np.flatnonzero(np.isnan(offsets) & ~np.isnan(wall))
    if options.timezone is None and len(local):
        raise FileError(
            f"{column.cite(local[0])} has no time zone, unlike other rows. Pass --timezone."
        )
    offsets[local] = _local_offsets(wall[local], find_zone(options.timezone))
    return np.asarray(wall - offsets)


def _typed_if_plain(column: Column) -> pl.Series:
    """polars reads the commonest spelling several times as fast, if every cell has it."""
    if column.data.dtype == pl.String and (plain := _PLAIN.fullmatch(column.cell(0))):
        layout = f"%Y-%m-%d{plain[1]}%H:%M:%S"
        if (column.data.str.len_bytes() == len(plain[0])).all():
            typed = column.data.str.to_datetime(layout, strict=False, cache=False)
            return column.data if typed.has_nulls() else typed
    return column.data


def _respelt(column: Column) -> pl.Series:
    """Does to all the cells what `spelling.respelt` does to one."""
    cells, sample = column.cells, column.sample
    for pattern, replacement in RESPELLINGS.items():
        if (changed := [re.sub(pattern, replacement, cell, count=1) for cell in sample]) != sample:
            cells = cells.str.replace(pattern, re.sub(r"\\(\d)", r"${\1}", replacement))
            cells, sample = cells.str.strip_chars(), changed
    # 10:00-10:15 is an interval too, and no zone, if that part keeps changing.
    if len({match[2] for cell in sample if (match := re.search(_LIKE_ZONE, cell))}) > 3:
        cells = cells.str.replace(_LIKE_ZONE, "${1}")
    return cells


def _fields(cells: pl.Series) -> pl.DataFrame:
    """Cells of one shape have their hours, their zones and the rest at the same places."""
    frame, forms = pl.DataFrame({"cell": cells}), shapes(cells)
    if (forms == forms[0]).all():
        return frame.with_columns(**_places(cells[0])).drop("cell")
    # Past so many shapes these are not dates, as the first of them will show.
    usual = forms.is_in(forms.unique(maintain_order=True).head(_MOST_SHAPES).implode())
    frame = frame.with_columns(shape=forms.scatter((~usual).arg_true(), "")).with_row_index()
    parts = [
        part.select("index", **_places(part["cell"][0] if shape else ""))
        for (shape,), part in frame.partition_by("shape", as_dict=True).items()
    ]
    return pl.concat(parts).sort("index").drop("index")


def _places(example: str) -> dict[str, pl.Expr]:
    cell, clock = pl.col("cell").str, CLOCK.search(example)

    def number(name: str, kind: type[pl.DataType]) -> pl.Expr:
        if not (clock and clock[name]):
            return pl.lit(0, kind)
        text = cell.slice(clock.start(name), len(clock[name]))
        return (text.str.replace("[,:]", ".") if {*",:"} & {*clock[name]} else text).cast(
            kind, strict=False
        )

    day = cell.head(clock.start()) if clock else pl.col("cell")
    if clock and clock.end() < len(example):
        day = day + " " + cell.slice(clock.end())
    zone = (
        cell.slice(clock.start("zone"), len(clock["zone"]))
        if clock and clock["zone"]
        else pl.lit("")
    )
    half = "ap".index(clock["half"].lower()) if clock and clock["half"] else -1
    times = {"hour": number("hour", pl.Int16), "minute": number("minute", pl.Int8)}
    return times | {
        "second": number("second", pl.Float64),
        "half": pl.lit(half, pl.Int8),
        "day": day.cast(pl.Categorical),
        "zone": zone.cast(pl.Categorical),
    }


def _unreadable(column: Column, row: int, cause: object) -> FileError:
    return FileError(
        f"{column.cite(row)} is not a date or time ({cause}). Mend it, choose another "
        "column with --time, or pass --time none to take the rows as evenly spaced."
    )


def _date_order(column: Column, dates: dict[str, int], note: Note) -> DateOrder:
    """Day or month first, as proven by a number over 12, or else as the heading says."""
    matches = [m for day in dates if (m := NUMERIC_DATE.fullmatch(day))]
    matches = [match for match in matches if len(match[1]) < 4]

    def cite(match: re.Match[str]) -> str:
        return column.cite(dates[match[0]])

    headings = " ".join(column.headings).casefold()
    stated = [order for order, pattern in _STATED_ORDERS.items() if re.search(pattern, headings)]
    if stated == ["ymd"]:
        return "ymd"
    if matches and len(matches[0][4]) < 4 and not stated:
        note(
            f"Took the last number of the date at {cite(matches[0])} as the year. "
            "If the year comes first, pass --date-order ymd."
        )
    day_first = next((match for match in matches if int(match[1]) > 12), None)
    month_first = next((match for match in matches if int(match[3]) > 12), None)
    if day_first and month_first:
        raise FileError(
            f"{cite(day_first)} has the day first, but {cite(month_first)} has the month first. "
            "Mend the dates, or pass --date-order ymd if the year comes first."
        )
    if month_first or (stated == ["mdy"] and not day_first):
        return "mdy"
    # No country writes the month first with dots.
    doubtful = [match for match in matches if int(match[1]) != int(match[3]) and match[2] != "."]
    if doubtful and not (day_first or stated):
        raise FileError(
            f"{cite(doubtful[0])} is ambiguous: it could have the day or the month first. "
            "Pass --date-order dmy (day first) or --date-order mdy (month first)."
        )
    return "dmy"


def _midnight(text: str, order: DateOrder, dated: bool) -> float:
    if not dated and (not text or DAYS.fullmatch(text)):
        return DAY * float(re.sub(r"\D", "", text) or 0)
    if match := NUMERIC_DATE.fullmatch(text):
        fields = dict(
            zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True)
        )
        year = int(fields["y"])
        if len(fields["y"]) < 4:
            year += 2000 if year < 69 else 1900
        day = date(year, int(fields["m"]), int(fields["d"]))
    elif is_date(text):
        from dateutil import parser

        day_first, year_first = not text[:4].isdigit(), order == "ymd"
        day = parser.parse(text, default=_NO_YEAR, dayfirst=day_first, yearfirst=year_first).date()
    else:
        raise ValueError("it is not written like 2026-01-31 08:00:00")
    return float((day - _EPOCH.date()).days * DAY)


def _is_region(zone: str) -> bool:
    return "/" in zone and zone in available_timezones()


def _offset(cell: str, options: ReadOptions) -> float:
    """Returns the seconds by which a stamp is ahead of UTC, or NaN if a region's rules say."""
    if not ((clock := split_stamp(cell)[1]) and (zone := clock["zone"])):
        return math.nan
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * 3600
    if options.timezone or _is_region(zone):
        return math.nan
    raise ValueError(f"the zone {quote(zone)} is unknown or ambiguous, and needs --timezone")


def _local_offsets(wall: NDArray[np.float64], zone: tzinfo) -> NDArray[np.float64]:
    """When the clocks go back an hour occurs twice, and only the order of the rows tells which."""
    if zone is UTC or not len(wall):
        return np.zeros(len(wall))
    hourly, direction = (
        len(wall) > 1 and abs(wall[1] - wall[0]) >= 3600,
        -1 if wall[0] > wall[-1] else 1,
    )
    wall = wall[::direction]
    quarters, places = np.unique(wall // _QUARTER, return_inverse=True)
    moments = [_EPOCH + timedelta(seconds=_QUARTER * quarter) for quarter in quarters.tolist()]
    offsets, later = (
        np.array(
            [
                (zone.utcoffset(at.replace(fold=fold)) or timedelta()).total_seconds()
                for at in moments
            ]
        )[places]
        for fold in (0, 1)
    )
    for row in np.flatnonzero(offsets > later).tolist():
        # The second pass starts with a step back, or, for hourly rows, with the same time again.
        step = (wall[row] - offsets[row]) - (wall[row - 1] - offsets[row - 1]) if row else 1.0
        if step < 0 or (step == 0 and hourly):
            offsets[row] = later[row]
    return np.asarray(offsets[::direction])


def pass_midnights(seconds: NDArray[np.float64], column: Column, note: Note) -> NDArray[np.float64]:
    """Counts times of day on from the first midnight. Durations of over a day stay as they are."""
    known = np.flatnonzero(~np.isnan(seconds))
    if not len(known) or seconds[known].max() > DAY:
        return seconds
    unwrapped = seconds.copy()
    unwrapped[known] = np.unwrap(seconds[known], period=DAY)
    if len(moved := known[np.abs(unwrapped[known] - seconds[known]) > 1]):
        note(f"The times have no date, so {column.cite(moved[0])} is taken to be past midnight.")
    return unwrapped
