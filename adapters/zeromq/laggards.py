"""A bound in bytes on what subscribers leave unread.

ZeroMQ's high-water mark counts messages, and an estimate is a thousand times the size of a level.
"""

import selectors
import socket
import time
from contextlib import ExitStack, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from .opening import Socket

MAX_UNSENT_BYTES = 64 * 2**20
_LOOKS = 3  # a healthy subscriber's buffer can be full for an instant
_SECONDS_BETWEEN_LOOKS = 0.005


class Laggards:
    """Cuts the connections that hold too much back. ZeroMQ reconnects them by itself."""

    def __init__(self, publisher: Socket) -> None:
        self._monitor = publisher.get_monitor_socket(
            zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED
        )
        self._descriptors: set[int] = set()
        self._unsent: list[tuple[zmq.MessageTracker, int]] = []
        self._unsent_bytes = 0

    def track(self, body: bytes) -> zmq.Frame:
        """A frame to send, which counts as unsent until every subscriber has taken it."""
        frame = zmq.Frame(body, track=True, copy=False)
        assert frame.tracker is not None
        self._unsent.append((frame.tracker, len(body)))
        self._unsent_bytes += len(body)
        return frame

    @property
    def last_has_left(self) -> bool:
        return not self._unsent or self._unsent[-1][0].done

    def evict(self) -> int:
        """Cut the stalled connections if the bound is passed, and say how many."""
        if self._unsent_bytes <= MAX_UNSENT_BYTES:
            return 0
        self._unsent = [(tracker, size) for tracker, size in self._unsent if not tracker.done]
        self._unsent_bytes = sum(size for _, size in self._unsent)
        if self._unsent_bytes <= MAX_UNSENT_BYTES:
            return 0
        with ExitStack() as stack:
            stalled = _never_writable(self._borrow_connections(stack))
            for connection in stalled:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
        if stalled:
            self._unsent, self._unsent_bytes = [], 0
        return len(stalled)

    def follow_connections(self) -> set[int]:
        """Call often: an unread monitor blocks libzmq. Returns the descriptors that closed."""
        closed = set()
        while self._monitor.poll(0):
            change = recv_monitor_message(self._monitor)
            descriptor = int(change["value"])
            if change["event"] == zmq.EVENT_DISCONNECTED:
                self._descriptors.discard(descriptor)
                closed.add(descriptor)
            else:
                self._descriptors.add(descriptor)
        return closed

    def _borrow_connections(self, stack: ExitStack) -> list[socket.socket]:
        self.follow_connections()
        copies = {}
        for descriptor in self._descriptors:
            with suppress(OSError):
                copy = socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM)
                copies[descriptor] = stack.enter_context(copy)
        # libzmq reports before it closes, so the rest cannot have been reused for another file.
        closed = self.follow_connections()
        return [copy for descriptor, copy in copies.items() if descriptor not in closed]


def _never_writable(connections: list[socket.socket]) -> list[socket.socket]:
    with selectors.DefaultSelector() as selector:
        for connection in connections:
            selector.register(connection, selectors.EVENT_WRITE)
        for look in range(_LOOKS):
            if look and connections:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
            writable = {key.fileobj for key, _ in selector.select(0)}
            connections = [c for c in connections if c not in writable]
    return connections
