"""The daemon's life: open the transports around a hub, loop until told to stop, and close."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Protocol

import zmq

from online_bsi import OnlineBlindIdentifier

from ..compiling import prepare
from ..text import printable
from ..zeromq.inlet import Inlet
from ..zeromq.opening import open_context
from ..zeromq.outlet import Outlet
from .endpoints import Endpoints
from .hub import Hub
from .settings import Settings, SettingsError, reloaded
from .signals import reload_on_signal, stop_on_signals

if TYPE_CHECKING:
    from ..mqtt.broker import Broker
    from ..web.server import Server

_logger = logging.getLogger(__name__)
_IDLE_MS = 50  # how soon an idle daemon notices the clock, or that it must stop
_GRACE_SECONDS = 0.5


class Source(Protocol):
    @property
    def pollable(self) -> "zmq.Socket[bytes] | int": ...

    def read(self) -> bool:
        """Hand the hub a batch of messages, without blocking. True if more may be waiting."""


def run(
    model: OnlineBlindIdentifier,
    settings: Settings,
    stop: threading.Event,
    on_ready: Callable[[Endpoints], object] | None = None,
    reread: Callable[[], Settings] | None = None,
    hangup: threading.Event | None = None,
) -> None:
    """`reread` gives the settings anew, after a SIGHUP or once `hangup` is set."""
    hangup = hangup or threading.Event()
    with ExitStack() as stack:
        stack.enter_context(stop_on_signals(stop))
        stack.enter_context(reload_on_signal(hangup))
        prepare(_logger.info)
        transports = stack.enter_context(ExitStack())
        # The hub closes first, so that no slow peer can delay the checkpoints.
        hub = stack.enter_context(closing(Hub(model, settings)))
        context = transports.enter_context(open_context(settings))
        outlet = Outlet(hub, context, settings) if settings.output else None
        inlets = [Inlet(hub, context, settings, endpoint) for endpoint in settings.inputs]
        sources: list[Source] = [*inlets]
        broker = page = None
        if settings.mqtt:
            sources.append(broker := transports.enter_context(closing(_open_broker(hub, settings))))
        if settings.http:
            page = transports.enter_context(closing(_open_page(hub, settings)))
            sources.append(page.board)
        if on_ready:
            inputs = tuple(inlet.endpoint for inlet in inlets)
            on_ready(
                Endpoints(inputs, outlet.endpoint if outlet else None, page.url if page else None)
            )
        while not stop.is_set():
            _loop(hub, sources, outlet, lambda: stop.is_set() or hangup.is_set())
            if hangup.is_set():
                hangup.clear()
                hub.checkpoint()
                settings = _reload(settings, reread, hub, broker) if reread else settings
        _wind_down(hub, sources)


def _reload(
    old: Settings, reread: Callable[[], Settings], hub: Hub, broker: "Broker | None"
) -> Settings:
    try:
        settings, deferred = reloaded(old, reread())
        hub.reload(settings)
    except SettingsError as error:
        _logger.error("kept the old settings: %s", printable(str(error)))
        return old
    if broker:
        broker.reload(settings)
    if deferred:
        _logger.warning("these take effect only after a restart: %s", ", ".join(deferred))
    _logger.info("reloaded the settings")
    return settings


def _open_page(hub: Hub, settings: Settings) -> "Server":
    try:
        from ..web.server import Server

        return Server(hub, settings)
    except ModuleNotFoundError as error:
        raise SettingsError(
            f"`http` needs {error.name}: install online-bsi's `web` extra"
        ) from None


def _open_broker(hub: Hub, settings: Settings) -> "Broker":
    try:
        from ..mqtt.broker import Broker
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("paho"):
            raise
        raise SettingsError("MQTT needs paho-mqtt: install online-bsi's `mqtt` extra") from None
    return Broker(hub, settings)


def _loop(
    hub: Hub, sources: list[Source], outlet: Outlet | None, is_over: Callable[[], bool]
) -> None:
    poller = zmq.Poller()
    for source in sources:
        poller.register(source.pollable, zmq.POLLIN)
    if outlet:
        poller.register(outlet.pollable, zmq.POLLIN)
    flush = outlet.flush if outlet else lambda: None
    while not is_over():
        greeting = outlet is not None and outlet.welcome()
        began = time.time()
        unread = hub.is_full or _read(sources)
        hub.sweep(heard_until=None if unread else began)
        flush()
        working = hub.work()
        flush()
        if not (working or unread or greeting):
            poller.poll(_IDLE_MS)


def _wind_down(hub: Hub, sources: list[Source]) -> None:
    """Take in what has already arrived. What there is no time to learn goes in the checkpoints."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while _read(sources) and time.monotonic() < deadline:
        pass
    while hub.work() and time.monotonic() < deadline:
        pass


def _read(sources: list[Source]) -> bool:
    unread = False
    for source in sources:
        unread |= source.read()
    return unread
