"""`online-bsi replay`: publish a file's samples to a daemon."""

import math
from typing import Annotated

import typer

from ..daemon.endpoints import DEFAULT_INPUT
from ..files.options import ReadOptions, count
from .keys import CurveKey, ServerKey, client_keys
from .progress import progress_bar
from .reading import FileArgument, fail, note, read_file, with_read_options


@with_read_options
def replay(
    file: FileArgument,
    *,
    reading: ReadOptions,
    output: Annotated[
        str,
        typer.Option(
            "--output", "--endpoint", metavar="ENDPOINT", help="Where to publish: serve's --input."
        ),
    ] = DEFAULT_INPUT,
    connect: Annotated[
        bool, typer.Option("--connect", help="Connect, to a daemon that binds its input.")
    ] = False,
    stream: Annotated[str, typer.Option(metavar="NAME", help="The stream's name.")] = "default",
    speed: Annotated[
        float | None,
        typer.Option(metavar="TIMES", help="Pace by the file's times; 1 is as recorded."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Pace at so many samples a second.")
    ] = None,
    block: Annotated[int, typer.Option(min=1, max=10_000, help="Samples in each message.")] = 1,
    curve_key: CurveKey = None,
    server_key: ServerKey = None,
) -> None:
    """Publish a recorded file to a running daemon, at full speed unless paced."""
    import zmq

    from ..streams.messages import Refused, decode_name
    from ..zeromq.playback import Player

    if speed is not None and rate is not None:
        fail("pass --speed or --rate, not both")
    for flag, pace in (("--speed", speed), ("--rate", rate)):
        if pace is not None and not 0 < pace < math.inf:
            fail(f"{flag} must be a positive number; leave it out for full speed")
    try:
        decode_name(stream.encode(errors="surrogateescape"))
    except Refused as error:
        fail(f"--stream: {error}")
    keys = client_keys(curve_key, server_key)
    recording = read_file(file, reading)
    if speed is not None:
        if recording.period is None:
            fail("--speed needs the samples' times. Pass --time or --period, or use --rate.")
        rate = speed / recording.period
    if recording.switches is None:
        note("No switches are sent. Pass --switch-on, or run the daemon with --detect.")

    try:
        player = Player(output, stream, connect=connect, keys=keys)
    except zmq.ZMQError as error:
        verb = "connect to" if connect else "bind"
        fail(f"cannot {verb} {output}: {zmq.strerror(error.errno or 0)}")
    with progress_bar("Replaying", len(recording.y)) as progress, player:
        player.play(
            recording,
            rate=rate,
            block=block,
            on_waiting=lambda: note(f"Waiting for a daemon to subscribe on {player.endpoint}"),
            on_sent=progress,
        )
    switches = len(recording.switches or ())
    print(f"Sent {count(len(recording.y), 'sample')}, {switches:,} of them with a switch.")
