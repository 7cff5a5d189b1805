"""JSON Lines, or one JSON array of records, as a table."""

import json
import re
from collections.abc import Iterator, Sequence

from .options import FileError
from .spelling import tidy
from .table import Column, Table

_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_ASIDES = ("#", "//", "```")


def looks_like_json(lines: Sequence[str]) -> bool:
    start = "".join(line.strip() for line in lines[:20] if not line.startswith(_ASIDES))
    return re.match(r"\[?\{", start) is not None


def read_json(lines: Sequence[str]) -> Table:
    """Nested keys become columns with dotted names, such as `ENERGY.Power`."""
    text = "\n".join("" if line.startswith(_ASIDES) else line for line in lines)
    numbers: list[int] = []
    records: list[dict[str, str]] = []
    for line, record in _records(text):
        numbers.append(line)
        records.append(record)
    names = dict.fromkeys(name for record in records for name in record)
    if not names:
        raise FileError("the file's JSON records are empty")
    return Table(
        [
            Column(number, (name,), [record.get(name, "") for record in records], numbers)
            for number, name in enumerate(names, 1)
        ]
    )


def _records(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    # Numbers stay text, so that they go through the same checks as a CSV file's.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    text = re.sub(r"\A(\s*)\[(.*)\]\s*\Z", r"\1\2", text, flags=re.DOTALL)
    line, counted, end = 1, 0, 0
    while (gap := _BETWEEN_RECORDS.match(text, end)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            record, end = decoder.raw_decode(text, start)
            if not isinstance(record, dict):
                raise FileError(f'line {line} is not a JSON object, such as {{"y": 21.4}}')
            yield line, dict(_flatten(record, ""))
        except json.JSONDecodeError as error:
            raise FileError(
                f"the record on line {line} is not valid JSON ({error.msg}). Mend or remove it."
            ) from None
        except RecursionError:
            raise FileError(f"the record on line {line} is nested too deeply") from None


def _flatten(record: dict[str, object], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{tidy(key)}.")
        else:
            yield prefix + tidy(key), tidy(value) if isinstance(value, str) else json.dumps(value)
