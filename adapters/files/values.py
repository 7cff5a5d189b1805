"""A column's cells as numbers, or as the states of a switch."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .options import FileError, Note, ReadOptions, count, quote
from .spelling import NUMBER, is_blank, is_number, is_stamp
from .table import Column, Table, shapes

_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 can each be read two ways
_WELL_FORMED = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[ '’{group}]\d{{2,3}})*[ '’{group}]\d{{3}})({dot}\d*)?"
    )
    for mark, group, dot in ((".", ",", r"\."), (",", ".", ","))
}
_STATES = dict.fromkeys(("on", "true", "yes", "wahr"), 1.0) | dict.fromkeys(
    ("off", "false", "no", "falsch"), 0.0
)


_PREFIXES = {"μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXED = re.compile(r"([μmkKMG]?)(W|Wh|VA|VAr|var|V|A|Ah|Hz|Pa|Ω|J|g|L|s|m)")
_POWER = re.compile(r"([mkKM]?)(?i:(W(?:atts?)?|VA)(h?))")
_OVERLOAD = 9.9e37  # how SCPI instruments write an overload, or no number
_SENTINELS: tuple[float, ...]
_SENTINELS = (-99999, -32768, -9999, -999.9, -999, -127, 9999, 32767, 65535, 99999)
_SENTINELS += (-3276.8, 3276.7, 6553.5, -(2**31), 2**31 - 1, 2**32 - 1)  # the ends of registers
_UNIT_COLUMN = re.compile(r"(?i)(?:^|\.)units?(?:_of_measurement)?$")


class _Kind(NamedTuple):
    """The first of a column's cells that have one shape."""

    match: re.Match[str]
    row: int
    size: int


def read_numbers(
    column: Column, table: Table, options: ReadOptions, note: Note
) -> NDArray[np.float64]:
    """NaN where a cell says that there is no value; an error for any other non-number."""
    typed, mark = column.data.dtype.is_numeric(), "."
    numbers = (column.data if typed else column.cells).cast(pl.Float64, strict=False)
    rest = column.rows(numbers.is_null().arg_true().to_numpy())
    plain = options.decimal == "." or (options.decimal is None and table.delimiter in ("", ","))
    if not (typed or (plain and rest.blanks(options.missing).all())):
        numbers, mark = _spelt_otherwise(column, table, options, note)
    values = numbers.fill_null(math.nan).to_numpy(writable=True)
    sentinels = [_to_float(m, mark) for text in options.missing if (m := NUMBER.fullmatch(text))]
    if column.data.dtype == pl.Float32:
        sentinels = pl.Series(sentinels, dtype=pl.Float32).to_list()
    values[np.isinf(values) | np.isin(values, sentinels)] = math.nan
    return values


def _spelt_otherwise(
    column: Column, table: Table, options: ReadOptions, note: Note
) -> tuple[pl.Series, str]:
    """With decimal commas, thousands separators or units. Returns the decimal mark too."""
    cells, blank = column.cells, column.blanks(options.missing)
    frame = pl.DataFrame({"shape": shapes(cells), "zero": cells.str.contains(r"^[-+ ]*0")})
    groups = frame.with_row_index().filter(~blank).group_by("shape", "zero", maintain_order=True)
    kinds = []
    for *_, row, size in groups.agg(pl.col("index").first(), pl.len()).iter_rows():
        if (match := NUMBER.fullmatch(cells[row])) is None:
            raise _not_a_number(column, row)
        kinds.append(_Kind(match, row, size))
    factors = _unit_factors(column, kinds, note)
    mark = options.decimal or _decimal_mark(column, kinds, table, note)
    for kind in kinds:
        if not _WELL_FORMED[mark].fullmatch(kind.match["digits"]):
            raise FileError(
                f"{column.cite(kind.row)} is not a number if {mark!r} is the decimal mark. "
                "Mend it, or pass --decimal."
            )
    bare = cells.str.extract(r"^([-+]?[\d.,'’ ]+(?:[eE][-+]?\d+)?)").str.replace_all(
        rf"[^\d{mark}eE+-]", ""
    )
    if cells.str.contains(r"[\d&&[^0-9]]").any():  # another script's digits
        bare = _with_plain_digits(bare)
    numbers = bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if len(factors) > 1:
        numbers *= cells.str.extract(r"(\pL+)$").replace_strict(factors, default=None)
    return numbers.scatter(blank.arg_true(), None), mark


