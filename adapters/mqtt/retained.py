"""What the broker retains for each stream, and the withdrawal of what is no longer published."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec

from .link import Link
from .topics import Topics

_MOST_LEFT_OVER = 100_000


class Retained:
    def __init__(self, link: Link, topics: Topics, publish: Callable[[str, bytes], None]) -> None:
        self.states: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        self.configs: dict[str, dict[str, bytes]] = {}
        """Like `states`, it is by stream and topic."""
        self._link, self._topics, self._publish = link, topics, publish
        self._left_over: dict[str, list[str]] = {}  # a config's topic, and those that it reads

    def set_states(self, name: str, payloads: dict[str, bytes], if_new: bool = False) -> None:
        known = self.states[name]
        for topic, payload in payloads.items():
            if not if_new or known.get(topic) != payload:
                self._publish(topic, payload)
        known |= payloads

    def set_configs(self, name: str, configs: dict[str, bytes]) -> None:
        """Makes these the stream's only sensors."""
        old, self.configs[name] = self.configs.get(name, {}), configs
        self.clear(old.keys() - configs.keys())
        for topic, payload in configs.items():
            if old.get(topic) != payload:
                self._publish(topic, payload)

    def repeat(self, name: str) -> None:
        """Publishes it all again, for a broker or a Home Assistant that has restarted."""
        for topic, payload in (self.states[name] | self.configs.get(name, {})).items():
            self._publish(topic, payload)

    def drop_state(self, name: str, topic: str) -> None:
        if self.states[name].pop(topic, None):
            self.clear([topic])

    def withdraw(self, name: str) -> None:
        """The sensors go before their states, which they could not read once empty."""
        states = [*self.states.pop(name, ()), self._topics.of("level", name)]
        self.clear([*self.configs.pop(name, ()), *states, self._topics.of("estimate", name)])

    def clear(self, topics: Iterable[str]) -> None:
        """An empty payload clears what the broker retains, and takes a sensor out."""
        for topic in dict.fromkeys(topics):
            self._link.deliver(topic, b"", retain=True)

    def note_config(self, topic: str, payload: bytes) -> None:
        """Takes in a config that the broker had retained, which may be from an earlier run."""
        if "/online_bsi_" not in topic or len(self._left_over) >= _MOST_LEFT_OVER:
            return
        try:
            config = msgspec.json.decode(payload, type=_Config)
        except ValueError:
            return
        # Another daemon's sensors read topics under its own prefix.
        prefix, kind, _ = ["", "", *config.state_topic.rsplit("/", 2)][-3:]
        if prefix == self._topics.prefix:
            read = [config.state_topic, *filter(None, [config.json_attributes_topic])]
            if kind == "level":
                read.append(self._topics.estimate_beside(config.state_topic))
            self._left_over[topic] = read

    def withdraw_left_over(self, is_expected: Callable[[str], bool]) -> None:
        """Call it once every stream has been introduced. `is_expected` spares a state's topic."""
        if not self._left_over:
            return
        left_over, self._left_over = self._left_over, {}
        ours = {topic for each in (*self.configs.values(), *self.states.values()) for topic in each}
        gone = [topic for topic in left_over if topic not in ours]
        read = [each for topic in gone for each in left_over[topic]]
        self.clear([*gone, *(each for each in read if each not in ours and not is_expected(each))])


class _Config(msgspec.Struct):
    state_topic: str
    json_attributes_topic: str | None = None
