"""What a single cell looks like: a number, a date, a time of day, a blank or a word."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, wraps

BLANKS = frozenset(
    {"", "-", "--", "---", "?", "nan", "-nan", "nat", "na", "n/a", "<na>", "null", "none", "nil"}
    | {"\\n", "unavailable", "unknown", "undefined", "missing"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
    | {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "#wert!"}
)

NUMBER = re.compile(
    r"(?:(?P<sign>[+-]) *)?"
    r"(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d{1,3}(?:[.,]\d{2,3})+[.,]\d+"
    r"|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?P<exponent>[eE][+-]?\d+)?"
    r" ?(?P<unit>(?:[^\W\d]|[%°]|[*'](?=[CF]))(?:[^\W\d]|[/°]){0,5}[23]?(?: [AD]C)?)?"
)
CLOCK = re.compile(
    r"(?:T|(?<![\d:+]))(?P<hour>\d{1,3}):(?P<minute>\d\d?)"
    r"(?::(?P<second>\d\d?(?:[.,]\d+|:\d{3})?))?(?![\d:])"
    r"(?: ?(?P<half>[AaPp])\.? ?[Mm]\b\.?)?"
    r"(?: ?(?P<zone>(?:[A-Z]{2,5} ?)?[+-]\d\d?(?::?\d\d)?|Z|[A-Z][A-Za-z]+/[\w/-]+|[A-Z]{3,5}\b))?"
    r"(?: [A-Z]{3,5}$| ?\([\w /]+\)$| ?\[[\w/]+\]$| [A-Z][a-z]+/[\w/]+$)?"  # the zone again
)
# It may as well be a date. Its column as a whole shows which.
LOOSE_CLOCK = re.compile(r"(\d\d?)[-._ ](\d\d)[-._ ](\d\d)(?:[.,]\d+)?(?: ?[AaPp][Mm])?")
DAYS = re.compile(r"(\d+) ?d(?:ays?)?")  # in a duration
NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = f"(?:{_MONTHS})[a-z]*"
_WORDED_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
    rf"(?:\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{{2,4}}"
    rf"|(?:{_MONTHS}) +\d\d?)",  # as in a system log
    re.IGNORECASE,
)
_DATE_THEN = r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4})[T_ :-]+"
RESPELLINGS = {
    r"^(\d{4})(\d\d)(\d\d)[T_ :-](\d\d)": r"\1-\2-\3 \4",  # 20260131T08…
    r"^(\d{4})[:_年](\d\d?)[:_月](\d\d?)日?[T_ ]?": r"\1-\2-\3 ",
    _DATE_THEN + r"(\d\d?)[-._h]?(\d\d)[-._m]?(\d\d)s?(\D|$)": r"\1 \2:\3:\4\5",
    _DATE_THEN + r"(\d\d?)[-._h]?(\d\d)(Z| ?[AaPp][Mm]|$)": r"\1 \2:\3\4",
    r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}):": r"\1 ",
    r"(^| )(\d+)h ?(\d\d?)m(?:in)? ?([\d.]+)s?$": r"\1\2:\3:\4",
    r"(^| )(\d+)h ?(\d\d)(?:m|min)?$": r"\1\2:\3",
    r"(:\d\d)[-_](\d{3}|\d{6})$": r"\1.\2",
    r"^(\d+)\.(\d\d:\d\d:\d\d)": r"\1d \2",  # a duration, as .NET writes it
    r"(:\d\d) [-–] [^:]*\d:\d\d.*$": r"\1",  # an interval counts from its start
}
"""These turn a stamp's other spellings into one with colons. Both `re` and polars can run them."""

DAY = 86400  # seconds
NINES = str.maketrans("012345678", "9" * 9)


def _by_shape(test: Callable[[str], bool]) -> Callable[[str], bool]:
    """Caches a test that does not depend on which digits a cell has."""
    cached = lru_cache(4096)(test)
    return wraps(test)(lambda cell: cached(cell.translate(NINES)))


def tidy(cell: str) -> str:
    """Removes padding, and makes typographic digits, spaces and minus signs plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "")
    return cell.strip()


def is_blank(cell: str) -> bool:
    return cell.casefold() in BLANKS


@_by_shape
def is_number(cell: str) -> bool:
    if NUMERIC_DATE.fullmatch(cell) or LOOSE_CLOCK.fullmatch(cell):
        return False
    return bool(NUMBER.fullmatch(cell))


def respelt(cell: str) -> str:
    for pattern, replacement in RESPELLINGS.items():
        cell = re.sub(pattern, replacement, cell, count=1)
    return cell.strip()


def split_stamp(cell: str) -> tuple[str, re.Match[str] | None]:
    """Returns a stamp's date, as text, and its time of day. Either may be absent."""
    clock = CLOCK.search(cell := respelt(cell))
    if clock is None:
        return cell, None
    date = f"{cell[: clock.start()].strip()} {cell[clock.end() :].strip()}"
    return date.strip(" ,_-@[]").removesuffix(" at"), clock


def is_date(cell: str) -> bool:
    return bool(NUMERIC_DATE.fullmatch(cell) or _WORDED_DATE.fullmatch(cell))


@_by_shape
def has_date(cell: str) -> bool:
    return is_date(split_stamp(cell)[0])


@_by_shape
def is_stamp(cell: str) -> bool:
    """True for a date, a time of day, both, or a duration that is written like a time."""
    date, clock = split_stamp(cell)
    undated = clock and (not date or DAYS.fullmatch(date))
    return is_date(date) or bool(undated or LOOSE_CLOCK.fullmatch(cell))


@_by_shape
def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)
