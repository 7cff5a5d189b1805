"""What the daemon's sockets share: the context, the options, and binding or connecting."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

import zmq

from ..daemon.endpoints import is_local
from ..daemon.settings import Settings, SettingsError
from .curve import AllowedKeys, secret_key

Socket: TypeAlias = zmq.Socket[bytes]
Context: TypeAlias = zmq.Context[Socket]

_logger = logging.getLogger(__name__)


@contextmanager
def open_context(settings: Settings) -> Iterator[Context]:
    """Closes every socket that was opened in it."""
    with ExitStack() as stack:
        context: Context = zmq.Context()
        stack.callback(context.destroy)
        if settings.curve_key:
            from zmq.auth.thread import ThreadAuthenticator

            keys = AllowedKeys(settings.allow)
            authenticator = ThreadAuthenticator(context)
            authenticator.configure_curve_callback(credentials_provider=keys)
            authenticator.start()
            stack.callback(authenticator.stop)
        yield context


def new_socket(context: Context, kind: int, settings: Settings) -> Socket:
    socket = context.socket(kind)
    socket.setsockopt(zmq.LINGER, 0)  # by default, a stalled peer would hang the exit
    keep_alive(socket)
    if settings.curve_key:
        socket.setsockopt(zmq.CURVE_SERVER, 1)
        socket.setsockopt(zmq.CURVE_SECRETKEY, secret_key(settings.curve_key))
    return socket


def keep_alive(socket: Socket) -> None:
    """Notice a vanished peer by TCP. ZMTP's heartbeats abort the process if a queue is full."""
    socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
    socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 30)
    socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 10)
    socket.setsockopt(zmq.TCP_KEEPALIVE_CNT, 3)


def attach(socket: Socket, endpoint: str, *, bind: bool) -> str:
    """Bind or connect, and return the endpoint with its port filled in."""
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    try:
        (socket.bind if bind else socket.connect)(endpoint)
    except zmq.ZMQError as error:
        hint = "" if "://" in endpoint else "; an endpoint looks like tcp://127.0.0.1:5555"
        reason = zmq.strerror(error.errno or 0)
        verb = "bind" if bind else "connect to"
        raise SettingsError(f"cannot {verb} {endpoint}: {reason}{hint}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT) if bind else endpoint


def warn_if_exposed(endpoint: str, settings: Settings) -> None:
    if not settings.curve_key and not is_local(endpoint):
        _logger.warning(
            "%s is not on loopback, and is neither encrypted nor authenticated: "
            "set `curve_key` and `allow`",
            endpoint,
        )
