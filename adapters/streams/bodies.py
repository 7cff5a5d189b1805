"""What consumers receive: the topics and their JSON bodies. docs/protocol.md describes them."""

import dataclasses
import re
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

if TYPE_CHECKING:
    from online_bsi import Effect, Estimate

PROTOCOL_VERSION = 1
_MOST_TAPS = 5000  # of an effect's `g`, as of the estimate's own


class _Body(msgspec.Struct, tag_field="v", tag=PROTOCOL_VERSION, gc=False):
    """Every body opens with `"v": 1`."""


class LevelBody(_Body):
    stream: str
    i: int
    t: float | None
    level: float | None
    level_std: float | None
    calibrated_level: float | None
    status: str
    run: str | int | None
    extrapolated: bool = False
    # These four are present only while the stream has a target.
    target: float | UnsetType = UNSET
    time_to: int | UnsetType | None = UNSET
    time_to_std: float | UnsetType | None = UNSET
    time_to_seconds: float | UnsetType | None = UNSET


class EventBody(_Body):
    stream: str
    i: int
    t: float | None
    step: float
    step_std: float
    detected: bool
    run: str | int | None


class ChangeBody(_Body):
    stream: str
    i: int
    t: float | None
    kind: str
    reason: str
    run: str | int | None


class LoadRow(msgspec.Struct):
    id: str
    size: float
    size_std: float
    named: bool
    shows: bool
    kind: str | None = None
    idle_seconds: float | None = None
    metered: bool = False
    retired: bool = False


class PartsBody(_Body):
    stream: str
    i: int
    t: float | None
    parts: dict[str, float]
    kwh: dict[str, float] | None
    loads: dict[str, LoadRow]
    run: str | int | None
    always_on: float | None = None
    since: float | None = None


class RunBody(_Body):
    stream: str
    load: str
    start: int
    end: int
    t: float | None
    seconds: float | None
    size: float
    kwh: float | None
    run: str | int | None


News = EventBody | ChangeBody | RunBody
"""What is told once."""
KINDS: dict[type, str] = {
    LevelBody: "level",
    PartsBody: "parts",
    EventBody: "event",
    ChangeBody: "change",
    RunBody: "run",
}
"""The first part of each one's topic."""


class ReplyBody(_Body):
    """Whether a command that had an `id` was taken."""

    stream: str
    id: str
    taken: bool
    reason: str


def reply_in(payload: bytes, id: str) -> ReplyBody | None:
    """Returns None unless the payload is the reply to this id."""
    try:
        reply = msgspec.json.decode(payload, type=ReplyBody)
    except ValueError:
        return None
    return reply if reply.id == id else None


class HealthBody(_Body):
    streams: int = 0
    samples: int = 0
    missing: int = 0
    repeats: int = 0
    refused: int = 0
    refits: int = 0
    failed_refits: int = 0
    refit_seconds: float = 0.0
    slowest_refit_seconds: float = 0.0
    held: int = 0
    strays: int = 0
    backlog: int = 0
    stale: int = 0
    retired: int = 0
    failures: int = 0
    failed_checkpoints: int = 0
    disconnects: int = 0
    overflows: int = 0
    evictions: int = 0
    uptime: float = 0.0
    behind: int = 0


class OverviewRow(msgspec.Struct):
    stream: str
    i: int
    level: float | None
    level_std: float | None
    status: str
    missing: int
    repeats: int
    refused: int
    reason: str = ""
    age: float = 0.0
    events: int = 0
    last_step: float | None = None
    backlog: int = 0
    problem: str = ""
    extrapolated: bool = False
    refusal: str = ""  # why its messages have been refused, since its last sample


class OverviewBody(_Body):
    rows: list[OverviewRow]


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A key that puts sensor2 before sensor10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def topic(kind: str, stream: str) -> str:
    """`kind/<stream>/`, with the name encoded so that no topic is a prefix of another."""
    return f"{kind}/{quote(stream, safe='')}/"


def estimate_body(
    estimate: "Estimate",
    *,
    stream: str = "default",
    seq: int = 1,
    t: float | None = None,
    period: float | None = None,
    run: str | int | None = None,
    shift: int = 0,
) -> dict[str, Any]:
    """The body of `estimate/<stream>/`, ready for `encode`.

    `t` is the time of `u[0]`, and `shift` turns the model's indices into the producer's.
    """
    fields = {field.name: getattr(estimate, field.name) for field in dataclasses.fields(estimate)}
    fields["dynamics"] = estimate.dynamics
    fields["effects"] = {name: _effect_body(effect) for name, effect in estimate.effects.items()}
    fields["start"] = estimate.start + shift
    fields["switches"] = [at + shift for at in estimate.switches]
    fields["outliers"] = [at + shift for at in estimate.outliers]
    fields["events"] = [
        {"i": e.index + shift, "step": e.step, "step_std": e.step_std, "detected": e.detected}
        for e in estimate.events
    ]
    header = {"stream": stream, "seq": seq, "run": run, "t": t, "period": period}
    return {"v": PROTOCOL_VERSION, **header, **fields}


def _effect_body(effect: "Effect") -> dict[str, Any]:
    names = ("gain", "gain_std", "rate", "rate_std", "shows", "reason", "dynamics", "part")
    return {name: getattr(effect, name) for name in names} | {"g": effect.g[:_MOST_TAPS]}


def _from_numpy(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot encode a {type(value).__name__} as JSON")


encode = msgspec.json.Encoder(enc_hook=_from_numpy).encode
"""A body as strict JSON: whatever is not finite becomes null."""
