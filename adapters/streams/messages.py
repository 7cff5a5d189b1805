"""What producers send: the `Message` record, and its decoding from JSON and from raw floats."""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import UNSET, Meta, UnsetType

from .known import Row, Target, Value, merged, rows_of

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_BLOCK = 100_000
MAX_NESTING = 64
MAX_SWITCHES = 10_000
MAX_NAME_BYTES = 256
MAX_INDEX = 2**53 - 1  # the last integer that every JSON reader holds exactly

Format = Literal["json", "float32", "float64"]


class Refused(ValueError):
    """A message that cannot be used. Nothing was changed, and the text says why."""


class Message(msgspec.Struct, gc=False):
    """Samples and instants for one stream, whatever the transport.

    `i`, `t` (Unix seconds) and `switch` are about the first of `values`, in which NaN is a
    missing sample. `switches` and the keys of `calibrate` are the producer's indices.
    """

    values: Sequence[float] = ()
    i: int | None = None
    t: float | None = None
    switch: bool = False
    switches: Sequence[int] = ()
    run: str | int | None = None
    calibrate: dict[int, float] | None = None
    states: dict[str, bool] | None = None
    command: Literal["reset", "remove"] | None = None
    rename: dict[str, str] | None = None
    merge: dict[str, str] | None = None
    meters: dict[str, float] | None = None
    known: Sequence[Row] = ()
    """The known inputs' values at each of `values`, as far as any is given."""
    target: Target | None = None
    id: str | None = None
    """A command's, which asks for a reply."""


_UNSAID = msgspec.Raw()
_Index = Annotated[int, Meta(ge=0, le=MAX_INDEX)]


class _Body(msgspec.Struct, gc=False):
    y: float | Annotated[list[float | None], Meta(max_length=MAX_BLOCK)] | UnsetType | None = UNSET
    i: _Index | None = None
    t: float | Annotated[str, Meta(max_length=64)] | None = None
    switch: bool | None = None
    switches: Annotated[list[_Index], Meta(max_length=MAX_SWITCHES)] | None = None
    run: Annotated[str, Meta(max_length=MAX_NAME_BYTES)] | _Index | None = None
    calibrate: Annotated[dict[_Index, float], Meta(max_length=MAX_SWITCHES)] | None = None
    # Checked only where they have a meaning: elsewhere they are ignored, like any unknown key.
    states: msgspec.Raw = _UNSAID
    command: msgspec.Raw = _UNSAID
    rename: msgspec.Raw = _UNSAID
    merge: msgspec.Raw = _UNSAID
    meters: msgspec.Raw = _UNSAID
    known: msgspec.Raw = _UNSAID
    target: msgspec.Raw = _UNSAID
    id: msgspec.Raw = _UNSAID


_decode_body = msgspec.json.Decoder(_Body | float | None).decode
_COMMAND = re.compile(rb'\{\s*"command"\s*:\s*"(reset|remove)"\s*(,\s*"id"\s*:\s*"\w*"\s*)?\}\s*')
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def decode(
    body: bytes,
    format: Format = "json",
    with_states: bool = False,
    metered: Collection[str] = (),
    known_inputs: Collection[str] = (),
) -> Message:
    """The message in a frame. Raises `Refused`, and nothing else, whatever the bytes.

    `metered` names the stream's loads that have their own meters.
    """
    if format != "json" and not _COMMAND.fullmatch(body):
        return _decode_raw(body, format)
    if len(body) > 2 * MAX_NESTING:  # a shorter one cannot be both too deep and well formed
        check_size_and_nesting(body)
    try:
        fields = _decode_body(body)
    except ValueError as error:
        hint = "; send null for a missing sample" if b"NaN" in body or b"Infinity" in body else ""
        raise Refused(f"{error}{hint}") from None
    if not isinstance(fields, _Body):
        return Message((math.nan if fields is None else fields,))

    y, t = fields.y, fields.t
    states = _states(fields.states) if with_states and fields.states else None
    meters = _meters(fields.meters, metered) if metered and fields.meters else None
    known = _known(fields, known_inputs) if known_inputs and fields.known else ()
    values: Sequence[float]
    if isinstance(y, float):
        values = (y,)
    elif y is None:
        values = (math.nan,)
    elif y is not UNSET:
        values = [math.nan if value is None else value for value in y]
    elif fields.switch is None and fields.switches is None and fields.calibrate is None:
        if fields.command:
            return Message(
                command=_typed(fields.command, Literal["reset", "remove"], "command"),
                id=_id(fields),
            )
        if fields.rename and (with_states or _id(fields)):
            return Message(rename=_typed(fields.rename, dict[str, str], "rename"), id=_id(fields))
        if fields.target:
            target = Target(_typed(fields.target, float | None, "target"), merged(known))
            return Message(target=target)
        if states is None and meters is None and not (known_inputs and fields.known):
            if fields.merge and (with_states or _id(fields)):
                return Message(merge=_typed(fields.merge, dict[str, str], "merge"), id=_id(fields))
            raise Refused('expected one of "y", "switch", "switches", "calibrate" or "command"')
        values = ()
    else:
        values = ()
    has_more = values or fields.switch or fields.switches or states or meters or known
    if fields.calibrate is not None and has_more:
        raise Refused('"calibrate" must be sent in a message of its own')
    if known_inputs and fields.target:
        raise Refused('"target" must be sent in a message of its own')
    return Message(
        values,
        fields.i,
        parse_time(t) if isinstance(t, str) else t,
        fields.switch is True,
        fields.switches or (),
        fields.run,
        fields.calibrate,
        states,
        meters=meters,
        known=known,
    )


