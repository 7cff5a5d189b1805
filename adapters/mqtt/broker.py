"""MQTT as a source and an outlet of the hub."""

from collections import defaultdict
from urllib.parse import unquote_to_bytes

from ..daemon.hub import Hub
from ..daemon.settings import Settings
from ..streams.bodies import EventBody, HealthBody, LevelBody, encode
from ..streams.messages import Refused, decode_name
from .discovery import sensor_configs
from .link import Arrival, Link
from .meters import Meter
from .topics import Topics

_BATCH = 256


class Broker:
    def __init__(self, hub: Hub, settings: Settings) -> None:
        assert settings.mqtt is not None
        self._hub, self._options, self._streams = hub, settings.mqtt, settings.streams
        self._topics = Topics(self._options.prefix)
        self._birth_topic = f"{self._options.discovery_prefix}/status"
        self._meters: defaultdict[str, list[Meter]] = defaultdict(list)
        for name, stream in settings.streams.items():
            meter = Meter(name, stream)
            if name in hub.members:
                meter.relay = hub.members[name].stream.relay
            for topic in meter.topics:
                self._meters[topic].append(meter)
        self._levels: dict[str, bytes] = {}
        self._to_introduce: dict[str, None] = {}  # an ordered set
        self._connections = self._disconnects = self._dropped = 0
        self._is_losing = False

        subscriptions = [*self._meters, self._topics.inputs + "+"]
        subscriptions += [self._birth_topic] * self._options.discovery
        self._link = Link(self._options, subscriptions, self._topics.availability)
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

    def send_level(self, body: LevelBody) -> None:
        if body.stream not in self._levels and body.stream not in self._streams:
            self._announce(body.stream)
        self._levels[body.stream] = payload = encode(body)
        self._publish(self._topics.of("level", body.stream), payload, retain=True)

    def send_event(self, body: EventBody) -> None:
        if not self._link.deliver(self._topics.of("event", body.stream), encode(body)):
            self._hub.counts.overflows += 1

    def send_health(self, body: HealthBody) -> None:
        self._publish(self._topics.health, encode(body), retain=False)
        for retired in self._levels.keys() - self._hub.members.keys():
            del self._levels[retired]

    def offer_estimate(self, name: str) -> None:
        if self._options.estimates and (body := self._hub.estimate(name)):
            self._publish(self._topics.of("estimate", name), body, retain=True)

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
            message = meter.read(*arrival)
        except Refused as reason:
            hub.refuse(meter.name, reason)
            return
        if message is not None and meter.settings.time:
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
        if name in self._levels:
            self._publish(self._topics.of("level", name), self._levels[name], retain=True)

    def _announce(self, name: str) -> None:
        if self._options.discovery:
            unit = self._streams[name].unit if name in self._streams else None
            configs = sensor_configs(name, unit, self._topics, self._options.discovery_prefix)
            for topic, payload in configs.items():
                self._publish(topic, payload, retain=True)

    def _publish(self, topic: str, payload: bytes, *, retain: bool) -> None:
        lost = not self._link.publish(topic, payload, retain=retain) and self._connections > 0
        self._hub.counts.overflows += lost and not self._is_losing  # once for each spell
        self._is_losing = lost
