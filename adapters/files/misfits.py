"""Rows that do not fit their table: log lines, repeated headers, and rows of another width."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .grid import Grid, Row, Shape
from .options import FileError, Note, count, quote
from .spelling import is_blank, is_stamp, is_value
from .table import Lines, Rows, shapes

_CLEARLY = 3  # times nearer to its own column's value than to another's, and a cell is in place


def without_asides(body: Grid, shape: Shape, header: Sequence[Row], note: Note) -> Grid:
    """Leaves out the repeats of the header, and the lines of text among the rows."""
    suspects = np.flatnonzero((body.widths != shape.width) | body.starts_with_text())
    if not len(suspects):
        return body
    # Rows that differ only in their digits are judged as one.
    forms = shapes(body[suspects].texts())
    examples = forms.arg_unique().to_numpy()
    headings, names = [row.cells for row in header], {c for row in header for c in row.cells if c}
    kinds = {
        forms[int(place)]: 1 if row.cells in headings else 2 * _is_text(row, shape, names)
        for place, row in zip(examples, body[suspects[examples]].rows(), strict=True)
    }
    kind = forms.replace_strict(kinds).to_numpy()
    if len(repeats := body.lines[suspects[kind == 1]]):
        note(f"Skipped {count(len(repeats), 'repeat')} of the header, from line {repeats[0]}.")
    if len(text := suspects[kind == 2]):
        first = body[text[:1]].rows()[0]
        note(
            f"Skipped {count(len(text), 'line')} of text among the rows, from line {first.line}: "
            f"{quote(' '.join(first.cells).strip())}."
        )
    return body[np.delete(np.arange(len(body.lines)), suspects[kind > 0])] if kind.any() else body


def _is_text(row: Row, shape: Shape, names: set[str]) -> bool:
    """True for a message. A row of the usual width with one bad cell is none, and is refused."""
    cells = shape.values(row)
    words = [c for c in cells if not (is_value(c) or is_blank(c)) and any(map(str.isalpha, c))]
    if len(row.cells) != shape.width:
        return bool(words) or (not any(map(is_value, row.cells)) and not is_blank(row.cells[0]))
    if shape.width == 1 or not words or row.cells[0] != words[0]:
        return False
    other_header = not names.isdisjoint(row.cells)  # its columns may be in another order
    return not other_header and (words[0].endswith(":") or not any(map(is_value, row.cells)))


def check_long_rows(body: Grid, width: int, delimiter: str) -> None:
    """Refuses a row whose cells cannot be told apart."""
    widths = body.widths
    wrong = widths > width
    beyond = body[np.flatnonzero(wrong)].cells.list.slice(width)
    wrong[wrong] = (beyond.list.join("").str.strip_chars() != "").to_numpy()
    if delimiter == " ":  # an empty cell leaves no trace, so only the last row may be cut short
        wrong[:-1] |= widths[:-1] < body.usual_width
    if wrong.any():
        raise FileError(
            f"line {body.lines[wrong][0]} has {count(int(widths[wrong][0]), 'field')} "
            f"where the table has {width}. Mend the line, or pass --delimiter if it is not "
            f"{delimiter!r}."
        )


def without_shifted_cells(
    columns: list[pl.Series], lines: Lines, widths: Lines, note: Note
) -> list[pl.Series]:
    """Empties the short rows in which a cell may have been left out before the end."""
    used = max((k for k, cells in enumerate(columns, 1) if (cells != "").any()), default=0)
    short = np.flatnonzero(widths < used)
    if not len(short):
        if widths.max() < len(columns):
            note(
                f"The header has {len(columns)} names, but the rows have "
                f"{count(int(widths.max()), 'field')}. They go under the first names."
            )
        return columns
    shifted = _may_be_shifted(columns[:used], widths, short)
    if len(kept := lines[short[~shifted]]):
        note(
            f"{count(len(kept), 'row')} had fewer than {used} fields, from line {kept[0]}. "
            "Their values fit the first columns, so the last ones count as empty."
        )
    if not len(rows := short[shifted]):
        return columns
    note(
        f"{count(len(rows), 'row')} had fewer than {used} fields, from line {lines[rows[0]]}. "
        "Nothing shows which were left out, so their values count as missing."
    )
    # A row still has its leading date and time, and so its place among the samples.
    example = [cells[int(np.argmax(widths >= used))] for cells in columns]
    stamps = next((k for k, cell in enumerate(example) if not is_stamp(cell)), 0)
    return [
        cells.clone().scatter(rows[widths[rows] <= k + 1] if k < stamps else rows, "")
        for k, cells in enumerate(columns)
    ]


def _may_be_shifted(columns: list[pl.Series], widths: Lines, short: Rows) -> NDArray[np.bool_]:
    """Compares each short row's last cell with the nearest full row's, there and further right."""
    full = np.flatnonzero(widths >= len(columns))
    shifted = np.zeros(len(short), bool)
    for width in np.unique(widths[short]).tolist():
        alike = widths[short] == width
        rows, others = short[alike], full
        if usual := len(rows) > len(full):  # the last column may be one for occasional remarks
            rows, others = rows[np.searchsorted(rows, full).clip(max=len(rows) - 1)], full
        else:
            others = full[(np.searchsorted(full, rows) - 1).clip(0)]
        last = columns[width - 1].gather(rows)
        own, *rivals = (_distance(last, cells.gather(others)) for cells in columns[width - 1 :])
        rival = np.min(rivals, axis=0)
        if usual:
            shifted[alike] = np.mean(_CLEARLY * rival < own) > 0.5
        else:
            shifted[alike] = rival / _CLEARLY <= own
    return shifted


def _distance(cells: pl.Series, others: pl.Series) -> NDArray[np.float64]:
    """Returns how far apart the leading numbers are. Words are near only to themselves."""
    a, b = (
        each.str.extract(r"^[-+]?[\d.,]+(?:[eE][-+]?\d+)?", 0)
        .str.replace(",", ".", literal=True)
        .cast(pl.Float64, strict=False)
        for each in (cells, others)
    )
    return np.where((cells == others).to_numpy(), 0.0, (a - b).abs().fill_null(np.inf).to_numpy())