def _typed(raw: msgspec.Raw, kind: Any, key: str) -> Any:
    try:
        return msgspec.json.decode(raw, type=kind)
    except ValueError as error:
        raise Refused(f'"{key}": {error}') from None


def _id(fields: _Body) -> str | None:
    """An id that is not a short string is ignored, as any unknown key is."""
    with suppress(Refused):
        return str(_typed(fields.id, Annotated[str, Meta(max_length=64)], "id"))
    return None


def _states(raw: msgspec.Raw) -> dict[str, bool]:
    given = _typed(raw, dict[str, bool | Annotated[int, Meta(ge=0, le=1)] | None] | None, "states")
    return {name: bool(on) for name, on in (given or {}).items() if on is not None}


def _meters(raw: msgspec.Raw, metered: Collection[str]) -> dict[str, float]:
    given = _typed(raw, dict[str, float | None] | None, "meters") or {}
    if unknown := [name for name in given if name not in metered]:
        raise Refused(f"{unknown[0]!r:.60} is not among this stream's `meters`")
    return {name: reading for name, reading in given.items() if reading is not None}


def _known(fields: _Body, names: Collection[str]) -> list[Row]:
    kind = dict[str, Value | Annotated[list[Value | None], Meta(max_length=MAX_SWITCHES)] | None]
    columns = _typed(fields.known, kind | None, "known") or {}
    for name, values in columns.items():
        if name not in names:
            raise Refused(f"{name!r:.60} is not among this stream's `known_inputs`")
        if isinstance(values, list) and not (
            isinstance(fields.y, list) and len(fields.y) == len(values)
        ):
            raise Refused(f'"known": {name!r:.60} is a list, so "y" must be one of the same length')
    return rows_of(columns)


def _decode_raw(body: bytes, format: Format) -> Message:
    item = np.dtype(format).newbyteorder("<")
    if len(body) % item.itemsize:
        raise Refused(f"{len(body)} bytes is not a whole number of {format} values")
    if len(body) > MAX_BLOCK * item.itemsize:
        raise Refused(f"a block may hold at most {MAX_BLOCK} samples")
    return Message(np.frombuffer(body, item).tolist())


def check_size_and_nesting(body: bytes) -> None:
    """Refuse JSON that is too long or too deep, before a recursive parser sees it."""
    if len(body) > MAX_MESSAGE_BYTES:
        raise Refused(f"{len(body)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    if body.count(b"[") + body.count(b"{") <= MAX_NESTING:
        return
    folded = np.frombuffer(_STRING.sub(b"", body), np.uint8) | 0x20  # [ and ] become { and }
    change = (folded == ord("{")).view(np.int8) - (folded == ord("}")).view(np.int8)
    if change.cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise Refused(f"JSON is nested more than {MAX_NESTING} deep")


def parse_time(text: str) -> float:
    """Unix seconds from ISO 8601. A time with no offset is read as UTC, on every host alike."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Refused(f'"t" is neither ISO 8601 nor a number: {text[:64]!r}') from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def decode_name(frame: bytes) -> str:
    """A stream's name from its frame."""
    if not 0 < len(frame) <= MAX_NAME_BYTES:
        raise Refused(f"a stream's name takes 1 to {MAX_NAME_BYTES} bytes, not {len(frame)}")
    try:
        return frame.decode()
    except UnicodeDecodeError:
        raise Refused("a stream's name must be UTF-8") from None
