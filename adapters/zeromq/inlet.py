"""One input's SUB socket: frames in, and a connection that libzmq gives up on brought back."""

import logging
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..daemon.hub import Hub
from ..daemon.settings import Settings
from ..streams.messages import MAX_MESSAGE_BYTES, Refused, decode_name
from ..text import ThrottledLog
from .opening import Context, attach, new_socket, warn_if_exposed

_logger = logging.getLogger(__name__)

_BATCH = 256
# A frame over this costs its connection, so one that is only somewhat too large is let in,
# to be refused with a reason.
_MAX_FRAME_BYTES = 4 * MAX_MESSAGE_BYTES
_WATCH_SECONDS = 0.1
_NOBLOCK = int(zmq.NOBLOCK)  # an enum costs more than the call that takes it


class Inlet:
    def __init__(self, hub: Hub, context: Context, settings: Settings, endpoint: str) -> None:
        self._hub, self._binds = hub, settings.bind_input
        self._log = ThrottledLog(_logger)
        self._socket = self.pollable = socket = new_socket(context, zmq.SUB, settings)
        socket.setsockopt(zmq.RCVHWM, settings.queue)
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_FRAME_BYTES)
        socket.subscribe(b"")
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        self._is_cut = False  # disconnected, and libzmq is not retrying
        self._next_watch = 0.0
        self.endpoint = attach(socket, endpoint, bind=self._binds)
        warn_if_exposed(self.endpoint, settings)
        _logger.info("reading from %s", self.endpoint)

    def read(self) -> bool:
        unread = self._read_batch()
        if (now := time.monotonic()) >= self._next_watch:
            self._next_watch = now + _WATCH_SECONDS
            self._watch_connections(unread)
        return unread

    def _read_batch(self) -> bool:
        hub, recv = self._hub, self._socket.recv
        for _ in range(_BATCH):
            try:
                first = recv(_NOBLOCK, False)
            except zmq.Again:
                return False
            try:
                if first.more:
                    body = recv(0, False)
                    if body.more:
                        count = 2 + self._discard_frames()
                        raise Refused(f"expected [name, body] or [body], not {count} frames")
                    name = decode_name(first.bytes)
                else:
                    name, body = "default", first
            except Refused as reason:
                hub.refuse(None, reason)
                continue
            hub.receive_body(name, body.bytes)
            if hub.is_full:
                break
        return True

    def _discard_frames(self) -> int:
        count = 1
        while self._socket.recv(copy=False).more:
            count += 1
        return count

    def _watch_connections(self, unread: bool) -> None:
        """After a protocol error, such as an oversized frame, a connecting SUB never retries."""
        was_cut = self._is_cut
        while self._monitor.poll(0):
            is_lost = recv_monitor_message(self._monitor)["event"] == zmq.EVENT_DISCONNECTED
            self._hub.counts.disconnects += is_lost
            self._is_cut, was_cut = is_lost and not self._binds, False
        # Disconnecting discards what the producer had queued, so the queue is read first.
        if was_cut and not unread:
            self._is_cut = False
            self._log.warn(
                f"reconnecting to {self.endpoint}, which sent a frame of over "
                f"{_MAX_FRAME_BYTES >> 20} MiB or failed the handshake"
            )
            self._socket.disconnect(self.endpoint)
            attach(self._socket, self.endpoint, bind=False)
