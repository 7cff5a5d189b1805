"""MQTT as a source and an outlet of the hub."""

import logging
from collections import defaultdict
from functools import partial
from urllib.parse import unquote, unquote_to_bytes

from online_bsi import OnlineDisaggregator

from ..daemon.hub import Hub
from ..daemon.settings import NamedStreamSettings, Settings
from ..streams.bodies import (
    KINDS,
    ChangeBody,
    HealthBody,
    LevelBody,
    News,
    PartsBody,
    ReplyBody,
    encode,
)
from ..streams.messages import Refused, decode_name
from .discovery import COMPONENTS, Device
from .figures import figure_bodies
from .link import Arrival, Link
from .meters import Meter
from .retained import Retained
from .topics import Topics

_logger = logging.getLogger(__name__)
_BATCH = 256


class Broker:
    def __init__(self, hub: Hub, settings: Settings) -> None:
        assert settings.mqtt is not None
        self._hub, self._options, self._streams = hub, settings.mqtt, settings.streams
        self._topics = Topics(self._options.prefix)
        self._birth_topic = f"{self._options.discovery_prefix}/status"
        self._meters: defaultdict[str, list[Meter]] = defaultdict(list)
        self._load_names: dict[str, list[str]] = {}
        self._to_introduce: dict[str, None] = {}  # an ordered set
        self._connections = self._disconnects = self._dropped = 0
        self._is_losing = False
        self._link = Link(self._options, self._make_meters(), self._topics.availability)
        self._retained = Retained(self._link, self._topics, partial(self._publish, retain=True))
        self.pollable = self._link.fileno()
        hub.outlets.append(self)
        hub.on_reply.append(self._send_reply)

    def close(self) -> None:
        self._link.close()

    def read(self) -> bool:
        self._follow_link()
        if self._to_introduce:
            self._introduce(next(iter(self._to_introduce)))
        for _ in range(_BATCH):
            if (arrival := self._link.take()) is None:
                self._follow_link()  # A new connection must announce ours before any withdrawal.
                if not self._to_introduce:
                    self._retained.withdraw_left_over(self._is_expected)
                return bool(self._to_introduce)
            self._route(arrival)
            if self._hub.is_full:
                break
        return True

    def reload(self, settings: Settings) -> None:
        self._streams = settings.streams
        self._link.subscribe_to(self._make_meters())
        self._introduce_all()

    def send_level(self, body: LevelBody) -> None:
        name = body.stream
        self._retained.set_states(name, {self._topics.of("level", name): encode(body)})
        self._send_problem(name, is_stale=body.status == "stale")
        if name not in self._retained.configs:
            self._announce(name)

    def send_parts(self, body: PartsBody) -> None:
        name = body.stream
        self._retained.set_states(name, {self._topics.of("parts", name): encode(body)})
        if self._load_names.get(name) != list(body.parts):
            self._announce(name)

    def send_news(self, body: News) -> None:
        self._deliver(self._topics.of(KINDS[type(body)], body.stream), encode(body))
        if isinstance(body, ChangeBody):
            self._send_problem(body.stream)

    def _send_reply(self, body: ReplyBody) -> None:
        self._deliver(self._topics.of("reply", body.stream), encode(body))

    def send_health(self, body: HealthBody) -> None:
        self._publish(self._topics.health, encode(body), retain=False)
        hub = self._hub
        for name in self._retained.configs.keys() - hub.members.keys():
            if name not in self._streams or name in self._load_names:  # It has been retired.
                self.forget(name, for_good=True)
        for name in hub.refusals.latest.keys() & self._retained.configs.keys():
            self._send_problem(name)

    def forget(self, name: str, for_good: bool) -> None:
        if for_good:
            self._load_names.pop(name, None)
            self._to_introduce.pop(name, None)
            self._retained.withdraw(name)
        else:
            self._retained.clear([self._topics.of("estimate", name)])
            self._to_introduce[name] = None

    def offer_estimate(self, name: str) -> None:
        if self._options.estimates and (body := self._hub.estimate(name)):
            self._publish(self._topics.of("estimate", name), body, retain=True)
        if self._send_figures(name):
            self._announce(name)

    def _make_meters(self) -> list[str]:
        """Returns the topics to subscribe to. A meter whose settings are the same goes on."""
        old = {meter.name: meter for meters in self._meters.values() for meter in meters}
        self._meters.clear()
        for name, stream in self._streams.items():
            member = self._hub.members.get(name)
            if (meter := old.get(name)) is None or meter.settings != stream:
                meter = Meter(name, stream)
                meter.follow_on(old.get(name), member.stream.running if member else ())
            if member:
                meter.relay = member.stream.relay
            for topic in meter.topics:
                self._meters[topic].append(meter)
        # Only the broker knows which sensors an earlier run announced.
        configs = [f"{self._options.discovery_prefix}/{kind}/+/config" for kind in COMPONENTS]
        births = [self._birth_topic] * self._options.discovery
        return [*self._meters, self._topics.inputs + "+", *births, *configs]

    def _route(self, arrival: Arrival) -> None:
        topic = arrival.topic
        if topic in self._meters:
            for meter in self._meters[topic]:
                self._read_meter(meter, arrival)
        elif topic == self._birth_topic:
            if arrival.payload == b"online":
                self._introduce_all()
        elif not topic.startswith(self._topics.inputs):
            if arrival.retained:
                self._retained.note_config(topic, arrival.payload)
        elif arrival.payload and not arrival.retained:
            try:
                name = decode_name(unquote_to_bytes(topic.removeprefix(self._topics.inputs)))
            except Refused as reason:
                self._hub.refuse(None, reason)
            else:
                self._hub.receive_body(name, arrival.payload, arrival.time)

    def _read_meter(self, meter: Meter, arrival: Arrival) -> None:
        hub = self._hub
        try:
            if target := meter.read_target(arrival.topic, arrival.payload):
                hub.receive(meter.name, target)
            message = meter.read(*arrival)
        except Refused as reason:
            hub.refuse(meter.name, reason)
            return
        if meter.warning:
            _logger.warning("stream %r: %s", meter.name, meter.warning)
            meter.warning = None
        if message is not None and (meter.settings.time or not meter.settings.topic):
            hub.receive(meter.name, message)
        elif message is not None:
            hub.receive_unstamped(meter.name, message, arrival.time)
        # In the checkpoint, so that a change while the daemon was down is still a switch.
        if (member := hub.members.get(meter.name)) and member.stream.relay != meter.relay:
            member.stream.relay, member.unsaved = meter.relay, True

    def _follow_link(self) -> None:
        link, counts = self._link, self._hub.counts
        connections, disconnects, dropped = link.connections, link.disconnects, link.dropped
        counts.disconnects += disconnects - self._disconnects
        counts.refused += dropped - self._dropped
        if connections != self._connections:
            self._introduce_all()  # a broker that restarted may have lost what it retained
        self._connections, self._disconnects, self._dropped = connections, disconnects, dropped

    def _introduce_all(self) -> None:
        self._to_introduce = dict.fromkeys([*self._streams, *self._hub.members])

    def _introduce(self, name: str) -> None:
        del self._to_introduce[name]
        if name not in self._streams and name not in self._hub.members:
            return
        self._retained.repeat(name)
        self._send_problem(name)
        self.offer_estimate(name)
        if (member := self._hub.members.get(name)) and (parts := member.stream.parts()):
            self.send_parts(parts)
        self._announce(name)

    def _announce(self, name: str) -> None:
        """Brings the stream's sensors into line with what it now publishes."""
        member, retained = self._hub.members.get(name), self._retained
        settings = self._streams.get(name) or NamedStreamSettings()
        device = Device(name, settings, self._topics, self._options.discovery_prefix)
        configs = device.sensors()
        self._load_names.pop(name, None)
        if stream := member and member.stream:
            configs |= device.figures(stream)
            if isinstance(stream.model, OnlineDisaggregator):
                self._load_names[name] = list(stream.model.parts)
                configs |= device.loads(stream.model, stream.totals)
        retained.set_configs(name, configs if self._options.discovery else {})
        if name not in self._load_names:
            retained.drop_state(name, self._topics.of("parts", name))

    def _send_figures(self, name: str) -> bool:
        """Publishes the few figures of an estimate that sensors read. True if there are any."""
        member = self._hub.members.get(name)
        bodies = figure_bodies(member.stream) if member else {}
        payloads = {self._topics.of(kind, name): encode(body) for kind, body in bodies.items()}
        self._retained.set_states(name, payloads, if_new=True)
        return bool(payloads)

    def _send_problem(self, name: str, is_stale: bool = False) -> None:
        hub, member = self._hub, self._hub.members.get(name)
        reason = member.stream.model.problem if member else ""
        is_stale = is_stale or (member.stale if member else name in hub.unheard)
        if (is_stale or not member) and (cause := hub.refusals.cause(name)):
            reason = f"its messages are refused: {cause}"
        elif is_stale:
            reason = "it has fallen silent"
        payloads = {
            self._topics.of("reason", name): encode({"reason": reason}),
            self._topics.of("problem", name): b"ON" if reason else b"OFF",
        }
        self._retained.set_states(name, payloads, if_new=True)

    def _is_expected(self, topic: str) -> bool:
        """True for the level and the estimate of a stream that is here, or may yet be heard."""
        kind, name = topic.rsplit("/", 2)[-2:]
        is_here = unquote(name) in self._streams or unquote(name) in self._hub.members
        return is_here and kind in ("level", "estimate")

    def _deliver(self, topic: str, payload: bytes) -> None:
        if not self._link.deliver(topic, payload):
            self._hub.counts.overflows += 1

    def _publish(self, topic: str, payload: bytes, *, retain: bool) -> None:
        lost = not self._link.publish(topic, payload, retain=retain) and self._connections > 0
        self._hub.counts.overflows += lost and not self._is_losing  # once for each spell
        self._is_losing = lost
