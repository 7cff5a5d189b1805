"""A column's cells as numbers, or as the states of a switch."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from .options import FileError, ReadOptions, count, quote
from .spelling import NUMBER, is_blank
from .table import Column, Table

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 can each be read two ways
_WELL_FORMED = {
    mark: re.compile(rf"(?:\d*|\d{{1,3}}(?:[ '’{group}]\d{{2,3}})*[ '’{group}]\d{{3}})({dot}\d*)?")
    for mark, group, dot in ((".", ",", r"\."), (",", ".", ","))
}
_STATES = dict.fromkeys(("on", "true", "yes", "wahr"), 1.0) | dict.fromkeys(
    ("off", "false", "no", "falsch"), 0.0
)


def read_numbers(
    column: Column, table: Table, options: ReadOptions, note: Callable[[str], None]
) -> NDArray[np.float64]:
    """NaN where a cell says that there is no value; an error for any other non-number."""
    missing = {text.casefold() for text in options.missing}
    matches: dict[str, re.Match[str]] = {}
    for cell in dict.fromkeys(column.cells):
        if is_blank(cell) or cell.casefold() in missing:
            continue
        if (match := NUMBER.fullmatch(cell)) is None:
            raise FileError(
                f"{_cite(column, cell)} is not a number. Mend it or, if it stands for no "
                f"reading, pass --missing {quote(cell)}."
            )
        matches[cell] = match
    _check_one_unit(column, matches)
    mark = options.decimal or _decimal_mark(column, matches, table, note)
    values = {}
    for cell, match in matches.items():
        if not _WELL_FORMED[mark].fullmatch(match["digits"]):
            raise FileError(
                f"{_cite(column, cell)} is not a number if {mark!r} is the decimal mark. "
                "Mend it, or pass --decimal."
            )
        values[cell] = _to_float(match, mark)
    numbers = np.array([values.get(cell, math.nan) for cell in column.cells])
    sentinels = [_to_float(m, mark) for text in missing if (m := NUMBER.fullmatch(text))]
    numbers[np.isinf(numbers) | np.isin(numbers, sentinels)] = math.nan
    return numbers


def note_blanks(column: Column, numbers: NDArray[np.float64], note: Callable[[str], None]) -> None:
    blanks = np.flatnonzero(np.isnan(numbers))
    if len(blanks) == len(numbers):
        raise FileError(f"{column} holds no numbers")
    if len(blanks):
        note(f"{count(len(blanks), 'row')} without a value, first at {column.cite(blanks[0])}.")


def read_states(column: Column, options: ReadOptions) -> list[float | str | None]:
    """Values that are equal when they mean the same: ON and on, 1 and 1.0. None is unknown."""
    missing = {text.casefold() for text in options.missing}

    def state(cell: str) -> float | str | None:
        text = cell.casefold()
        if is_blank(text) or text in missing:
            return None
        if (match := NUMBER.fullmatch(cell)) and not match["unit"]:
            mark = options.decimal or [*_marks([match]), "," if "," in cell else "."][0]
            if _WELL_FORMED[mark].fullmatch(match["digits"]):
                return _to_float(match, mark)
        return _STATES.get(text, text)

    states = {cell: state(cell) for cell in set(column.cells)}
    if all(state is None for state in states.values()):
        raise FileError(f"{column} is empty, so it marks no switches")
    return [states[cell] for cell in column.cells]


def _cite(column: Column, cell: str) -> str:
    return column.cite(column.cells.index(cell))


def _to_float(match: re.Match[str], mark: str) -> float:
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    return float(match["sign"] + (digits or "nan") + (match["exponent"] or ""))


def _check_one_unit(column: Column, matches: dict[str, re.Match[str]]) -> None:
    examples = {match["unit"]: cell for cell, match in reversed(matches.items())}
    if len(examples) > 1:
        first, other = sorted(examples.values(), key=column.cells.index)[:2]
        raise FileError(
            f"{_cite(column, other)} is not in the same unit as {quote(first)}. "
            "Export plain numbers, or pass --missing for a cell that is no reading."
        )


def _marks(matches: Iterable[re.Match[str]]) -> list[str]:
    """The decimal marks that these numbers prove, the commonest first."""
    proofs = [
        fits[0]
        for match in matches
        if len(fits := [m for m, form in _WELL_FORMED.items() if form.fullmatch(match["digits"])])
        == 1
    ]
    proofs += [
        mark for match in matches if match["exponent"] for mark in ".," if mark in match["digits"]
    ]
    return sorted(set(proofs), key=lambda mark: (-proofs.count(mark), mark))


def _decimal_mark(
    column: Column, matches: dict[str, re.Match[str]], table: Table, note: Callable[[str], None]
) -> str:
    if proven := _marks(list(matches.values())):
        return proven[0]
    doubtful = [cell for cell, match in matches.items() if _GROUPED.fullmatch(match["digits"])]
    if not doubtful:
        return "."
    mark = "," if "," in doubtful[0] else "."
    others = (cell for other in table.columns for cell in other.sample())
    elsewhere = _marks([match for cell in others if (match := NUMBER.fullmatch(cell))])
    # Beside 987, 1.234 may well be a thousand and more. Where commas delimit, it never is.
    beside_integers = len(doubtful) < len(matches)
    if elsewhere == [mark] or (mark == "." and table.delimiter in ("", ",")):
        return mark
    if not elsewhere and not beside_integers and table.delimiter != ",":
        if mark == ",":
            note(f"Read the comma at {_cite(column, doubtful[0])} as a decimal mark (--decimal).")
        return mark
    raise FileError(
        f"{_cite(column, doubtful[0])} could have a decimal mark or a thousands separator. "
        "Pass --decimal . or --decimal , to say which is the decimal mark."
    )
