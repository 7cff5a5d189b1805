"""The retained messages by which Home Assistant finds a stream's sensors."""

import hashlib
import json
import math
import re
from dataclasses import dataclass
from typing import Any

from online_bsi import Estimate

from ..daemon.settings import NamedStreamSettings
from ..streams.bodies import PROTOCOL_VERSION, PartsBody, encode
from .topics import Topics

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
        problem = {"name": "Problem", "device_class": "problem"}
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

    def effects(self, body: dict[str, Any]) -> dict[str, bytes]:
        """A gain for each effect, and a rate if the stream has a period."""
        configs: dict[str, bytes] = {}
        for name in body["effects"]:
            source = self.settings.input_sources.get(name)
            per = f" per {source.unit}" if source and source.unit else ""
            index = json.dumps(name, ensure_ascii=False)  # so a name stays text in the template
            kinds = [("gain", "gain", ""), ("rate", "rate_per_hour", "/h")]
            for kind, field, each in kinds[: 1 + bool(self.settings.period)]:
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

    def loads(self, body: PartsBody) -> dict[str, bytes]:
        """Each goes by its id, so that renaming keeps its history."""
        floor = self._power("Always on", "{{ value_json.always_on }}")
        configs = self._config("sensor", "always_on", "parts", floor)
        for name in body.parts:
            key = _slug(body.loads[name].id if name in body.loads else name)
            index = json.dumps(name, ensure_ascii=False)  # so a name stays text in the template
            power = self._power(f"{name} power", "{{ value_json.parts[" + index + "] }}")
            is_metered = name in body.loads and body.loads[name].metered  # It may generate.
            energy = {
                "name": f"{name} energy",
                "value_template": "{{ value_json.kwh[" + index + "] }}",
                "device_class": "energy",
                "state_class": "total" if is_metered else "total_increasing",
                "unit_of_measurement": "kWh",
                "suggested_display_precision": 3,
            }
            configs |= self._config("sensor", f"{key}_power", "parts", power)
            if body.kwh is not None:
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


def effects_body(estimate: Estimate, period: float | None) -> dict[str, Any]:
    """The few figures that the sensors read. They are null for an effect that does not show."""
    effects = {}
    for name, effect in estimate.effects.items():
        per_hour = 3600 / period if period else math.nan
        figures = {
            "gain": effect.gain,
            "gain_std": effect.gain_std,
            "rate_per_hour": effect.rate * per_hour,
            "rate_per_hour_std": effect.rate_std * per_hour,
        }
        effects[name] = figures if effect.shows else dict.fromkeys(figures)
    return {"v": PROTOCOL_VERSION, "effects": effects}


def _slug(name: str, distinct: str | None = None) -> str:
    digest = hashlib.sha256((distinct or name).encode()).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:48]}_{digest}"
