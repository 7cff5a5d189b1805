"""`online-bsi serve`: the daemon."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from ..daemon.endpoints import DEFAULT_INPUT, DEFAULT_OUTPUT
from ..daemon.signals import reload_on_signal, stop_on_signals
from .reading import fail, parse_frequencies

if TYPE_CHECKING:
    from ..daemon.settings import Settings


def _flag(panel: str, metavar: str | None, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="TOML", help="Options in a file; flags override it.")
    ] = None,
    input: Annotated[
        list[str] | None,
        _flag("Sockets", "ENDPOINT", f"Where samples come from; repeatable. ({DEFAULT_INPUT})"),
    ] = None,
    output: Annotated[
        str | None, _flag("Sockets", "ENDPOINT", f"Where results go. ({DEFAULT_OUTPUT})")
    ] = None,
    bind_input: Annotated[
        bool | None,
        _flag("Sockets", None, "Bind the input socket instead of connecting.", "--bind-input"),
    ] = None,
    connect_output: Annotated[
        bool | None,
        _flag("Sockets", None, "Connect the output socket instead of binding.", "--connect-output"),
    ] = None,
    queue: Annotated[
        int | None, _flag("Sockets", "N", "Messages queued for each producer. (10000)")
    ] = None,
    curve_key: Annotated[
        Path | None, _flag("Sockets", "FILE", "The daemon's .key_secret file: turns CURVE on.")
    ] = None,
    allow: Annotated[
        list[str] | None, _flag("Sockets", "KEY", "A peer's public key or file; repeatable.")
    ] = None,
    mqtt: Annotated[
        str | None, _flag("Sockets", "URL", "Use a broker: mqtt://HOST or mqtts://HOST.")
    ] = None,
    http: Annotated[
        str | None, _flag("Page", "HOST:PORT", "Serve a read-only page and metrics here.")
    ] = None,
    http_token_file: Annotated[
        Path | None,
        _flag("Page", "FILE", "A file with the access token; required unless on loopback."),
    ] = None,
    http_hosts: Annotated[
        list[str] | None, _flag("Page", "NAME", "Another host name for the page; repeatable.")
    ] = None,
    state: Annotated[
        Path | None, _flag("Streams", "DIR", "Keep checkpoints here, and resume from them.")
    ] = None,
    checkpoint_every: Annotated[
        float | None, _flag("Streams", "SECONDS", "The time between checkpoints. (30)")
    ] = None,
    max_streams: Annotated[
        int | None, _flag("Streams", "N", "The most streams to accept. (10000)")
    ] = None,
    format: Annotated[
        Literal["json", "float32", "float64"] | None,
        _flag("Streams", None, "The format of incoming messages. (json)"),
    ] = None,
    period: Annotated[
        float | None,
        _flag("Streams", "SECONDS", "The time between samples; places them by their timestamps."),
    ] = None,
    silence: Annotated[
        Literal["missing", "hold"] | None,
        _flag(
            "Streams",
            None,
            "With no sample in a period: count it missing, or hold the last value. (missing)",
        ),
    ] = None,
    stale_after: Annotated[
        float | None,
        _flag("Streams", "SECONDS", "Report a stream as stale after this much silence."),
    ] = None,
    retire_after: Annotated[
        float | None, _flag("Streams", "SECONDS", "Unload a stream after this much silence.")
    ] = None,
    detect: Annotated[
        bool | None, _flag("Model", None, "Detect switches that the producer does not mark.")
    ] = None,
    disaggregate: Annotated[
        bool | None, _flag("Model", None, "Split each meter into its loads.", "--disaggregate")
    ] = None,
    known_inputs: Annotated[
        list[str] | None,
        _flag("Model", "NAME", "An input whose values are sent too; repeatable.", "--known-input"),
    ] = None,
    min_step: Annotated[
        float | None, _flag("Model", "STEP", "The smallest step to detect, in y's units.")
    ] = None,
    n: Annotated[
        int | None, _flag("Model", "N", "The number of impulse response coefficients. (50)")
    ] = None,
    window: Annotated[int | None, _flag("Model", "N", "Samples in each fit. (2000)")] = None,
    method: Annotated[
        Literal["auto", "paper"] | None,
        _flag("Model", None, "paper: use only the published method, with no extensions. (auto)"),
    ] = None,
    at_rest: Annotated[
        bool | None,
        _flag("Model", None, "Input and output were zero before the first sample.", "--at-rest"),
    ] = None,
    frequencies: Annotated[
        str | None, _flag("Model", "W1,W2", "The input is sinusoids, in radians per sample.")
    ] = None,
    sines_only: Annotated[
        bool | None,
        _flag(
            "Model", None, "With --frequencies, use no cosines, as in the paper.", "--sines-only"
        ),
    ] = None,
) -> None:
    """Run the daemon: samples in; levels, estimates and events out."""
    flags = dict(locals())  # each is named as its setting is
    flags |= {"frequencies": parse_frequencies(frequencies), "config": None, "mqtt": None}
    given = {key: value for key, value in flags.items() if value is not None}
    stop, hangup = threading.Event(), threading.Event()
    with stop_on_signals(stop), reload_on_signal(hangup):  # from before the slow imports
        _run(lambda: _settings(config, given, mqtt), stop, hangup)


def _settings(config: Path | None, flags: dict[str, Any], broker: str | None) -> "Settings":
    from ..daemon.settings import parse_settings, read_options

    options = (read_options(config) if config else {}) | flags
    if broker is not None and isinstance(table := options.get("mqtt", {}), dict):
        options["mqtt"] = table | {"url": broker}
    return parse_settings(options)


def _run(read: Callable[[], "Settings"], stop: threading.Event, hangup: threading.Event) -> None:
    from ..daemon.settings import SettingsError

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("online_bsi").setLevel(logging.INFO)
    try:
        settings = read()

        from online_bsi import OnlineBlindIdentifier

        from ..daemon.loop import run

        run(OnlineBlindIdentifier(), settings, stop, reread=read, hangup=hangup)
    except SettingsError as error:
        fail(str(error))
