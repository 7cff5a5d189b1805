"""The retained messages by which Home Assistant finds a stream's sensors."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

from online_bsi import OnlineDisaggregator

from ..daemon.settings import NamedStreamSettings
from ..streams.bodies import encode
from ..streams.stream import Stream
from ..streams.totals import Totals, ids_of
from .figures import TIMES, has_times
from .topics import Topics

COMPONENTS = ("sensor", "binary_sensor")
_POWER_UNITS = ("mW", "W", "kW", "MW")


@dataclass(frozen=True)
class Device:
    """One stream. Its methods give payloads by topic."""

    stream: str
    settings: NamedStreamSettings
    topics: Topics
    discovery_prefix: str

    @property
    def unit(self) -> str | None:
        return self.settings.unit

    def sensors(self) -> dict[str, bytes]:
        level = {
            "name": "Level",
            "value_template": "{{ value_json.level }}",
            "state_class": "measurement",
            "suggested_display_precision": 2,
            **self._while_fresh(),
            **({"unit_of_measurement": self.unit} if self.unit else {}),
        }
        # These two stay available when the stream is stale, so that they can say so.
        status = {"name": "Status", "value_template": "{{ value_json.status }}"}
        problem = {
            "name": "Problem",
            "device_class": "problem",
            "json_attributes_topic": self.topics.of("reason", self.stream),
        }
        return (
            self._config("sensor", "level", "level", level)
            | self._config("sensor", "status", "level", status | {"entity_category": "diagnostic"})
            | self._config("binary_sensor", "problem", "problem", problem)
            | self._time_to_target()
        )

    def _time_to_target(self) -> dict[str, bytes]:
        if not (self.settings.target and self.settings.period):
            return {}
        sensor = {
            "name": "Time to target",
            "value_template": "{{ value_json.get('time_to_seconds') }}",
            "device_class": "duration",
            "unit_of_measurement": "s",
            **self._while_fresh(),
        }
        return self._config("sensor", "time_to_target", "level", sensor)

    def figures(self, stream: Stream) -> dict[str, bytes]:
        """The response's times, and each known input's gain and rate. Times need a period."""
        configs: dict[str, bytes] = {}
        for key, title in TIMES.items() if has_times(stream) else ():
            time = {
                "name": title,
                "value_template": "{{ value_json." + key + " }}",
                "device_class": "duration",
                "state_class": "measurement",
                "unit_of_measurement": "s",
            }
            configs |= self._config("sensor", key, "dynamics", time)
        for name in stream.model.estimate.effects if stream.model.estimate else ():
            source = self.settings.input_sources.get(name)
            per = f" per {source.unit}" if source and source.unit else ""
            index = json.dumps(name, ensure_ascii=False)  # so a name stays text in the template
            kinds = [("gain", "gain", ""), ("rate", "rate_per_hour", "/h")]
            for kind, field, each in kinds[: 1 + bool(stream.timeline.period)]:
                sensor = {
                    "name": f"{name} {kind}",
                    "value_template": "{{ value_json.effects.get("
                    + index
                    + ", {}).get('"
                    + field
                    + "') }}",
                    "state_class": "measurement",
                    "suggested_display_precision": 2,
                    **({"unit_of_measurement": self.unit + each + per} if self.unit else {}),
                }
                configs |= self._config("sensor", f"{_slug(name)}_{kind}", "effects", sensor)
        return configs

    def loads(self, meter: OnlineDisaggregator, totals: Totals) -> dict[str, bytes]:
        """Each goes by its id, so that renaming keeps its history."""
        floor = self._power("Always on", "{{ value_json.always_on }}")
        configs = self._config("sensor", "always_on", "parts", floor)
        loads = meter.known_loads
        for name, id in ids_of(meter).items():
            is_found = name in loads and not loads[name].named
            # Another meter of the same name would number its loads from 1 again.
            key = _slug(id, id + totals.series * is_found)
            power = self._power(
                f"{name} power", _part_template("parts", name, id if is_found else None)
            )
            is_metered = name in loads and loads[name].metered  # It may generate.
            energy = {
                "name": f"{name} energy",
                "value_template": _part_template("kwh", name, id if is_found else None),
                "device_class": "energy",
                "state_class": "total" if is_metered else "total_increasing",
                "unit_of_measurement": "kWh",
                "suggested_display_precision": 3,
            }
            if is_found and totals.series:  # Home Assistant keeps statistics by this other id.
                words = re.sub(
                    r"[^a-z0-9]+", "_", f"{self.stream[:48]} {id} {totals.series}".lower()
                )
                for sensor, kind in ((power, "power"), (energy, "energy")):
                    sensor["default_entity_id"] = f"sensor.{words.strip('_')}_{kind}"
            configs |= self._config("sensor", f"{key}_power", "parts", power)
            if totals.kwh_per_sample:
                configs |= self._config("sensor", f"{key}_energy", "parts", energy)
        return configs

    def _power(self, name: str, template: str) -> dict[str, Any]:
        return {
            "name": name,
            "value_template": template,
            "state_class": "measurement",
            "unit_of_measurement": self.unit or "W",
            **({"device_class": "power"} if (self.unit or "W") in _POWER_UNITS else {}),
            **self._while_fresh(),
        }

    def _while_fresh(self) -> dict[str, Any]:
        fresh = {
            "topic": self.topics.of("level", self.stream),
            "value_template": "{{ 'offline' if value_json.status == 'stale' else 'online' }}",
        }
        running = {"topic": self.topics.availability}
        return {"availability": [running, fresh], "availability_mode": "all"}

    def _config(self, component: str, key: str, kind: str, own: dict[str, Any]) -> dict[str, bytes]:
        device = "online_bsi_" + _slug(self.stream, self.topics.of("level", self.stream))
        config = {
            "unique_id": f"{device}_{key}",
            "state_topic": self.topics.of(kind, self.stream),
            "device": {"identifiers": [device], "name": self.stream, "model": "online-bsi"},
            "availability": [{"topic": self.topics.availability}],
        }
        return {f"{self.discovery_prefix}/{component}/{device}_{key}/config": encode(config | own)}


def _part_template(field: str, name: str, id: str | None) -> str:
    """A found load is looked up by its `id`, since its new name can arrive before its new config.

    Names and ids are quoted, so that they stay text in the template.
    """
    if id is None:
        return "{{ value_json." + field + "[" + json.dumps(name, ensure_ascii=False) + "] }}"
    found = "{% for name, load in value_json.loads.items() if load.id == " + json.dumps(id) + " %}"
    return found + "{{ value_json." + field + "[name] }}{% endfor %}"


def _slug(name: str, distinct: str | None = None) -> str:
    digest = hashlib.sha256((distinct or name).encode()).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:48]}_{digest}"
