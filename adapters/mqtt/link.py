"""The connection to the broker, kept up by paho's thread, with bounded queues both ways."""

import hashlib
import logging
import os
import socket
import ssl
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from ..daemon.endpoints import is_loopback
from ..daemon.settings import PASSWORD_VARIABLE, MqttSettings, SettingsError, read_secret
from ..text import ThrottledLog

_logger = logging.getLogger(__name__)

_QUEUE_BYTES = 64 * 2**20
_MESSAGE_BYTES = 1024  # what a queued message costs beside its payload
_UNACKNOWLEDGED = 10_000
_KEEPALIVE_SECONDS = 30
_CLOSE_SECONDS = 0.5


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    time: float


class Link:
    """The callbacks run on paho's thread. Each counter has one writer, so none needs a lock."""

    def __init__(self, settings: MqttSettings, subscriptions: list[str], availability: str) -> None:
        self.connections = self.disconnects = self.dropped = 0
        self._subscriptions, self._availability = subscriptions, availability
        self._inbox: deque[Arrival] = deque()
        self._bytes_in = self._bytes_taken = 0
        self._unsent: deque[tuple[MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = 0
        self._log = ThrottledLog(_logger)
        self._trouble: str | None = None
        self._is_up = False

        host, port = address_of(settings)
        self._address = f"{host}:{port}"
        # The same id takes over an old session, whose last will would otherwise fire after us.
        digest = hashlib.sha256(settings.prefix.encode()).hexdigest()[:12]
        self._client = client = new_client(settings, f"online-bsi-{digest}")
        if not (_is_encrypted(settings) or is_loopback(host)):
            _logger.warning("the broker at %s is reached unencrypted: use mqtts://", self._address)
        client.will_set(availability, "offline", qos=1, retain=True)
        client.max_queued_messages_set(_UNACKNOWLEDGED)
        client.reconnect_delay_set(1, 8)
        client.on_socket_open = _send_without_delay
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        client.connect_async(host, port, _KEEPALIVE_SECONDS)
        client.loop_start()

    def fileno(self) -> int:
        """Readable when there may be something to `take`."""
        return self._bell.fileno()

    def subscribe_to(self, topics: list[str]) -> None:
        """In place of those before. A connection that is down gets them when it is back."""
        old, self._subscriptions = self._subscriptions, topics
        if dropped := [topic for topic in old if topic not in topics]:
            self._client.unsubscribe(dropped)
        if topics != old:
            self._client.subscribe([(topic, 0) for topic in topics])

    def take(self) -> Arrival | None:
        if not self._inbox:
            with suppress(BlockingIOError):
                self._bell.recv(65536)
            if not self._inbox:  # looked at again, lest the ring just cleared was for a new one
                return None
        arrival = self._inbox.popleft()
        self._bytes_taken += len(arrival.payload) + _MESSAGE_BYTES
        return arrival

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """At most once. False if the broker is away, or too far behind."""
        while self._unsent and _is_over(self._unsent[0][0]):
            self._unsent_bytes -= self._unsent.popleft()[1]
        if not self._is_up or self._unsent_bytes > _QUEUE_BYTES:
            return False
        size = len(payload) + _MESSAGE_BYTES
        self._unsent.append((self._client.publish(topic, payload, retain=retain), size))
        self._unsent_bytes += size
        return True

    def deliver(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """At least once, after a reconnection if need be. False if too many are waiting."""
        result = self._client.publish(topic, payload, qos=1, retain=retain).rc
        return result != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE

    def close(self) -> None:
        if self._is_up:
            farewell = self._client.publish(self._availability, "offline", qos=1, retain=True)
            with suppress(ValueError, RuntimeError):
                farewell.wait_for_publish(_CLOSE_SECONDS)
        self._client.on_disconnect = None
        self._client.disconnect()
        # paho's thread may be stuck in a connection attempt, which must not hold up the exit.
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(_CLOSE_SECONDS)
        self._bell.close()
        self._ringer.close()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self._report(f"it refused the connection: {reason}")
            return
        client.subscribe([(topic, 0) for topic in self._subscriptions])
        client.publish(self._availability, "online", retain=True)
        self._is_up, self._trouble = True, None
        self.connections += 1
        self._ring()
        _logger.info("connected to the broker at %s", self._address)

    def _on_connect_fail(self, *_: Any) -> None:
        self._report(str(sys.exception()))  # paho passes no cause, but calls from its handler

    def _on_disconnect(self, *_: Any) -> None:
        if self._is_up:
            self._is_up = False
            self.disconnects += 1
            self._log.warn(f"lost the broker at {self._address}; reconnecting")
        elif self._trouble is None:
            self._report("it closed the connection; check the port, and mqtt:// against mqtts://")

    def _on_subscribe(
        self, _: Any, __: Any, ___: Any, reasons: list[ReasonCode], *rest: Any
    ) -> None:
        for topic, reason in zip(self._subscriptions, reasons, strict=False):
            if reason.is_failure:
                self._log.warn(f"the broker refused a subscription to {topic!r}: {reason}")

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        if self._bytes_in - self._bytes_taken > _QUEUE_BYTES:
            self.dropped += 1
            self._log.warn("messages come faster than they are learned, and some are dropped")
            return
        self._bytes_in += len(message.payload) + _MESSAGE_BYTES
        payload = bytes(message.payload)
        self._inbox.append(Arrival(message.topic, payload, message.retain, time.time()))
        self._ring()

    def _ring(self) -> None:
        with suppress(OSError):  # full, and so already ringing; or closed
            self._ringer.send(b"\0")

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self._log.warn(f"cannot reach the broker at {self._address}: {trouble}; still trying")


def _is_encrypted(settings: MqttSettings) -> bool:
    return urlsplit(settings.url).scheme == "mqtts"


def address_of(settings: MqttSettings) -> tuple[str, int]:
    url = urlsplit(settings.url)
    return url.hostname or "", url.port or (8883 if _is_encrypted(settings) else 1883)


def new_client(settings: MqttSettings, client_id: str) -> Client:
    """Returns one with the credentials and the certificates, which is yet to connect."""
    client = Client(CallbackAPIVersion.VERSION2, client_id)
    if settings.username is not None:
        client.username_pw_set(settings.username, _password(settings))
    if _is_encrypted(settings):
        client.tls_set_context(_tls_context(settings))
    return client


def _send_without_delay(_: Any, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _is_over(publication: MQTTMessageInfo) -> bool:
    try:
        return publication.is_published()
    except (ValueError, RuntimeError):  # lost with its connection
        return True


def _password(settings: MqttSettings) -> str | None:
    if settings.password_file is None:
        return settings.password or os.environ.get(PASSWORD_VARIABLE)
    return read_secret(settings.password_file, "password_file")


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    """The broker's certificate and name are always checked."""
    option = "`ca_file`"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.ca_file:  # a home-made CA lacks the extensions that Python 3.13 asks for
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if settings.cert_file:
            option = "`cert_file` and `key_file`"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise SettingsError(f"cannot load {option}: {error.strerror}") from None
    return context
