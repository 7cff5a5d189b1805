"""The retained messages by which Home Assistant finds a stream's level and status."""

import hashlib
import re

from ..streams.bodies import encode
from .topics import Topics


def sensor_configs(
    stream: str, unit: str | None, topics: Topics, discovery_prefix: str
) -> dict[str, bytes]:
    """Payloads by topic."""
    digest = hashlib.sha256(topics.of("level", stream).encode()).hexdigest()[:10]
    device = f"online_bsi_{re.sub(r'[^A-Za-z0-9]+', '_', stream)[:48]}_{digest}"
    state_topic = topics.of("level", stream)
    running = {"topic": topics.availability}
    fresh = {
        "topic": state_topic,
        "value_template": "{{ 'offline' if value_json.status == 'stale' else 'online' }}",
    }
    sensors: dict[str, dict[str, object]] = {
        "level": {
            "state_class": "measurement",
            "suggested_display_precision": 2,
            "availability": [running, fresh],
            "availability_mode": "all",
            **({"unit_of_measurement": unit} if unit else {}),
        },
        # The status stays available when the stream is stale, so that it can say so.
        "status": {"entity_category": "diagnostic", "availability": [running]},
    }
    return {
        f"{discovery_prefix}/sensor/{device}_{field}/config": encode(
            {
                "name": field.capitalize(),
                "unique_id": f"{device}_{field}",
                "state_topic": state_topic,
                "value_template": "{{ value_json." + field + " }}",
                "device": {"identifiers": [device], "name": stream, "model": "online-bsi"},
                **particulars,
            }
        )
        for field, particulars in sensors.items()
    }
