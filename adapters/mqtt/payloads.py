"""Reads the fields of a device's payload as numbers, states and times."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec

from ..daemon.settings import FieldPath
from ..streams.known import Value
from ..streams.messages import Refused, parse_time

ABSENT = object()
_FIELDS_NAMED = 20
_NO_READING = {"none", "null", "nan", "unknown", "unavailable", ""}
_RELAY_WORDS = {"true": "on", "1": "on", "false": "off", "0": "off", "overpower": "off"}


def read_field(payload: bytes, path: FieldPath | None) -> Any:
    if not path:
        return payload.decode(errors="replace")
    try:
        found = msgspec.json.decode(payload)
    except ValueError as error:
        raise Refused(f"expected JSON with the field {path!r}: {error}") from None
    for key in path.split(".") if isinstance(path, str) else path:
        if isinstance(found, dict) and key in found:
            found = found[key]
        elif isinstance(found, list) and key.isdecimal() and int(key) < len(found):
            found = found[int(key)]
        else:
            return ABSENT
    return found


def fields_of(payload: bytes) -> str:
    """Names the paths that a JSON payload does have, for an error message."""

    def paths(value: Any, path: str) -> Iterator[str]:
        if not isinstance(value, dict | list):
            yield path
            return
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths(item, f"{path}.{key}" if path else str(key))

    found = list(islice(filter(None, paths(msgspec.json.decode(payload), "")), _FIELDS_NAMED + 1))
    names = [repr(path[:60]) for path in found[:_FIELDS_NAMED]] + ["..."] * len(
        found[_FIELDS_NAMED:]
    )
    return ", ".join(names) or "none"


def read_number(value: Any) -> float:
    if value is None or (isinstance(value, str) and value.strip().lower() in _NO_READING):
        return math.nan
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    hint = "; `value` must be the path to one" if str(value).lstrip()[:1] in "{[" else ""
    raise Refused(f"expected a number, not {value!r:.60}{hint}")


def read_state(value: Any) -> str | None:
    text = str(value).strip().strip('"').lower()
    if text.startswith(("{", "[")):
        raise Refused(f"expected a relay's state, not {value!r:.60}; `relay` must be its path")
    text = text.removesuffix(".0")[:64]
    return None if text in _NO_READING else _RELAY_WORDS.get(text, text)


def read_time(payload: bytes, path: FieldPath) -> float:
    stamp = read_field(payload, path)
    if stamp is ABSENT:
        raise Refused(f"the payload has no field {path!r}; it has {fields_of(payload)}")
    seconds = parse_time(stamp) if isinstance(stamp, str) else read_number(stamp)
    if not math.isfinite(seconds):
        raise Refused(f"the field {path!r} holds no time")
    return seconds


def read_known(value: Any) -> Value | None:
    """Returns a known input's number or word, or None for no reading. True and false are words."""
    with suppress(Refused):
        return number if math.isfinite(number := read_number(value)) else None
    if str(value).lstrip().startswith(("{", "[")):
        raise Refused(f"expected a number or a word, not {value!r:.60}; `value` must be its path")
    return read_state(value)
