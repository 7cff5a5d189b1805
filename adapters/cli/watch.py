"""`online-bsi watch`: a live view of a running daemon."""

import threading
from typing import Annotated

import typer

from ..daemon.endpoints import DEFAULT_OUTPUT
from ..daemon.signals import stop_on_signals
from .keys import CurveKey, ServerKey, client_keys
from .reading import fail
from .sending import listen

_ONCE_SECONDS = 5.0


def watch(
    input: Annotated[
        str,
        typer.Option(
            "--input", "--endpoint", metavar="ENDPOINT", help="Where to listen: serve's --output."
        ),
    ] = DEFAULT_OUTPUT,
    match: Annotated[
        str, typer.Option(metavar="TEXT", help="Show only the streams whose names contain this.")
    ] = "",
    once: Annotated[
        bool, typer.Option("--once", help="Print one view and exit; status 1 if no daemon answers.")
    ] = False,
    json: Annotated[
        bool, typer.Option("--json", help="Print each view as a line of JSON.")
    ] = False,
    curve_key: CurveKey = None,
    server_key: ServerKey = None,
) -> None:
    """Show each stream's level, trend, status, events and losses, live. Ctrl-C ends it."""
    import zmq
    from rich.console import Console
    from rich.live import Live

    from .dashboard import Dashboard

    keys = client_keys(curve_key, server_key)
    console, dashboard, stop = Console(highlight=False), Dashboard(input, match), threading.Event()
    with stop_on_signals(stop), zmq.Context() as context, context.socket(zmq.SUB) as socket:
        listen(socket, input, Dashboard.TOPICS, keys)

        def has_news() -> bool:
            return bool(socket.poll(200)) and dashboard.update(socket.recv_multipart())

        if once or json or not console.is_terminal:
            while not stop.is_set():
                if has_news():
                    if json:
                        print(dashboard.as_json(), flush=True)
                    else:
                        console.print(dashboard.render(console.width))
                    if once:
                        return
                elif once and dashboard.silence > _ONCE_SECONDS:
                    fail(f"no daemon answers on {input}")
            return
        with Live(console=console, screen=True, auto_refresh=False) as live:
            while not stop.is_set():
                live.update(dashboard.render(console.width, console.height), refresh=True)
                has_news()
