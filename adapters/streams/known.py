"""The known inputs' values on their way to a model, and the target that `time_to` is for."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import msgspec

Value = bool | float | Annotated[str, msgspec.Meta(max_length=256)]
Row = dict[str, Value]
Changes = list[tuple[int, Row]]
"""Values, each with the producer's index from which they hold, in the order of those."""


class Target(msgspec.Struct):
    """An output to reach, with the known inputs' values on the way. A `value` of None clears it."""

    value: float | None
    known: Row = {}


def merged(rows: Iterable[Row]) -> Row:
    return {name: value for row in rows for name, value in row.items()}


def rows_of(columns: Mapping[str, Any]) -> list[Row]:
    """Returns a row for each sample. A single value is for the first, and None says nothing."""
    lists = {name: each if isinstance(each, list) else [each] for name, each in columns.items()}
    rows: list[Row] = [{} for _ in range(max(map(len, lists.values()), default=0))]
    for name, values in lists.items():
        for row, value in zip(rows, values, strict=False):
            if value is not None:
                row[name] = value
    return rows if any(rows) else []


def row_in(features: Mapping[Any, Any] | None, names: Iterable[str]) -> Row:
    """Returns the features that have these names, as plain values. A missing one is left out."""
    from online_bsi import checks

    row: Row = {}
    for name in names:
        value = None if features is None else features.get(name)
        if isinstance(value, str):
            row[name] = str(value)
        elif (number := checks.sample(value, f"the known input {name!r:.40}")) == number:
            row[name] = number
    return row
