"""The few figures of an estimate that Home Assistant's sensors read, each under its own topic."""

import math
from typing import Any

from online_bsi import Effect, OnlineDisaggregator

from ..streams.bodies import PROTOCOL_VERSION
from ..streams.stream import Stream

TIMES = {"time_constant": "Time constant", "response_time": "63% time"}


def has_times(stream: Stream) -> bool:
    """A power meter answers at once, and without a period there are no seconds."""
    return bool(stream.timeline.period) and not isinstance(stream.model, OnlineDisaggregator)


def figure_bodies(stream: Stream) -> dict[str, dict[str, Any]]:
    """Returns the bodies by their kind. A figure that is not known is null."""
    estimate, period = stream.model.estimate, stream.timeline.period or math.nan
    bodies: dict[str, dict[str, Any]] = {}
    if has_times(stream):
        # An estimate in which no response shows has a settling time of 0.
        dynamics = estimate.dynamics if estimate and estimate.settling_time else None
        keys = [key + suffix for key in TIMES for suffix in ("", "_std")]
        bodies["dynamics"] = {key: dynamics and period * getattr(dynamics, key) for key in keys}
    if stream.model.known_inputs:
        effects = estimate.effects if estimate else {}
        bodies["effects"] = {"effects": {name: _of(each, period) for name, each in effects.items()}}
    return {kind: {"v": PROTOCOL_VERSION, **body} for kind, body in bodies.items()}


def _of(effect: Effect, period: float) -> dict[str, float | None]:
    figures = {
        "gain": effect.gain,
        "gain_std": effect.gain_std,
        "rate_per_hour": effect.rate * 3600 / period,
        "rate_per_hour_std": effect.rate_std * 3600 / period,
    }
    return {key: figure if effect.shows else None for key, figure in figures.items()}
