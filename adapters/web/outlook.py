"""Where a stream's output is going, and how fast."""

import math
from typing import Any

from online_bsi import Dynamics, Estimate, OnlineBlindIdentifier, OnlineDisaggregator

_RESPONSE_TIMES = 3  # A first-order lag has then made 95% of its move.
_SHORTEST = 10  # samples
_LONGEST = 400  # samples, which is a third of the recent history
Lags = dict[str | None, Dynamics]


def lags(estimate: Estimate | None) -> Lags:
    """Returns the dynamics of each known input that shows, and under None the stream's own."""
    if estimate is None:
        return {}
    found: dict[str | None, Dynamics | None] = {}
    if estimate.settling_time:  # A prompt sensor, such as a meter, has no lag to measure.
        found[None] = estimate.dynamics
    found |= {name: each.dynamics for name, each in estimate.effects.items() if each.shows}
    return {name: dynamics for name, dynamics in found.items() if dynamics}


def settles(model: OnlineBlindIdentifier) -> bool:
    """True if the output heads for the level. A meter is there at once, and a basis moves on."""
    return model.basis is None and not isinstance(model, OnlineDisaggregator)


def forecast(model: OnlineBlindIdentifier) -> dict[str, Any] | None:
    """Returns the next outputs if no input changes, or None if there is nothing to foresee."""
    if not settles(model) or model.level is None:
        return None
    slowest = max((each.response_time for each in lags(model.estimate).values()), default=0.0)
    horizon = math.ceil(min(_LONGEST, max(_SHORTEST, _RESPONSE_TIMES * slowest)))
    return {"y": model.forecast(horizon), "y_std": model.forecast_std(horizon)}
