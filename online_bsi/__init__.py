"""Online blind system identification: a system's hidden input and response, from its output."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .basis import Sinusoids
    from .batch import identify
    from .dynamics import Dynamics
    from .effect import Effect
    from .estimate import Change, Estimate, Event, Theta
    from .identifier import OnlineBlindIdentifier
    from .loads.batch import disaggregate
    from .loads.meter import OnlineDisaggregator
    from .loads.results import Disaggregation, Load, Run
    from .stored.codec import SnapshotError

__all__ = [
    "Change",
    "Disaggregation",
    "Dynamics",
    "Effect",
    "Estimate",
    "Event",
    "Load",
    "OnlineBlindIdentifier",
    "OnlineDisaggregator",
    "Run",
    "Sinusoids",
    "SnapshotError",
    "Theta",
    "disaggregate",
    "identify",
]

_HOMES = {
    "Change": "estimate",
    "Dynamics": "dynamics",
    "Effect": "effect",
    "Estimate": "estimate",
    "Event": "estimate",
    "OnlineBlindIdentifier": "identifier",
    "Sinusoids": "basis",
    "SnapshotError": "stored.codec",
    "Theta": "estimate",
    "identify": "batch",
    "Disaggregation": "loads.results",
    "Load": "loads.results",
    "Run": "loads.results",
    "OnlineDisaggregator": "loads.meter",
    "disaggregate": "loads.batch",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:
    # Names load on first use, so that `online-bsi --help` does not wait for scipy.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
