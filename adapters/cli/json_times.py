"""What `fit --json` adds to the estimate body: which times are in samples, and those in seconds."""

from dataclasses import asdict
from typing import Any

from online_bsi import Dynamics, Estimate

_IN_SAMPLES = (
    *("delay", "settling_time", "dynamics", "start", "switches", "outliers", "events.i"),
    *("effects.dynamics", "effects.rate", "effects.rate_std"),
)


def json_times(estimate: Estimate, period: float | None) -> dict[str, Any]:
    """Returns the keys `in_samples` and `seconds`. The latter is None without a period."""
    if period is None:
        return {"in_samples": _IN_SAMPLES, "seconds": None}
    effects = {
        name: {
            "dynamics": _in_seconds(effect.dynamics, period),
            "rate": effect.rate / period,
            "rate_std": effect.rate_std / period,
        }
        for name, effect in estimate.effects.items()
    }
    seconds = {
        "delay": estimate.delay * period,
        "settling_time": estimate.settling_time * period,
        "dynamics": _in_seconds(estimate.dynamics, period),
        "effects": effects,
    }
    return {"in_samples": _IN_SAMPLES, "seconds": seconds}


def _in_seconds(dynamics: Dynamics | None, period: float) -> dict[str, float] | None:
    if dynamics is None:
        return None
    return {name: samples * period for name, samples in asdict(dynamics).items()}
