"""An Excel or OpenDocument workbook's sheet, as a table. calamine reads it."""

import io
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, time, timedelta

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook

from .layout import Grid, find_table
from .options import FileError, Note, quote
from .source import check_size
from .table import Table

_CELL_BYTES = 32  # in calamine, which holds every cell up to the farthest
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
            f"this is a ZIP archive, or an Excel workbook that is damaged or locked ({error}). "
            "Unpack it, or save the table as CSV."
        ) from None
    if len(tables) > 1:
        raise FileError(
            f"the workbook has several tables. Choose with --sheet: {_list(list(tables))}."
        )
    if not tables:
        raise troubles[0] if troubles else FileError("the workbook is empty")
    ((name, (table, notes)),) = tables.items()
    for text in [f"Read the sheet {quote(name)} (--sheet)."] * bool(troubles) + notes:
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
    cells = pl.Series([[_text(cell) for cell in row] for row in rows], dtype=pl.List(pl.String))
    table = find_table(Grid.of(cells), "", note)
    return replace(table, columns=[replace(column, counted_in="row") for column in table.columns])


def _text(cell: object) -> str:
    """Times are stored as fractions of a day, so they are rounded to milliseconds."""
    if isinstance(cell, time):
        cell = timedelta(0, 3600 * cell.hour + 60 * cell.minute + cell.second, cell.microsecond)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime):
        return (
            (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds").removesuffix(".000")
        )
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
