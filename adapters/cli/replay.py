"""`online-bsi replay`: publish a file's samples to a daemon."""

import math
from dataclasses import replace
from typing import Annotated

import typer

from ..daemon.endpoints import DEFAULT_INPUT
from ..files.options import ReadOptions, count
from .keys import CurveKey, ServerKey, client_keys
from .progress import progress_bar
from .reading import FileArgument, fail, load_file, note, read_data, with_read_options
from .sending import Connect, Output, check_name, open_player


@with_read_options
def replay(
    file: FileArgument,
    *,
    reading: ReadOptions,
    output: Output = DEFAULT_INPUT,
    connect: Connect = False,
    stream: Annotated[str, typer.Option(metavar="NAME", help="The stream's name.")] = "default",
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Send this column as its own stream; repeatable."),
    ] = None,
    known_input: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Send its values as a known input; repeatable."),
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="TIMES", help="Pace by the file's times; 1 is as recorded."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Send this many samples a second.")
    ] = None,
    block: Annotated[int, typer.Option(min=1, max=10_000, help="Samples in each message.")] = 1,
    curve_key: CurveKey = None,
    server_key: ServerKey = None,
) -> None:
    """Publish a recorded file to a running daemon, at full speed unless paced."""
    if speed is not None and rate is not None:
        fail("pass --speed or --rate, not both")
    for flag, pace in (("--speed", speed), ("--rate", rate)):
        if pace is not None and not 0 < pace < math.inf:
            fail(f"{flag} must be a positive number; leave it out for full speed")
    if column and (reading.y or stream != "default"):
        fail("--column names both a column and its stream, so leave out --y and --stream")
    check_name(stream, "--stream")
    keys, data = client_keys(curve_key, server_key), load_file(file)
    readings = {name: replace(reading, y=name) for name in column or ()} or {stream: reading}
    recordings = {
        name: read_data(data, each, inputs=known_input or ()) for name, each in readings.items()
    }
    first = next(iter(recordings.values()))
    if speed is not None:
        if first.period is None:
            fail("--speed needs the samples' times. Pass --time or --period, or use --rate.")
        rate = speed / first.period
    if first.inputs:
        note(f"The stream must have these `known_inputs`: {', '.join(map(repr, first.inputs))}.")
    elif first.switches is None:
        note("No switches are sent, so the daemon must --detect them. Or pass --switch-on.")

    player = open_player(output, list(recordings), connect, keys)
    with progress_bar("Replaying", len(first.y)) as progress, player:
        player.play(
            recordings,
            rate=rate,
            block=block,
            on_waiting=lambda: note(f"Waiting for a daemon to subscribe on {player.endpoint}"),
            on_sent=progress,
        )
    samples = sum(len(each.y) for each in recordings.values())
    switches = sum(len(each.switches or ()) for each in recordings.values())
    print(f"Sent {count(samples, 'sample')}, {switches:,} of them with a switch.")
