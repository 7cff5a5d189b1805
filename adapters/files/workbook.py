"""An Excel or OpenDocument workbook's sheet, as a table. calamine reads it."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook

from .delimited import read_lines
from .grid import Grid
from .layout import Head, find_layout
from .options import FileError, Note, quote
from .source import check_size
from .table import Column, Table

_CELL_BYTES = 32  # in calamine, which holds every cell up to the farthest
_DAY_ZERO = datetime(1899, 12, 31)  # a time of day that passes midnight becomes a date after this
_WIDE, _ROW = re.compile(rb' r="([A-Z]{2,3})\d'), re.compile(rb'row r="(\d+)"')


def read_workbook(data: bytes, sheet: str | None, note: Note) -> Table:
    try:
        if data.startswith(b"PK"):
            _check_archive(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        tables, troubles = {}, []
        for name in _chosen(book.sheet_names, sheet):
            notes: list[str] = []
            try:
                tables[name] = _table(book, name, notes.append), notes
            except FileError as error:
                troubles.append(error)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FileError(
            f"this is a ZIP archive or an Excel workbook that is damaged or locked ({error}). "
            "Unpack it, or save the table as CSV."
        ) from None
    if len(tables) > 1:
        raise FileError(
            f"the workbook has several tables. Choose with --sheet: {_list(list(tables))}."
        )
    if not tables:
        raise troubles[0] if troubles else FileError("the workbook is empty")
    ((name, (table, notes)),) = tables.items()
    if troubles:
        note(f"Read the sheet {quote(name)}, since no other holds a table.")
    for text in notes:
        note(text)
    return table


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        for name in filter(re.compile(r"worksheets/[^/]+\.xml$").search, archive.namelist()):
            width, height = 26, 1
            with archive.open(name) as member:
                while chunk := member.read(2**22):
                    height = max([height, *map(int, _ROW.findall(chunk))])
                    for column in set(_WIDE.findall(chunk)):
                        width = max(width, (column[0] - 63) * 26 ** (len(column) - 1))
            check_size(_CELL_BYTES * width * height)


def _chosen(names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if found := [name for name in names if name.casefold() == wanted.casefold()] or numbered:
        return found[:1]
    raise FileError(f"--sheet: there is no sheet {quote(wanted)}. They are {_list(names)}.")


def _list(names: list[str]) -> str:
    return ", ".join(map(quote, names[:40]))


def _table(book: CalamineWorkbook, name: str, note: Note) -> Table:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [[_typed(cell) for cell in row] for row in rows]
    texts = [[_text(cell) for cell in row] for row in rows]
    lines = ["".join(row) for row in texts]
    one_cell = all(sum(map(bool, row)) <= 1 for row in texts)
    if one_cell and sum(bool(re.search("[,;\t|]", line)) for line in lines) > len(lines) / 2:
        note("Each row's text is in one cell, so it was split like the lines of a CSV file.")
        text = pl.Series(lines).str.replace_all("[\r\n\0]", " ")
        return read_lines(text, None, note).table(note, "row")
    grid = Grid.of(pl.Series(texts, dtype=pl.List(pl.String)))
    table = find_layout(grid, Head.of(grid), "", note).table(note, "row")
    return replace(table, columns=[_with_type(column, rows) for column in table.columns])


def _typed(cell: Any) -> Any:
    """Returns a `datetime` for any date, and a `timedelta` for any time without one.

    Both are stored as fractions of a day, so they are rounded to milliseconds.
    """
    if isinstance(cell, time):
        cell = datetime.combine(_DAY_ZERO, cell)
    elif isinstance(cell, date) and not isinstance(cell, datetime):
        cell = datetime.combine(cell, time())
    if not isinstance(cell, datetime | timedelta):
        return cell
    span = cell - _DAY_ZERO if isinstance(cell, datetime) else cell
    span = timedelta(span.days, span.seconds, milliseconds=round(span.microseconds / 1000))
    return _DAY_ZERO + span if isinstance(cell, datetime) and cell.year > 1900 else span


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _with_type(column: Column, rows: list[list[Any]]) -> Column:
    """Gives a column the sheet's own values, if they are all dates, all times or all numbers."""
    cells = (rows[line - 1][column.number - 1] for line in column.lines.tolist())
    values = [None if cell == "" else cell for cell in cells]
    known = [value for value in values if value is not None]
    kinds = set(map(type, known))
    if kinds == {timedelta} and all(value.days == 0 for value in known):
        return replace(column, data=pl.Series(values).dt.total_nanoseconds().cast(pl.Time))
    if kinds in ({datetime}, {timedelta}):
        return replace(column, data=pl.Series(values))
    if kinds and kinds <= {int, float}:
        numbers = pl.Series(values, dtype=pl.Float64, strict=False)
        whole = all(abs(value) < 2**53 and value % 1 == 0 for value in known)
        return replace(column, data=numbers.cast(pl.Int64) if whole else numbers)
    return column
