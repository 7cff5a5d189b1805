"""`online-bsi send`: a command to a running daemon."""

from typing import Annotated, Literal

import typer

from ..daemon.endpoints import DEFAULT_INPUT
from .keys import CurveKey, ServerKey, client_keys
from .reading import fail
from .sending import Connect, Output, open_player

_PATIENCE_SECONDS = 5.0


def send(
    command: Annotated[
        Literal["reset", "remove", "rename", "merge"], typer.Argument(help="What to do.")
    ],
    stream: Annotated[str, typer.Argument(help="To which stream.")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[LOAD NEW]", help="For rename, a load's two names; for merge, two loads."
        ),
    ] = None,
    output: Output = DEFAULT_INPUT,
    connect: Connect = False,
    curve_key: CurveKey = None,
    server_key: ServerKey = None,
) -> None:
    """Reset a stream's model, remove the stream, or rename or merge its loads."""
    if command == "merge" and len(names or ()) != 2:
        fail("merge takes a stream, a load, and the load that gets its later runs")
    if command != "merge" and len(names or ()) != 2 * (command == "rename"):
        fail("rename takes a stream and a load's two names; reset and remove, the stream alone")
    body: dict[str, object] = {command: {names[0]: names[1]}} if names else {"command": command}
    with open_player(output, [stream], connect, client_keys(curve_key, server_key)) as player:
        if not player.tell(stream, body, _PATIENCE_SECONDS):
            fail(f"no daemon subscribes on {output}")
    print(f"Sent {command}. The daemon's log says if it is refused.")
