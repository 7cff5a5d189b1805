"""From a file's bytes to a table, by its format."""

import io
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from . import delimited
from .json_lines import looks_like_json, read_json
from .options import FileError, Note, ReadOptions
from .source import PARQUET_START, WORKBOOK_STARTS, check_rows, check_size
from .spelling import is_number
from .table import Table
from .text import as_utf8

_LABELLED = r"(?:^|[,;\s])([A-Za-z_][\w.]*) ?[:=] ?([-+]?[\d.]+(?:[eE][-+]?\d+)?|nan)"
_SAMPLE_LINES = 400
# Tektronix's oscilloscopes, and Rigol's.
_STATED_PERIOD = re.compile(
    r"(?m)(?:^Sample Interval|Start,Increment,?\r?\nSequence,.*)"
    r", *(\d+\.\d+(?:[eE][-+]?\d\d?)?)(?:,|\r?$)"
)


def read_table(data: bytes, options: ReadOptions, note: Note) -> Table:
    if data.startswith(WORKBOOK_STARTS):
        from .workbook import read_workbook

        return read_workbook(data, options.sheet, note)
    if options.sheet is not None:
        raise FileError("--sheet is for workbooks, and this file is not one")
    if data.startswith(PARQUET_START):
        return _read_parquet(data)
    data = as_utf8(data, options.encoding, note)
    if looks_like_json(data):
        return read_json(data)
    lines = delimited.lines_of(data)
    if data.startswith(b"LabVIEW Measurement"):
        return _read_labview(lines, options, note)
    table = _read_labelled(lines, note) or delimited.read_lines(lines, options.delimiter, note)
    stated = _STATED_PERIOD.search("\n".join(lines.head(30)))
    return replace(table, period=float(stated[1]) or None) if stated else table


def _read_parquet(data: bytes) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        check_rows(rows := scan.select(pl.len()).collect().item())
        check_size(4 * rows * len(scan.collect_schema()))
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise FileError(f"the Parquet file is damaged: {error}") from None
    named, waiting = {}, frame.get_columns()
    while waiting:
        cells = waiting.pop(0)
        if cells.dtype == pl.Struct:
            waiting[:0] = [
                part.alias(f"{cells.name}.{part.name}") for part in cells.struct.unnest()
            ]
        elif cells.dtype == pl.Duration:
            named[cells.name] = (cells.dt.total_microseconds() / 1e6).cast(pl.String)
        elif not (cells.dtype.is_nested() or cells.dtype == pl.Binary):
            with suppress(pl.exceptions.PolarsError):  # another library's own type
                named[cells.name] = cells.cast(pl.String)
    if not (named and rows):
        raise FileError("the file is empty")
    return Table.of(named, np.arange(1, rows + 1), "row")


def _read_labview(lines: pl.Series, options: ReadOptions, note: Note) -> Table:
    """Each block has a header, from "Channels" on, and the first follows the file's own."""
    opens, closes = lines.str.starts_with("Channels"), lines.str.starts_with("***End_of_Header")
    inside = opens.cum_sum() + 1 > closes.cum_sum().shift(1, fill_value=0)
    inside = inside | (opens.cum_sum() == 0) if opens.any() else closes.cum_sum() == closes
    steps = set(lines.filter(inside).str.extract(r"^Delta_X(\t[^\t]+|,[^,]+)").drop_nulls())
    periods = {float(step[1:].replace(",", ".")) for step in steps if is_number(step[1:])}
    table = delimited.read_lines(
        lines.clone().scatter(inside.arg_true(), ""), options.delimiter, note
    )
    units = lines.filter(lines.str.starts_with("Y_Unit_Label")).to_list()[:1]
    labels = dict(enumerate(re.split(r"[\t,]", units[0])[1:], 2)) if units else {}
    columns = [
        replace(c, headings=(*c.headings, labels[c.number])) if labels.get(c.number) else c
        for c in table.columns
    ]
    return replace(table, columns=columns, period=periods.pop() if len(periods) == 1 else None)


def _read_labelled(lines: pl.Series, note: Note) -> Table | None:
    """`temp:20.1,relay:0`, as Arduino's serial plotter takes them."""
    sample = [line for line in lines.head(_SAMPLE_LINES) if line.strip()]
    whole = [line for line in sample if not re.sub(_LABELLED, "", line).strip(" \t,;")]
    if len(whole) <= len(sample) * 3 / 4:
        return None
    rows = lines.str.contains(_LABELLED)
    if len(skipped := (~rows & (lines.str.strip_chars() != "")).arg_true()):
        note(f"Skipped the lines with no name:value in them, from line {skipped[0] + 1}.")
    names = dict.fromkeys(name for line in whole for name, _ in re.findall(_LABELLED, line))
    lines = lines.filter(rows)
    named = {
        name: lines.str.extract(rf"(?:^|[,;\s]){re.escape(name)} ?[:=] ?([^,;\s]*)")
        for name in names
    }
    return Table.of(named, rows.arg_true().to_numpy().astype(np.intp) + 1)
