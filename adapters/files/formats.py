"""From a file's bytes to a table, by its format."""

import io
import re
from dataclasses import replace

import numpy as np
import polars as pl

from . import delimited, logs
from .archive import is_archive, unzip
from .json_lines import looks_like_json, read_json
from .matlab import looks_like_matlab, read_matlab
from .options import FileError, Note, ReadOptions
from .source import PARQUET_START, WORKBOOK_STARTS, check_columns, check_rows, check_size, unpacked
from .spelling import is_number
from .table import Table
from .text import as_utf8

# Tektronix's oscilloscopes, and Rigol's.
_STATED_PERIOD = re.compile(
    r"(?m)(?:^Sample Interval|Start,Increment,?\r?\nSequence,.*)"
    r", *(\d+\.\d+(?:[eE][-+]?\d\d?)?)(?:,|\r?$)"
)


def read_table(data: bytes, options: ReadOptions, note: Note) -> Table:
    data, sheet = unpacked(data), options.sheet
    if data.startswith(b"PK") and is_archive(data):
        data, by_name = unzip(data, sheet, note)
        data, sheet = unpacked(data), None if by_name else sheet
    if data.startswith(WORKBOOK_STARTS):
        from .workbook import read_workbook

        return read_workbook(data, sheet, note)
    if sheet is not None:
        raise FileError("--sheet names a workbook's sheet or an archive's file, and this has none")
    if data.startswith(PARQUET_START):
        return _read_parquet(data)
    if looks_like_matlab(data):
        return read_matlab(data, options.y, note)
    data = as_utf8(data, options.encoding, note)
    if looks_like_json(data):
        return read_json(data)
    lines = delimited.lines_of(data)
    del data
    if lines[0].startswith("LabVIEW Measurement"):
        return _read_labview(lines, options, note)
    if logs.is_log(lines, options.y):
        return logs.read_log(lines, options.y, note)
    stated = _STATED_PERIOD.search("\n".join(lines.head(30)))
    layout = delimited.read_lines(lines, options.delimiter, note)
    del lines
    return replace(layout.table(note), period=float(stated[1]) or None if stated else None)


def _read_parquet(data: bytes) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_rows(rows := scan.select(pl.len()).collect().item())
        check_columns(width := len(scan.collect_schema()))
        check_size(4 * rows * width)
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FileError(f"the Parquet file is damaged: {error}") from None
    return Table.of(frame.to_dict(), np.arange(1, rows + 1), "row")


def _read_labview(lines: pl.Series, options: ReadOptions, note: Note) -> Table:
    """Each block has a header, from "Channels" on, and the first follows the file's own."""
    opens, closes = lines.str.starts_with("Channels"), lines.str.starts_with("***End_of_Header")
    inside = opens.cum_sum() + 1 > closes.cum_sum().shift(1, fill_value=0)
    inside = inside | (opens.cum_sum() == 0) if opens.any() else closes.cum_sum() == closes
    steps = set(lines.filter(inside).str.extract(r"^Delta_X(\t[^\t]+|,[^,]+)").drop_nulls())
    periods = {float(step[1:].replace(",", ".")) for step in steps if is_number(step[1:])}
    table = delimited.read_lines(
        lines.clone().scatter(inside.arg_true(), ""), options.delimiter, note
    ).table(note)
    units = lines.filter(lines.str.starts_with("Y_Unit_Label")).to_list()[:1]
    labels = dict(enumerate(re.split(r"[\t,]", units[0])[1:], 2)) if units else {}
    columns = [
        replace(c, headings=(*c.headings, labels[c.number])) if labels.get(c.number) else c
        for c in table.columns
    ]
    return replace(table, columns=columns, period=periods.pop() if len(periods) == 1 else None)
