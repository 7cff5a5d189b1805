"""`demo --web`: simulated sensors that go on for ever, behind the daemon's page."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from online_bsi.simulation import appliance

from ..zeromq.playback import Player
from .demonstration import ANY_PORT, running_daemon

_RATE, _HEAD_START = 20, 4000  # samples a second; and those that are sent at once
_STREAMS = {"simulated home": {"disaggregate": True, "period": 5, "unit": "W"}}
Bodies = Iterator[dict[str, Any]]


def _heater(seed: int, lags: tuple[float, ...]) -> Bodies:
    """Its time constant moves on to the next of `lags` every 3,600 samples."""
    rng, y, level, next_switch = np.random.default_rng(seed), 20.0, 20.0, 50
    for i in itertools.count():
        if switch := i == next_switch:
            level, next_switch = rng.normal(20, 1), i + int(rng.integers(50, 150))
        y -= math.expm1(-1 / lags[i // 3600 % len(lags)]) * (level - y)
        yield {"y": float(y + rng.normal(0, 0.05)), "switch": bool(switch)}


def _home() -> Bodies:
    for i, fridge in enumerate(itertools.cycle(appliance(20_000).y.tolist())):
        kettle, lamp = i % 1100 > 1060, i % 470 > 300
        yield {"y": 60 + fridge + 900 * kettle + 25 * lamp, "states": {"lamp": lamp}}


def show(address: str) -> None:
    """Until Ctrl-C."""
    feeds = {
        "simulated heater": _heater(0, (12.0,)),
        "simulated heater that fouls": _heater(1, (8.0, 20.0)),
        "simulated home": _home(),
    }
    with (
        Player(ANY_PORT, list(feeds)) as player,
        running_daemon(player.endpoint, http=address, streams=_STREAMS) as endpoints,
    ):
        print(f"Three simulated sensors are live at {endpoints.http}. Ctrl-C ends it.", flush=True)
        for i in itertools.count():
            time.sleep((i > _HEAD_START) / _RATE)
            for name, feed in feeds.items():
                player.tell(name, next(feed), patience=10)