def _not_a_number(column: Column, row: int) -> FileError:
    if column.mostly(lambda cell: cell.startswith("[") and cell.endswith("]")):
        return FileError(f"{column} holds lists, where a row needs one number: {column.cite(row)}")
    if column.mostly(is_stamp):
        return FileError(f"{column} holds dates or times, not numbers: {column.cite(row)}")
    return FileError(
        f"{column.cite(row)} is not a number. Mend it or, if it stands for no "
        f"reading, pass --missing {quote(column.cell(row))}."
    )


def _with_plain_digits(cells: pl.Series) -> pl.Series:
    digits = cells.str.extract_all(r"\d").explode().drop_nulls().unique()
    return cells.str.replace_many({digit: str(int(digit)) for digit in digits})


def _units_column(column: Column, table: Table) -> Column | None:
    beside = table.columns[column.number : column.number + 1]
    named = [each for each in table.columns if each.name.endswith("unit_of_measurement")]
    return next((each for each in (*beside, *named) if _UNIT_COLUMN.search(each.name)), None)


def _first_rows(column: Column) -> dict[str, int]:
    rows = {column.cells[row]: row for row in column.cells.arg_unique().sort()}
    return {cell: row for cell, row in rows.items() if not is_blank(cell)}


def read_output(
    column: Column, table: Table, options: ReadOptions, note: Note
) -> NDArray[np.float64]:
    """The sensor's values, in one unit, with a note of any that may be no reading."""
    y, units = read_numbers(column, table, options, note), _units_column(column, table)
    if units and len(rows := _first_rows(units)) > 1:
        other = sorted(rows.values())[1]
        if factors := _factors(list(rows)):
            y *= units.cells.replace_strict(factors, default=math.nan).to_numpy()
        fate = "All are read without a prefix" if factors else "The values are not converted"
        note(f"The unit changes, first at {units.cite(other)}. {fate}.")
    y[np.abs(y) >= _OVERLOAD] = math.nan
    if np.isnan(y).all():
        raise FileError(f"{column} holds no numbers")
    if (odd := np.isin(y, _SENTINELS)).any() and len(rest := y[~odd & ~np.isnan(y)]):
        far = odd & (np.abs(y - rest.mean()) > 3 * np.ptp(rest))
        if far.any():
            row = int(far.argmax())
            note(
                f"{column.cite(row)} may stand for no reading. If so, pass --missing {y[row]:.10g}."
            )
    return y


def read_input(column: Column, table: Table, options: ReadOptions, note: Note) -> NDArray[Any]:
    """Numbers and booleans as floats, with NaN for no value; or else words, with None."""
    if not column.sample:
        raise FileError(f"{column} is empty")
    if column.mostly(is_number):
        return read_output(column, table, options, note)
    codes, states = read_states(column, options)
    if all(isinstance(state, float) for state in states):
        return np.append(np.array(states, float), np.nan)[codes]
    # Each word is spelt as on its first row.
    found, first_rows = np.unique(codes, return_index=True)
    words = [column.cells[int(row)] for row in first_rows[found >= 0]]
    return np.array([*words, None], object)[codes]


def stated_unit(column: Column, table: Table) -> str | None:
    """Any unit that the cells, a column of units or brackets in the headings give."""
    units = {m["unit"] for cell in column.sample if (m := NUMBER.fullmatch(cell)) and m["unit"]}
    if beside := _units_column(column, table):
        units = units or set(_first_rows(beside))
    units = units or set(re.findall(r"[(\[]([^()\[\]]+)[)\]]", " ".join(column.headings))[-1:])
    return unit_of(column, table) or (units.pop() if len(units) == 1 else None)


def unit_of(column: Column, table: Table) -> str | None:
    """That of a power or an energy, as the cells, the headings or a column of units give it."""
    units = [m["unit"] for cell in column.sample if (m := NUMBER.fullmatch(cell)) and m["unit"]]
    stated = [each for each in table.columns if _UNIT_COLUMN.search(each.name) and each.sample]
    if stated and not units:
        own = _units_column(column, table)
        units = sorted(_first_rows(own)) if own else stated[0].sample[:1]
    words = units or re.findall(r"[^\W\d_]+", " ".join(column.headings))[::-1]
    for match in filter(None, map(_POWER.fullmatch, words)):
        prefix = match[1].replace("K", "k") * (len(set(units)) < 2)
        return prefix + match[2].upper().removesuffix("S").removesuffix("ATT") + match[3].lower()
    return None


