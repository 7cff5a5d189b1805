"""The daemon, from Python. docs/daemon.md lists its settings, and docs/protocol.md its messages."""

import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..daemon.endpoints import Endpoints
from ..daemon.settings import SettingsError, parse_settings

if TYPE_CHECKING:
    from online_bsi import OnlineBlindIdentifier

__all__ = ["Endpoints", "SettingsError", "serve"]


def serve(
    model: "OnlineBlindIdentifier",
    input: str | Sequence[str] | None = None,
    output: str | None = None,
    *,
    stop: threading.Event | None = None,
    on_ready: Callable[[Endpoints], object] | None = None,
    **settings: Any,
) -> None:
    """Learn from the samples on `input`, and publish levels, estimates and events on `output`.

    Each new stream starts as a copy of `model`, which is never changed. The input connects to
    `tcp://127.0.0.1:5555` and the output binds `tcp://127.0.0.1:5556`, unless told otherwise.
    `settings` are the keys of the TOML file, and a wrong one raises `SettingsError`.

    It returns once `stop` is set or, on the main thread, at SIGINT or SIGTERM. SIGHUP
    writes the checkpoints.
    `on_ready` is called when the sockets are open.

    >>> from online_bsi import OnlineBlindIdentifier
    >>> stop = threading.Event()
    >>> serve(OnlineBlindIdentifier(), "inproc://samples", "inproc://results", stop=stop,
    ...       on_ready=lambda endpoints: (print(endpoints.output), stop.set()))
    inproc://results
    """
    from ..daemon.loop import run  # slow to import, and `watch` comes through this package

    checked = parse_settings({"input": input, "output": output, **settings})
    run(model, checked, stop or threading.Event(), on_ready)
