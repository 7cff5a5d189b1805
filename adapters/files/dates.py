"""Written dates and times of day as seconds."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from .options import DateOrder, FileError, ReadOptions, quote
from .spelling import COMPACT_STAMP, NUMERIC_DATE, is_blank, is_date, split_stamp
from .table import Column

DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_ZONE_HOURS = (
    {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
    | {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9}
    | {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
    | {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
)


def find_zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise FileError(f"--timezone {name!r} is not a zone such as Europe/Berlin") from None


def read_dates(
    column: Column, options: ReadOptions, note: Callable[[str], None]
) -> NDArray[np.float64]:
    """Unix seconds, or seconds from the first midnight for bare times of day. NaN where blank."""
    parts = [split_stamp(_expand(cell)) for cell in column.cells]
    dates = [day for day, _ in parts]
    dated = column.mostly(has_date)
    order = options.date_order or _date_order(column, dates, note)
    midnights: dict[str, float] = {} if dated else {"": 0.0}
    wall = np.full(len(parts), math.nan)
    offsets = np.full(len(parts), math.nan)
    for row, (day, clock) in enumerate(parts):
        if is_blank(column.cells[row]):
            continue
        try:
            if day not in midnights:
                midnights[day] = _midnight(day, order)
            wall[row] = midnights[day] + (_seconds_of_day(clock, dated) if clock else 0)
            if clock and clock["zone"]:
                offsets[row] = _offset(clock["zone"])
        except (ValueError, OverflowError) as error:
            raise FileError(
                f"{column.cite(row)} is not a date or time ({error}). Mend it, choose another "
                "column with --time, or pass --time none to take the rows as evenly spaced."
            ) from None
    if not dated:
        return _pass_midnights(wall, column, note)
    local = np.flatnonzero(np.isnan(offsets) & ~np.isnan(wall))
    if options.timezone is None and len(local) and not np.isnan(offsets).all():
        raise FileError(
            f"{column.cite(local[0])} has no time zone, unlike other rows. Pass --timezone."
        )
    offsets[local] = _local_offsets(wall[local].tolist(), find_zone(options.timezone))
    return np.asarray(wall - offsets)


def has_date(cell: str) -> bool:
    return is_date(split_stamp(_expand(cell))[0])


def _expand(cell: str) -> str:
    if not COMPACT_STAMP.fullmatch(cell):
        return cell
    return f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[9:11]}:{cell[11:13]}:{cell[13:]}"


def _date_order(column: Column, dates: Sequence[str], note: Callable[[str], None]) -> DateOrder:
    """Day or month first, as proven by a number over 12."""
    matches = [m for day in dict.fromkeys(dates) if (m := NUMERIC_DATE.fullmatch(day))]
    matches = [match for match in matches if len(match[1]) < 4]

    def cite(match: re.Match[str]) -> str:
        return column.cite(dates.index(match[0]))

    if matches and len(matches[0][4]) < 4:
        note(f"Took the last number of the date at {cite(matches[0])} as the year (--date-order).")
    day_first = next((match for match in matches if int(match[1]) > 12), None)
    month_first = next((match for match in matches if int(match[3]) > 12), None)
    if day_first and month_first:
        raise FileError(
            f"{cite(day_first)} has the day first, but {cite(month_first)} has the month first. "
            "Mend the dates, or pass --date-order ymd if the year comes first."
        )
    if month_first:
        return "mdy"
    # No country writes the month first with dots.
    doubtful = [match for match in matches if int(match[1]) != int(match[3]) and match[2] != "."]
    if doubtful and not day_first:
        raise FileError(
            f"{cite(doubtful[0])} is ambiguous: it could have the day or the month first. "
            "Pass --date-order dmy (day first) or --date-order mdy (month first)."
        )
    return "dmy"


def _midnight(text: str, order: DateOrder) -> float:
    if match := NUMERIC_DATE.fullmatch(text):
        fields = dict(
            zip("ymd" if len(match[1]) == 4 else order, match.group(1, 3, 4), strict=True)
        )
        year = int(fields["y"])
        if len(fields["y"]) < 4:
            year += 2000 if year < 69 else 1900
        day = date(year, int(fields["m"]), int(fields["d"]))
    elif is_date(text):
        day = parser.parse(text, dayfirst=not text[:4].isdigit(), yearfirst=order == "ymd").date()
    else:
        raise ValueError("it is not written like 2026-01-31 08:00:00")
    return float((day - _EPOCH.date()).days * DAY)


def _seconds_of_day(clock: re.Match[str], dated: bool) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or (dated and hour > 24) or (clock["half"] and hour > 12):
        raise ValueError("the time of day is out of range")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "Pp" else 0)
    return hour * 3600 + minute * 60 + second


def _offset(zone: str) -> float:
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    if zone not in _ZONE_HOURS:
        raise ValueError(f"the zone {quote(zone)} is unknown or has several meanings")
    return _ZONE_HOURS[zone] * 3600


def _local_offsets(wall: list[float], zone: tzinfo) -> list[float]:
    """When the clocks go back an hour occurs twice, and only the order of the rows tells which."""
    if zone is UTC or not wall:
        return [0.0] * len(wall)
    direction = -1 if wall[0] > wall[-1] else 1
    offsets = []
    latest = -math.inf
    for seconds in wall[::direction]:
        moment = _EPOCH + timedelta(seconds=seconds)
        first, second = (
            (zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds()
            for fold in (0, 1)
        )
        # The second pass starts with a step back, or, for hourly rows, with the same time again.
        went_back = seconds - first < latest or (seconds - first == latest and _is_hourly(wall))
        offsets.append(second if first > second and went_back else first)
        latest = seconds - offsets[-1]
    return offsets[::direction]


def _is_hourly(wall: list[float]) -> bool:
    return len(wall) > 1 and abs(wall[1] - wall[0]) >= 3600


def _pass_midnights(
    seconds: NDArray[np.float64], column: Column, note: Callable[[str], None]
) -> NDArray[np.float64]:
    known = np.flatnonzero(~np.isnan(seconds))
    unwrapped = seconds.copy()
    unwrapped[known] = np.unwrap(seconds[known], period=DAY)
    if len(moved := known[unwrapped[known] != seconds[known]]):
        note(f"The times have no date; took {column.cite(moved[0])} to be across midnight.")
    return unwrapped
