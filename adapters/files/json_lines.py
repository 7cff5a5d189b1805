"""JSON Lines, an array of records, or records nested in an object, as a table."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from .options import FileError, quote
from .source import check_columns, check_rows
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
    check_columns(len(names))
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
        text = value if isinstance(value, str) else json.dumps(value)
        if not (text.isascii() and name.isascii()):  # JSON can hold half of a character
            name, text = (each.encode(errors="replace").decode() for each in (name, text))
        return {name: text}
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
        items = [_nested(item, "", line, depth + 1) for item in value]
        # Home Assistant's minimal history names the entity in the first record only.
        first = {key: text for key, text in (items[0] or [{}])[0].items() if key == "entity_id"}
        return [first | record for item in items for record in item]
    if not isinstance(value, dict):
        return [_flat(value, name or "value", line)]
    parts, heads = {}, value.get("columns")
    for key, item in value.items():
        full = f"{name}.{key}" if name else key
        if not isinstance(item, list):
            parts[key] = _nested(item, full, line, depth + 1)
        elif not item or (item is heads and any(_is_rows(each) for each in value.values())):
            continue
        elif isinstance(heads, list) and _is_rows(item):
            rows = (dict(zip(map(str, heads), row, strict=False)) for row in item)
            parts[key] = [_flat(row, "", line) for row in rows]
        elif isinstance(item[0], dict | list):
            parts[key] = _nested(item, full, line, depth + 1)
        else:
            parts[key] = [_flat(each, full, line, depth) for each in item]  # a column
    return _joined(parts)


def _is_rows(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and all(isinstance(row, list) for row in item)


def _joined(parts: dict[str, list[_Record]]) -> list[_Record]:
    """An object's arrays: side by side, or as several series if they hold like records."""
    beside = {
        key: text for part in parts.values() if len(part) == 1 for key, text in part[0].items()
    }
    length = max(map(len, parts.values()), default=1)
    # A far shorter one is a list of tags, or the like.
    arrays = {key: part for key, part in parts.items() if len(part) > max(length / 20, 1)}
    names = [name for part in arrays.values() for name in part[0]]
    if len(set(names)) < len(names):
        return [beside | {"series": key} | each for key, part in arrays.items() for each in part]
    if short := [key for key, part in arrays.items() if len(part) < length]:
        raise FileError(
            f"the JSON array {quote(short[0])} has {len(arrays[short[0]]):,} items, beside one of "
            f"{length:,}, so they cannot be matched up. Mend it or remove it."
        )
    rows = zip(*arrays.values(), strict=True) if arrays else [()]
    return [beside | {key: text for part in row for key, text in part.items()} for row in rows]
