"""What the commands that talk to a daemon share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from .reading import fail

if TYPE_CHECKING:
    import zmq

    from ..zeromq.curve import ClientKeys
    from ..zeromq.playback import Player

Output = Annotated[
    str,
    typer.Option(
        "--output", "--endpoint", metavar="ENDPOINT", help="Where to publish: serve's --input."
    ),
]
Connect = Annotated[
    bool, typer.Option("--connect", help="Connect, to a daemon that binds its input.")
]


def check_name(stream: str, what: str) -> None:
    from ..streams.messages import Refused, decode_name

    try:
        decode_name(stream.encode(errors="surrogateescape"))
    except Refused as error:
        fail(f"{what}: {error}")


def listen(
    socket: "zmq.Socket[bytes]",
    endpoint: str,
    topics: Iterable[str | bytes],
    keys: "ClientKeys | None",
) -> None:
    import zmq

    from ..zeromq.opening import keep_alive

    socket.setsockopt(zmq.LINGER, 0)
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    keep_alive(socket)
    if keys:
        keys.apply(socket)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        fail(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}")
    for topic in topics:
        socket.subscribe(topic)


def open_player(
    endpoint: str, streams: list[str], connect: bool, keys: "ClientKeys | None"
) -> "Player":
    import zmq

    from ..zeromq.playback import Player

    for stream in streams:
        check_name(stream, "the stream's name")
    try:
        return Player(endpoint, streams, connect=connect, keys=keys)
    except zmq.ZMQError as error:
        hint = ". If a producer has it, give the daemon a second --input, and send to that"
        taken = error.errno == zmq.EADDRINUSE
        verb = "connect to" if connect else "bind"
        fail(f"cannot {verb} {endpoint}: {zmq.strerror(error.errno or 0)}{hint * taken}")
