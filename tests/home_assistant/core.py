"""Runs a real Home Assistant core with only its recorder and MQTT, in its own Python.

    python core.py FOLDER PORT

For each line on standard input, it prints a report as one line of JSON.
"""

import asyncio
import datetime
import json
import logging
import sys
from pathlib import Path
from types import MappingProxyType


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(f"{record.name}: {self.format(record)}")


async def started(folder, port):
    from homeassistant import bootstrap, config_entries, core, loader, setup
    from homeassistant.components.recorder import Recorder
    from homeassistant.helpers import recorder

    Path(folder, "configuration.yaml").touch()
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # `http` would bind every interface, so it only counts as loaded.
    hass.config.components.update({"http", "file_upload"})
    # `report` compiles the whole run as one period, which the five-minute ones would overlap.
    Recorder.async_periodic_statistics = lambda self: None
    recorder.async_initialize_recorder(hass)
    assert await setup.async_setup_component(hass, "recorder", {"recorder": {"commit_interval": 0}})
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        discovery_keys=MappingProxyType({}),
        domain="mqtt",
        minor_version=1,
        options={},
        source="user",
        subentries_data=None,
        title="mqtt",
        unique_id=None,
        version=2,
    )
    await hass.config_entries.async_add(entry)
    return hass


def watch_for_falls(hass):
    """Returns a dict in which each fall of a total is listed, by entity."""
    from homeassistant.core import callback

    highest, falls = {}, {}

    def note(event):
        state = event.data["new_state"]
        if (
            state
            and state.attributes.get("state_class") == "total_increasing"
            and state.state[:1].isdigit()
        ):
            value, before = float(state.state), highest.get(state.entity_id, 0.0)
            highest[state.entity_id] = value
            if value < before - 1e-9:
                falls.setdefault(state.entity_id, []).append((before, value))

    hass.bus.async_listen("state_changed", callback(note))
    return falls


async def report(hass, since, falls):
    """Returns each entity's state, and the sums that the Energy dashboard would show."""
    from homeassistant.components.recorder import get_instance
    from homeassistant.components.sensor.recorder import compile_statistics
    from homeassistant.helpers import entity_registry
    from homeassistant.helpers.recorder import session_scope

    def sums():
        with session_scope(hass=hass, read_only=True) as session:
            now = datetime.datetime.now(datetime.UTC)
            compiled = compile_statistics(hass, session, since, now, {}).platform_stats
        return {each["meta"]["statistic_id"]: each["stat"].get("sum") for each in compiled}

    await get_instance(hass).async_block_till_done()
    totals, entities = await get_instance(hass).async_add_executor_job(sums), {}
    for entity_id, entry in entity_registry.async_get(hass).entities.items():
        state = hass.states.get(entity_id)
        entities[entry.original_name] = {
            "id": f"{entry.unique_id} {entity_id}",
            "state": state and state.state,
            "reason": state and state.attributes.get("reason"),
            "sum": totals.get(entity_id),
            "falls": falls.get(entity_id, []),
        }
    return {"entities": entities, "count": len(entity_registry.async_get(hass).entities)}


async def main(folder, port):
    logging.getLogger().addHandler(warnings := Warnings())
    since, hass = datetime.datetime.now(datetime.UTC), await started(folder, port)
    falls = watch_for_falls(hass)
    while await asyncio.to_thread(sys.stdin.readline):
        print(
            json.dumps(await report(hass, since, falls) | {"warnings": warnings.lines}), flush=True
        )
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
