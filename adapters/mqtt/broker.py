"""MQTT as a source and an outlet of the hub."""

import logging
from collections import defaultdict
from urllib.parse import unquote_to_bytes

from ..daemon.hub import Hub
from ..daemon.settings import NamedStreamSettings, Settings
from ..streams.bodies import KINDS, ChangeBody, HealthBody, LevelBody, News, PartsBody, encode
from ..streams.messages import Refused, decode_name
from .discovery import Device, effects_body
from .link import Arrival, Link
from .meters import Meter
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
        self._retained: defaultdict[str, dict[str, bytes]] = defaultdict(
            dict
        )  # by stream and topic
        self._load_names: dict[str, list[str]] = {}
        self._to_introduce: dict[str, None] = {}  # an ordered set
        self._connections = self._disconnects = self._dropped = 0
        self._is_losing = False
        self._link = Link(self._options, self._make_meters(), self._topics.availability)
        self.pollable = self._link.fileno()
        hub.outlets.append(self)

    def close(self) -> None:
        self._link.close()

    def read(self) -> bool:
        self._follow_link()
        if self._to_introduce:
            self._introduce(next(iter(self._to_introduce)))
        for _ in range(_BATCH):
            if (arrival := self._link.take()) is None:
                return bool(self._to_introduce)
            self._route(arrival)
            if self._hub.is_full:
                break
        return True

    def reload(self, settings: Settings) -> None:
        self._streams, self._load_names = settings.streams, {}
        self._link.subscribe_to(self._make_meters())
        self._introduce_all()

    def send_level(self, body: LevelBody) -> None:
        if body.stream not in self._retained:
            self._announce(body.stream)
        self._retain(body.stream, {self._topics.of("level", body.stream): encode(body)})

    def send_parts(self, body: PartsBody) -> None:
        name, old = body.stream, self._load_names.get(body.stream)
        if name not in self._retained:
            self._announce(name)
        self._retain(name, {self._topics.of("parts", name): encode(body)})
        self._load_names[name] = list(body.parts)
        if self._options.discovery and old != self._load_names[name]:
            self._retain(name, self._device(name).loads(body))

    def send_news(self, body: News) -> None:
        if not self._link.deliver(self._topics.of(KINDS[type(body)], body.stream), encode(body)):
            self._hub.counts.overflows += 1
        if isinstance(body, ChangeBody):
            self._retain(body.stream, self._problem(body.stream))

    def send_health(self, body: HealthBody) -> None:
        self._publish(self._topics.health, encode(body), retain=False)
        for retired in self._retained.keys() - self._hub.members.keys() - self._streams.keys():
            del self._retained[retired]
            self._load_names.pop(retired, None)

    def forget(self, name: str, for_good: bool) -> None:
        """An empty payload clears what the broker retains, and takes a sensor out."""
        topics = [self._topics.of("estimate", name)]
        if for_good:
            self._load_names.pop(name, None)
            self._to_introduce.pop(name, None)
            topics += [*self._retained.pop(name, ()), self._topics.of("level", name)]
        else:
            self._retain(name, self._problem(name))
        for topic in dict.fromkeys(topics):
            self._link.deliver(topic, b"", retain=True)

    def offer_estimate(self, name: str) -> None:
        if self._options.estimates and (body := self._hub.estimate(name)):
            self._publish(self._topics.of("estimate", name), body, retain=True)
        member = self._hub.members.get(name)
        if member and (estimate := member.stream.model.estimate) and estimate.effects:
            effects = effects_body(estimate, member.stream.timeline.period)
            self._retain(name, {self._topics.of("effects", name): encode(effects)})
            configs = self._device(name).effects(effects) if self._options.discovery else {}
            self._retain(name, dict(configs.items() - self._retained[name].items()))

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
        births = [self._birth_topic] * self._options.discovery
        return [*self._meters, self._topics.inputs + "+", *births]

    def _route(self, arrival: Arrival) -> None:
        topic = arrival.topic
        if topic in self._meters:
            for meter in self._meters[topic]:
                self._read_meter(meter, arrival)
        elif topic == self._birth_topic:
            if arrival.payload == b"online":
                self._introduce_all()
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
        self._announce(name)
        self.offer_estimate(name)
        if (member := self._hub.members.get(name)) and (parts := member.stream.parts()):
            self.send_parts(parts)

    def _announce(self, name: str) -> None:
        sensors = self._device(name).sensors() if self._options.discovery else {}
        self._retain(name, self._retained[name] | sensors | self._problem(name))

    def _device(self, name: str) -> Device:
        settings = self._streams.get(name) or NamedStreamSettings()
        return Device(name, settings, self._topics, self._options.discovery_prefix)

    def _problem(self, name: str) -> dict[str, bytes]:
        member = self._hub.members.get(name)
        troubled = member and member.stream.model.problem
        return {self._topics.of("problem", name): b"ON" if troubled else b"OFF"}

    def _retain(self, name: str, payloads: dict[str, bytes]) -> None:
        self._retained[name] |= payloads
        for topic, payload in payloads.items():
            self._publish(topic, payload, retain=True)

    def _publish(self, topic: str, payload: bytes, *, retain: bool) -> None:
        lost = not self._link.publish(topic, payload, retain=retain) and self._connections > 0
        self._hub.counts.overflows += lost and not self._is_losing  # once for each spell
        self._is_losing = lost
