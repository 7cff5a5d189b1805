"""Sends one command to a daemon through its broker, and waits for the reply."""

import queue
import secrets
import time
from typing import Any

from ..daemon.settings import MqttSettings, SettingsError
from ..streams.bodies import ReplyBody, encode, reply_in
from .link import address_of, new_client
from .topics import Topics


def command(
    settings: MqttSettings, stream: str, body: dict[str, Any], patience: float
) -> ReplyBody | None:
    """Returns None if no daemon replies in time. Raises `SettingsError` if the broker fails."""
    topics, (host, port) = Topics(settings.prefix), address_of(settings)
    client = new_client(settings, f"online-bsi-send-{secrets.token_hex(4)}")
    outcomes: queue.SimpleQueue[ReplyBody | str] = queue.SimpleQueue()

    def on_connect(_: Any, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        if reason.is_failure:
            outcomes.put(f"the broker refused the connection: {reason}")
        client.subscribe(topics.of("reply", stream), qos=1)

    def on_message(_: Any, __: Any, message: Any) -> None:
        if reply := reply_in(message.payload, body["id"]):
            outcomes.put(reply)

    def on_subscribe(*_: Any) -> None:
        client.publish(topics.of("in", stream), encode(body), qos=1)

    client.on_connect, client.on_subscribe, client.on_message = on_connect, on_subscribe, on_message
    try:
        client.connect(host, port)
    except OSError as error:
        raise SettingsError(f"cannot reach the broker at {host}:{port}: {error}") from None
    deadline = time.monotonic() + patience
    while outcomes.empty() and time.monotonic() < deadline and not client.loop(0.1):
        pass
    client.disconnect()
    outcome = None if outcomes.empty() else outcomes.get()
    if isinstance(outcome, str):
        raise SettingsError(outcome)
    return outcome
