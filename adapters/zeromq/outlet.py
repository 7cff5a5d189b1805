"""The publishing socket. It is an XPUB, which a subscriber cannot tell from a PUB.

Seeing the subscriptions lets it greet a newcomer with the last estimates, and build no estimate
that nobody wants.
"""

import logging
import time
from collections.abc import Callable
from functools import lru_cache

import zmq

from ..daemon.hub import Hub
from ..daemon.settings import Settings
from ..streams.bodies import KINDS, HealthBody, LevelBody, News, PartsBody, ReplyBody, encode, topic
from ..text import ThrottledLog
from .laggards import MAX_UNSENT_BYTES, Laggards
from .opening import Context, attach, new_socket, warn_if_exposed

_logger = logging.getLogger(__name__)

_MAX_SUBSCRIPTION_BYTES = 8192
_SUBSCRIPTIONS_AT_ONCE = 100
_LINGER_MS = 500
_LEVELS_AT_ONCE = 64
_WATCH_SECONDS = 0.1
_RESEND_SECONDS = 0.05  # the longest that one resend waits for the last to leave
_OPENING = int(zmq.SNDMORE | zmq.NOBLOCK)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_ESTIMATES, _HEALTH, _OVERVIEW = b"estimate/", b"health/", b"overview/"
# Without pyzmq's wrapper, which doubles the cost of a small frame.
_send: Callable[..., object] = zmq.backend.Socket.send


class Outlet:
    def __init__(self, hub: Hub, context: Context, settings: Settings) -> None:
        assert settings.output is not None
        self._hub = hub
        self._log = ThrottledLog(_logger)
        self._socket = self.pollable = socket = new_socket(context, zmq.XPUB, settings)
        socket.setsockopt(zmq.LINGER, _LINGER_MS)
        socket.setsockopt(zmq.SNDHWM, 10 * settings.queue)
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_SUBSCRIPTION_BYTES)
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)  # or a topic's second subscriber would go unseen
        socket.setsockopt(zmq.XPUB_NODROP, 1)
        socket.setsockopt(zmq.IMMEDIATE, 1)  # queue nothing for a peer that has gone
        self._laggards = Laggards(socket)
        self._topic = lru_cache(3 * settings.max_streams)(_topic)
        self._levels: list[LevelBody | PartsBody] = []
        self._prefixes: set[bytes] = set()
        self._to_resend: dict[str, None] = {}  # an ordered set
        self._next_watch = self._next_resend = 0.0
        self.endpoint = attach(socket, settings.output, bind=not settings.connect_output)
        warn_if_exposed(self.endpoint, settings)
        _logger.info("publishing on %s", self.endpoint)
        hub.outlets.append(self)
        hub.on_reply.append(self._send_reply)

    def _send_reply(self, body: ReplyBody) -> None:
        self.flush()
        self._publish(self._topic("reply", body.stream), encode(body))

    def send_level(self, body: LevelBody | PartsBody) -> None:
        self._levels.append(body)
        if len(self._levels) >= _LEVELS_AT_ONCE:
            self.flush()

    def send_parts(self, body: PartsBody) -> None:
        self.send_level(body)

    def forget(self, name: str, for_good: bool) -> None:
        self._to_resend.pop(name, None)

    def flush(self) -> None:
        """Send the levels in hand. Each one sent alone costs a wake-up of libzmq's thread."""
        levels, self._levels = self._levels, []
        for body in levels:
            self._publish(self._topic(KINDS[type(body)], body.stream), encode(body))

    def send_news(self, body: News) -> None:
        self.flush()
        self._publish(self._topic(KINDS[type(body)], body.stream), encode(body))

    def send_health(self, body: HealthBody) -> None:
        self.flush()
        self._publish(_HEALTH, encode(body))
        if _OVERVIEW in self._prefixes:  # by name: a subscriber to everything is not asking for it
            self._publish_large(_OVERVIEW, encode(self._hub.overview()))

    def offer_estimate(self, name: str) -> None:
        self.flush()
        self._to_resend.pop(name, None)
        subject = self._topic("estimate", name)
        wanted = any(subject[:end] in self._prefixes for end in range(len(subject) + 1))
        if wanted and (body := self._hub.estimate(name)):
            self._publish_large(subject, body)

    def welcome(self) -> bool:
        """Read new subscriptions, and resend one estimate. True if there is more to do at once."""
        now = time.monotonic()
        if now >= self._next_watch:
            self._next_watch = now + _WATCH_SECONDS
            self._laggards.follow_connections()
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not int(self._socket.get(_EVENTS)) & _READABLE:
                break
            self._note_subscription(self._socket.recv())
        # Paced, since a thousand estimates at once would make a laggard of any newcomer.
        if self._to_resend and (self._laggards.last_has_left or now >= self._next_resend):
            self._next_resend = now + _RESEND_SECONDS
            self.offer_estimate(next(iter(self._to_resend)))
        elif self._to_resend:
            time.sleep(0.0002)  # for the threads that send the last one and say so
        return bool(self._to_resend)

    def _note_subscription(self, change: bytes) -> None:
        prefix = change[1:]
        if change[:1] == b"\x00":
            self._prefixes.discard(prefix)
        elif change[:1] == b"\x01":
            self._prefixes.add(prefix)
            if _HEALTH.startswith(prefix) or prefix == _OVERVIEW:
                self._hub.hasten_health()
            if prefix.startswith(_ESTIMATES) or _ESTIMATES.startswith(prefix):
                for name, member in self._hub.members.items():
                    if member.stream.seq and self._topic("estimate", name).startswith(prefix):
                        self._to_resend[name] = None

    def _publish_large(self, subject: bytes, body: bytes) -> None:
        if evicted := self._laggards.evict():
            self._hub.counts.evictions += evicted
            self._log.warn(f"cut off a subscriber that was {MAX_UNSENT_BYTES >> 20} MiB behind")
        self._publish(subject, self._laggards.track(body))

    def _publish(self, subject: bytes, body: bytes | zmq.Frame) -> None:
        socket = self._socket
        try:
            _send(socket, subject, _OPENING)
        except zmq.Again:
            self._publish_past_full_queue(subject, body)
        else:
            _send(socket, body, 0, type(body) is bytes)

    def _publish_past_full_queue(self, subject: bytes, body: bytes | zmq.Frame) -> None:
        """NODROP only serves to see the loss: the other subscribers must not wait.

        libzmq then leaves the full queue out until it has drained, so this runs once a spell.
        """
        self._hub.counts.overflows += 1
        self._log.warn("a subscriber's queue is full; it loses messages until it catches up")
        self._socket.setsockopt(zmq.XPUB_NODROP, 0)
        self._socket.send_multipart([subject, body], copy=False)
        self._socket.setsockopt(zmq.XPUB_NODROP, 1)


def _topic(kind: str, name: str) -> bytes:
    return topic(kind, name).encode()
