"""JSON Lines, an array of records, or records nested in an object, as a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from .options import FileError
from .source import check_rows
from .table import Table

MAX_DEPTH = 64
_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_ASIDES = re.compile(rb"^(?:#|//|```).*", re.MULTILINE)
_Record = dict[str, str]


def looks_like_json(data: bytes) -> bool:
    return re.match(rb"[\s\[]*\{|\s*\[\s*\[", _ASIDES.sub(b"", data[:8192])) is not None


def read_json(data: bytes) -> Table:
    """Nested keys become columns with dotted names, such as `ENERGY.Power`."""
    check_rows(
        max(data.count(b"{") + data.count(b"["), data.count(b",") // 2), "JSON objects or arrays"
    )
    documents = list(_documents(_ASIDES.sub(b"", data).decode()))
    # Records on their own keep their arrays as text. One object, or a list of lists, is a wrapper.
    if wrapped := len(documents) == 1 or any(isinstance(each, list) for _, each in documents):
        records = [record for line, each in documents for record in _nested(each, "", line)]
    elif odd := [line for line, each in documents if not isinstance(each, dict)]:
        raise FileError(f'line {odd[0]} is not a JSON object, such as {{"y": 21.4}}')
    else:
        records = [_flat(each, "", line) for line, each in documents]
    if not (names := dict.fromkeys(name for record in records for name in record)):
        raise FileError("the file's JSON records are empty")
    named = {
        name: pl.Series([each.get(name) for each in records], dtype=pl.String) for name in names
    }
    if wrapped:
        return Table.of(named, np.arange(1, len(records) + 1), "record")
    return Table.of(named, np.array([line for line, _ in documents]))


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    # Numbers stay text, so that they go through the same checks as a CSV file's.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    if text.lstrip().startswith("[") and text.rstrip().endswith("]"):
        text = text.replace("[", " ", 1).rstrip()[:-1]
    line, counted, end = 1, 0, 0
    while (gap := _BETWEEN_RECORDS.match(text, end)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise FileError(
                f"the record on line {line} is not valid JSON ({error.msg}). Mend or remove it."
            ) from None
        except RecursionError:
            raise _too_deep(line) from None
        yield line, document


def _too_deep(line: int) -> FileError:
    return FileError(f"the record on line {line} is nested too deeply: the limit is {MAX_DEPTH}")


def _flat(value: Any, name: str, line: int, depth: int = 0) -> _Record:
    if depth > MAX_DEPTH:
        raise _too_deep(line)
    if not isinstance(value, dict):
        return {name: value if isinstance(value, str) else json.dumps(value)}
    parts = (
        _flat(item, f"{name}.{key}" if name else key, line, depth + 1)
        for key, item in value.items()
    )
    return {key: text for part in parts for key, text in part.items()}


def _nested(value: Any, name: str, line: int, depth: int = 0) -> list[_Record]:
    """The records in a value. What stands beside an array goes into each of its records."""
    if depth > MAX_DEPTH:
        raise _too_deep(line)
    if isinstance(value, list) and not any(isinstance(item, dict | list) for item in value):
        names = ("time", "value") if len(value) == 2 else map(str, range(1, len(value) + 1))
        return [_flat(dict(zip(names, value, strict=True)), "", line)]
    if isinstance(value, list):
        parts = [_nested(item, "", line, depth + 1) for item in value]
        # Home Assistant's minimal history names the entity in the first record only.
        first = {key: text for key, text in (parts[0] or [{}])[0].items() if key == "entity_id"}
        return [first | record for part in parts for record in part]
    if not isinstance(value, dict):
        return [_flat(value, name or "value", line)]
    parts, heads = [], value.get("columns")
    for key, item in value.items():
        key = f"{name}.{key}" if name else key
        if isinstance(item, list) and item and not isinstance(item[0], dict | list):
            parts.append([_flat(each, key, line, depth) for each in item])  # a column
        elif (
            isinstance(item, list)
            and isinstance(heads, list)
            and item
            and isinstance(item[0], list)
        ):
            parts.append(
                [
                    _flat(dict(zip(map(str, heads), row, strict=False)), "", line)
                    for row in item
                    if isinstance(row, list)
                ]
            )
        elif item != []:
            parts.append(_nested(item, key, line, depth + 1))
    length = max(map(len, parts), default=1)
    beside = {
        key: text for part in parts if len(part) == 1 < length for key, text in part[0].items()
    }
    columns = [part for part in parts if len(part) == length]
    if length > 1 and any(
        len(part) > 1 and part[0].keys() == columns[0][0].keys()
        for part in parts
        if part is not columns[0]
    ):
        # Arrays of like records, one for each key, are several series.
        keys = [key for key, item in value.items() if item != []]
        return [
            beside | {"series": key} | each
            for key, part in zip(keys, parts, strict=True)
            if len(part) > 1
            for each in part
        ]
    return [
        beside | {key: text for part in row for key, text in part.items()}
        for row in zip(*columns, strict=True)
    ]
