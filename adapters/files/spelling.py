"""What a single cell looks like: a number, a date, a time of day, a blank or a word."""

import re
import unicodedata
from functools import lru_cache

BLANKS = frozenset(
    {"", "-", "--", "---", "?", "nan", "-nan", "nat", "na", "n/a", "<na>", "null", "none", "nil"}
    | {"\\n", "unavailable", "unknown", "undefined", "missing"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"}
)

NUMBER = re.compile(
    r"(?:(?P<sign>[+-]) ?)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d{1,3}(?:[.,]\d{2,3})+[.,]\d+"
    r"|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?P<exponent>[eE][+-]?\d+)?"
    r" ?(?P<unit>(?:[^\W\d]|[%°])(?:[^\W\d]|[/°]){0,5}[23]?(?: [AD]C)?)?"
)
CLOCK = re.compile(
    r"(?:T|(?<![\d:+]))(?P<hour>\d{1,3}):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+|:\d{3})?))?(?![\d:])"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?: ?(?P<zone>(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|Z|[A-Z]{3,4}\b))?"
    r"(?: [A-Z]{3,4}$| \([\w ]+\)$|\[[\w/]+\]$)?"  # the zone again, by name
)
NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WORDED_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
    rf"(?:\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{2,4}})",
    re.IGNORECASE,
)
INTERVAL_END = re.compile(r"(:\d\d) [-–] [^:]*\d:\d\d.*$")  # as in 10:00 - 10:15
COMPACT_STAMP = re.compile(r"\d{8}[T_ ]\d{6}(?:\.\d+)?(?:Z|[+-]\d{4})?")


def tidy(cell: str) -> str:
    """Without padding, and with typographic digits, spaces and minus signs made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "")
    return cell.strip()


def is_blank(cell: str) -> bool:
    return cell.casefold() in BLANKS


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and not NUMERIC_DATE.fullmatch(cell)


def split_stamp(cell: str) -> tuple[str, re.Match[str] | None]:
    """A stamp's date, as text, and its time of day. Either may be absent."""
    clock = CLOCK.search(cell := INTERVAL_END.sub(r"\1", cell))
    if clock is None:
        return cell, None
    date = f"{cell[: clock.start()].strip()} {cell[clock.end() :].strip()}"
    return date.strip(" ,_-@").removesuffix(" at"), clock


def is_date(cell: str) -> bool:
    return bool(NUMERIC_DATE.fullmatch(cell) or _WORDED_DATE.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    date, clock = split_stamp(cell)
    return is_date(date) or bool(clock and not date) or bool(COMPACT_STAMP.fullmatch(cell))


@lru_cache(4096)
def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)
