"""What a time column of plain numbers counts: its unit, and the instant that it counts from."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .options import FileError, Note, ReadOptions, duration, quote
from .spelling import DAY
from .table import Column, bare_name

SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": DAY}
_SECOND = "(?:s|sec(?:ond[eio]?)?s?|sek(?:unden?)?|segundos?)"
SPELLINGS = {
    "ns": f"(?:n|nano){_SECOND}|nanos",
    "us": f"(?:u|μ|micro){_SECOND}|micros",
    "ms": f"(?:m|milli){_SECOND}|millis?",
    "s": _SECOND,
    "min": "m|mins?|minut(?:es?|en|os?)",
    "h": "h|hrs?|hours?|stunden?|heures?|horas?",
    "d": "d|days?",
    "ps": f"(?:p|pico){_SECOND}",
}
_MULTIPLE = re.compile(
    r"(?:in |[x×*] ?)?"
    r"(?:1/(?P<divisor>[1-9]\d{0,9})|10(?:\^|(?=-))(?P<power>-?\d\d?)"
    r"|(?P<factor>\d{1,9}(?:[.,]\d+)?(?:e-?\d\d?)?))?"
    r" ?[x×*]? ?(?P<unit>[^\W\d_]+)\.?"
)
_BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SINCE = re.compile(r"since (\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?)")
_UNIX_SECONDS = (6e8, 4e9)  # the years 1989 to 2096
_LIKELY_SECONDS = (9.46e8, 2.52e9)  # the years 2000 to 2050
_SHORTEST_IN_DAYS = 0.05  # a smaller step in a number that could be a date suggests days


class Scale(NamedTuple):
    """A number `n` stands for the time `origin + n * unit`, in seconds."""

    unit: float = 1.0
    origin: float = 0.0
    dated: bool = False  # the result is Unix time


_SPREADSHEET = Scale(DAY, -25569 * DAY, True)
_EPOCHS = {
    "seconds since 1904, as LabVIEW counts": Scale(1, -2_082_844_800, True),
    "ticks of 100 ns since the year 1, as .NET counts": Scale(1e-7, -62_135_596_800, True),
    "ticks of 100 ns since 1601, as Windows counts": Scale(1e-7, -11_644_473_600, True),
    "days since the year 0, as MATLAB counts": Scale(DAY, -719_529 * DAY, True),
    "a Julian date": Scale(DAY, -2_440_587.5 * DAY, True),
}


def find_scale(
    column: Column, numbers: NDArray[np.float64], options: ReadOptions, note: Note
) -> Scale:
    """Takes the unit from --time-unit, the header or the numbers' size, or else seconds."""
    known = numbers[~np.isnan(numbers)]
    typical = float(np.median(known))
    unit = SECONDS[options.time_unit] if options.time_unit else stated_unit(column)
    if unit and (origin := _stated_origin(column)) is not None:
        return Scale(unit, origin, True)

    def fits(scale: Scale) -> bool:
        if not _LIKELY_SECONDS[0] < scale.origin + typical * scale.unit < _LIKELY_SECONDS[1]:
            return False
        if unit or scale.unit != DAY:
            return unit in (None, scale.unit)
        step = np.median(np.abs(np.diff(known)))
        return bool("dat" in bare_name(column.name) or step < _SHORTEST_IN_DAYS)

    for name, scale in _EPOCHS.items():
        if options.time_unit is None and fits(scale):
            note(f"Read {column.cite(0)} as {name}. Pass --time-unit if it is not.")
            return scale
    for size in [unit] if unit else [1, 1e-3, 1e-6, 1e-9]:
        if size != DAY and _UNIX_SECONDS[0] < typical * size < _UNIX_SECONDS[1]:
            return Scale(size, 0.0, True)
    if unit is None and fits(_SPREADSHEET):
        raise FileError(
            f"{column.cite(0)} could be a spreadsheet's count of days, or seconds. "
            "Pass --time-unit d or --time-unit s."
        )
    remarks = _BRACKETS.findall(" ".join(column.headings).casefold())
    if options.time_unit is None and any(remarks) and not any(map(_unit_in, remarks)):
        note(
            f"Took one count of {column} as {duration(unit or 1)}, since {quote(remarks[-1])} is "
            "not a known unit of time. To change that, pass --time-unit."
        )
    return Scale(unit or 1.0)


def stated_unit(column: Column) -> float | None:
    """Returns the seconds in the unit that the cells or the headings name, such as `(10 ms)`."""
    if unit := explicit_unit(column):
        return unit
    words = re.findall(r"[^\W\d_]+", " ".join(column.headings).casefold())
    for name, spellings in SPELLINGS.items():
        if any(re.fullmatch(f"(?:time|t(?=[mμ]s))?(?:{spellings})", word) for word in words):
            return SECONDS[name]
    return None


def explicit_unit(column: Column) -> float | None:
    """Returns a unit that stands by itself: after a value, in brackets, or as a whole heading."""
    texts = [re.sub(r"^[-+\d.,]+(?:[eE][-+]?\d+)? ?", "", cell) for cell in column.sample[:1]]
    texts += _BRACKETS.findall(" ".join(column.headings))
    texts += [*column.headings[::-1], *re.findall(r"[_ /](\d+[^\W\d_]+)$", column.name)]
    texts += re.findall(r"(?<= in )\w+$|\w+(?= since )", column.name)
    return next(filter(None, (_unit_in(text.casefold()) for text in texts)), None)


def _unit_in(text: str) -> float | None:
    if not (match := _MULTIPLE.fullmatch(text)):
        return None
    times = float((match["factor"] or "1").replace(",", ".")) * 10.0 ** int(match["power"] or 0)
    for name, spellings in SPELLINGS.items():
        if re.fullmatch(spellings, match["unit"]):
            return SECONDS[name] * times / int(match["divisor"] or 1)
    return None


def _stated_origin(column: Column) -> float | None:
    """Reads a heading such as `hours since 2026-01-01`."""
    match = _SINCE.search(" ".join(column.headings))
    try:
        return float(np.datetime64(match[1], "s").astype(int)) if match else None
    except ValueError:
        return None