def note_blanks(column: Column, numbers: NDArray[np.float64], note: Note) -> None:
    if len(blanks := np.flatnonzero(np.isnan(numbers))):
        note(f"{count(len(blanks), 'row')} without a value, first at {column.cite(blanks[0])}.")


def read_states(
    column: Column, options: ReadOptions
) -> tuple[NDArray[np.int32], list[float | str]]:
    """Each row's place among the states, or −1 if it has none. ON is on, and 1 is 1.0."""
    missing = {text.casefold() for text in options.missing}

    def state(cell: str) -> float | str | None:
        text = cell.casefold()
        if is_blank(text) or text in missing:
            return None
        if (match := NUMBER.fullmatch(cell)) and not match["unit"]:
            mark = (
                options.decimal or [*_marks([_Kind(match, 0, 1)]), "," if "," in cell else "."][0]
            )
            if _WELL_FORMED[mark].fullmatch(match["digits"]):
                return _to_float(match, mark)
        return _STATES.get(text, text)

    runs = column.cells.rle().struct.unnest()
    states = {cell: state(cell) for cell in runs["value"].unique()}
    places = {
        each: k for k, each in enumerate({each for each in states.values() if each is not None})
    }
    if not places:
        raise FileError(f"{column} is empty, so it marks no switches")
    codes = {cell: -1 if each is None else places[each] for cell, each in states.items()}
    of_runs = runs["value"].replace_strict(codes, return_dtype=pl.Int32).to_numpy()
    return of_runs.repeat(runs["len"]), list(places)


def _to_float(match: re.Match[str], mark: str) -> float:
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(mark, ".")
    return float((match["sign"] or "") + (digits or "nan") + (match["exponent"] or ""))


def _unit_factors(column: Column, kinds: list[_Kind], note: Note) -> dict[str, float]:
    """Units may differ in their prefix only, as in Grafana's exports."""
    rows = {kind.match["unit"] or "": kind.row for kind in reversed(kinds)}
    if len(rows) < 2:
        return {}
    first, other = sorted(rows.values())[:2]
    if not (factors := _factors(list(rows))):
        raise FileError(
            f"{column.cite(other)} is not in the same unit as {quote(column.cells[first])}. "
            "Export plain numbers, or pass --missing for a cell that is no reading."
        )
    unit = _PREFIXED.sub(r"\2", next(iter(rows)), 1)
    note(f"The unit changes, first at {column.cite(other)}. All are read in {unit}.")
    return factors


def _factors(units: list[str]) -> dict[str, float]:
    """Empty unless they are one unit, with various prefixes."""
    parts = [match for unit in units if (match := _PREFIXED.fullmatch(unit))]
    alike = len(parts) == len(units) and len({match[2] for match in parts}) == 1
    return {match[0]: _PREFIXES[match[1]] for match in parts if alike}


def _marks(kinds: Iterable[_Kind]) -> list[str]:
    """The decimal marks that these numbers prove, the commonest first."""
    proofs: Counter[str] = Counter()
    for match, _, size in kinds:
        fits = [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(match["digits"])]
        if match["exponent"]:
            fits = [mark for mark in ".," if mark in match["digits"]]
        if len(fits) == 1:
            proofs[fits[0]] += size
    return sorted(proofs, key=lambda mark: (-proofs[mark], mark))


def _decimal_mark(column: Column, kinds: list[_Kind], table: Table, note: Note) -> str:
    if proven := _marks(kinds):
        return proven[0]
    doubtful = [kind for kind in kinds if _GROUPED.fullmatch(kind.match["digits"])]
    if not doubtful:
        return "."
    mark, where = "," if "," in doubtful[0].match[0] else ".", column.cite(doubtful[0].row)
    others = (cell for other in table.columns for cell in other.sample)
    elsewhere = _marks(_Kind(match, 0, 1) for cell in others if (match := NUMBER.fullmatch(cell)))
    # Beside 987, 1.234 may well be a thousand and more. Where commas delimit, it never is.
    beside_integers = len(doubtful) < len(kinds)
    if elsewhere == [mark] or (mark == "." and table.delimiter in ("", ",")):
        return mark
    if not elsewhere and not beside_integers and table.delimiter != ",":
        if mark == ",":
            note(f"Read the comma at {where} as a decimal mark. If it is not, pass --decimal .")
        return mark
    raise FileError(
        f"{where} could have a decimal mark or a thousands separator. "
        "Pass --decimal . or --decimal , to say which is the decimal mark."
    )
