"""`online-bsi send`: a command to a running daemon, and whether it was taken."""

import secrets
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..daemon.endpoints import DEFAULT_INPUT, DEFAULT_OUTPUT
from .keys import CurveKey, ServerKey, client_keys
from .reading import fail
from .sending import Connect, Output, check_name, listen, open_player

if TYPE_CHECKING:
    from ..streams.bodies import ReplyBody
    from ..zeromq.curve import ClientKeys

_PATIENCE_SECONDS = 5.0
_GREETING_SECONDS = 2.0  # A daemon greets a new subscriber well within this.


def send(
    command: Annotated[
        Literal["reset", "remove", "rename", "merge"], typer.Argument(help="What to do.")
    ],
    stream: Annotated[str, typer.Argument(help="The stream's name.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[LOAD NEW]",
            help="For rename, the old and the new name. For merge, a load and the load it joins.",
        ),
    ] = None,
    output: Output = DEFAULT_INPUT,
    connect: Connect = False,
    input: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where the reply comes from: serve's --output.")
    ] = DEFAULT_OUTPUT,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Send through this broker.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="TOML", help="Use the broker in this daemon configuration."),
    ] = None,
    curve_key: CurveKey = None,
    server_key: ServerKey = None,
) -> None:
    """Reset a stream's model, remove the stream, or rename or merge its loads."""
    if command == "merge" and len(names or ()) != 2:
        fail("merge takes a stream, a load, and the load that gets its later runs")
    if command != "merge" and len(names or ()) != 2 * (command == "rename"):
        fail("rename takes a stream and a load's two names; reset and remove, the stream alone")
    check_name(stream, "the stream's name")
    body: dict[str, Any] = {command: {names[0]: names[1]}} if names else {"command": command}
    body["id"] = secrets.token_hex(8)
    reply: ReplyBody | None
    if mqtt or config:
        reply = _through_broker(stream, body, mqtt, config)
    else:
        reply = _over_zeromq(
            stream, body, output, connect, input, client_keys(curve_key, server_key)
        )
    if reply is None:
        print(
            f"Sent {command}, but no reply came on {input}. The daemon's log says if it is refused."
        )
    elif reply.taken:
        print(f"Sent {command}, and the daemon took it.")
    else:
        fail(f"the daemon refused {command}: {reply.reason}")


def _through_broker(
    stream: str, body: dict[str, Any], url: str | None, config: Path | None
) -> "ReplyBody":
    from ..daemon.settings import SettingsError, parse_settings, read_options

    try:
        from ..mqtt.commands import command
    except ModuleNotFoundError:
        fail("MQTT needs paho-mqtt: install online-bsi's `mqtt` extra")
    try:
        table = read_options(config).get("mqtt") if config else None
        if url is None and table is None:
            fail(f"{config} has no [mqtt] table; for ZeroMQ, pass --output and --input")
        if url is not None:
            table = (table if isinstance(table, dict) else {}) | {"url": url}
        settings = parse_settings({"mqtt": table}).mqtt
        assert settings is not None
        reply = command(settings, stream, body, _PATIENCE_SECONDS)
    except SettingsError as error:
        fail(str(error))
    return reply or fail(f"no daemon replies under the prefix {settings.prefix!r}; is one running?")


def _over_zeromq(
    stream: str,
    body: dict[str, Any],
    output: str,
    connect: bool,
    input: str,
    keys: "ClientKeys | None",
) -> "ReplyBody | None":
    import zmq

    from ..streams.bodies import reply_in, topic

    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        listen(listener, input, [topic("reply", stream), "health/"], keys)
        # The health message shows that the subscription before it has arrived.
        is_heard = bool(listener.poll(int(1000 * _GREETING_SECONDS)))
        with open_player(output, [stream], connect, keys) as player:
            if not player.tell(stream, body, _PATIENCE_SECONDS):
                fail(f"no daemon subscribes on {output}")
        deadline = time.monotonic() + _PATIENCE_SECONDS * is_heard
        while time.monotonic() < deadline:
            if listener.poll(100) and (
                reply := reply_in(listener.recv_multipart()[-1], body["id"])
            ):
                return reply
    return None
