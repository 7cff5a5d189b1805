"""Publish a recording over ZeroMQ, as its sensor would have."""

import os
import select
import sys
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Any, Self

import msgspec
import zmq
from numpy.typing import NDArray
from zmq.utils.monitor import recv_monitor_message

from ..files.recording import Recording
from .curve import ClientKeys

_PATIENCE_MS = 100  # how long to block before looking at the subscriptions again
_CONNECTION_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED


class Player:
    """A producer that drops nothing: it waits for a subscriber, and for a slow one to catch up.

    A plain PUB socket would lose the first samples, and then all that overflow its queue.
    """

    def __init__(
        self,
        endpoint: str,
        streams: Sequence[str] = ("default",),
        *,
        connect: bool = False,
        keys: ClientKeys | None = None,
    ) -> None:
        self._names = [stream.encode() for stream in streams]
        self._topics: set[bytes] = set()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._socket.setsockopt(zmq.SNDTIMEO, _PATIENCE_MS)
        self._socket.setsockopt(zmq.IPV6, "[" in endpoint)
        # Or the queue would outlive a daemon that went away, and hide that it did.
        self._socket.setsockopt(zmq.IMMEDIATE, 1)
        if keys:
            keys.apply(self._socket)
        self._monitor = self._socket.get_monitor_socket(_CONNECTION_EVENTS)
        try:
            (self._socket.connect if connect else self._socket.bind)(endpoint)
        except zmq.ZMQError:
            self._context.destroy(linger=0)
            raise

    @property
    def endpoint(self) -> str:
        """With the port filled in, if it was given as `*`."""
        return self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        """Stay until all is delivered, unless the user has given up."""
        with ExitStack() as stack:
            connections = [] if kind else self._hold_connections(stack)
            self._socket.disable_monitor()
            self._context.destroy(linger=0 if kind else -1)
            for connection in connections:
                _wait_until_read(connection)

    def _hold_connections(self, stack: ExitStack) -> list[int]:
        """Keep them open past ZeroMQ's close, which makes a busy ipc peer drop what is unread."""
        descriptors: set[int] = set()
        while sys.platform == "linux" and self._monitor.poll(0):
            change = recv_monitor_message(self._monitor)
            if change["event"] == zmq.EVENT_DISCONNECTED:
                descriptors.discard(int(change["value"]))
            else:
                descriptors.add(int(change["value"]))
        copies = []
        for descriptor in descriptors:
            with suppress(OSError):  # closed this instant
                copies.append(os.dup(descriptor))
                stack.callback(os.close, copies[-1])
        return copies

    def play(
        self,
        recordings: Mapping[str, Recording],
        *,
        rate: float | None = None,
        block: int = 1,
        on_waiting: Callable[[], None] = lambda: None,
        on_sent: Callable[[int], None] = lambda count: None,
    ) -> None:
        """Send each stream's samples, `block` to a message, at `rate` a second or at full speed.

        If the subscriber goes away, nothing says what it had read. So all is sent again to the
        next one, under the same run id, by which a daemon knows and drops what it has seen.
        """
        run = f"replay-{uuid.uuid4().hex[:12]}"
        switches = {name: frozenset(each.switches or ()) for name, each in recordings.items()}
        length, sent, began = max(len(each.y) for each in recordings.values()), 0, None
        while sent < length:
            if not self._is_heard():
                waited_from = time.monotonic()
                self._await_subscriber(on_waiting)
                sent, began = 0, began and began + time.monotonic() - waited_from
            began = began or time.monotonic()
            end = min(sent + block, length)
            if rate and (early := began + (end - 1) / rate - time.monotonic()) > 0:
                time.sleep(min(early, _PATIENCE_MS / 1000))
                continue
            parts = (
                (name, range(sent, min(end, len(each.y)))) for name, each in recordings.items()
            )
            bodies = (
                (name, _body(recordings[name], part, switches[name], run))
                for name, part in parts
                if part
            )
            if all(self._deliver(name, body) for name, body in bodies):
                sent = end
                on_sent(sent)

    def tell(self, stream: str, body: Mapping[str, object], patience: float) -> bool:
        """Send one message. False if nobody has subscribed within `patience` seconds."""
        deadline = time.monotonic() + patience
        while not (self._is_heard() or self._is_heard(_PATIENCE_MS)):
            if time.monotonic() > deadline:
                return False
        return self._deliver(stream, msgspec.json.encode(body))

    def _await_subscriber(self, on_waiting: Callable[[], None]) -> None:
        on_waiting()
        while not self._is_heard(_PATIENCE_MS):
            pass

    def _deliver(self, stream: str, body: bytes) -> bool:
        """False if the subscriber went away first."""
        while True:
            try:
                self._socket.send_multipart([stream.encode(), body])
                return True
            except zmq.Again:
                if not self._is_heard():
                    return False

    def _is_heard(self, wait_ms: int = 0) -> bool:
        """One change of subscription at a time, so that no absence goes unseen."""
        if self._socket.poll(wait_ms):
            change = self._socket.recv()
            if change[:1] == b"\x01" and any(name.startswith(change[1:]) for name in self._names):
                self._topics.add(change[1:])
            elif change[:1] == b"\x00":
                self._topics.discard(change[1:])
        return bool(self._topics)


def _wait_until_read(connection: int) -> None:
    import fcntl
    import termios

    hung_up = select.poll()
    hung_up.register(connection, select.POLLHUP)
    while any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4))) and not hung_up.poll(20):
        pass


def _plain(values: NDArray[Any]) -> list[float | str | None]:
    return [value if value == value else None for value in values.tolist()]


def _body(recording: Recording, indices: range, switches: frozenset[int], run: str) -> bytes:
    values = _plain(recording.y[indices])
    body: dict[str, object] = {"y": values, "i": indices.start, "run": run}
    marked = [i for i in indices if i in switches]
    if len(values) == 1:
        body |= {"y": values[0]} | ({"switch": True} if marked else {})
    elif marked:
        body["switches"] = marked
    if recording.inputs:
        known = {name: _plain(each.values[indices]) for name, each in recording.inputs.items()}
        body["known"] = known if len(values) > 1 else {name: one for name, (one,) in known.items()}
    if recording.t is not None:
        body["t"] = float(recording.t[indices.start])
    return msgspec.json.encode(body)
