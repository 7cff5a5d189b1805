"""What a stream starts from: the caller's model, changed where the settings say so."""

import copy
import math
from collections.abc import Collection
from typing import Any

from online_bsi import OnlineBlindIdentifier, OnlineDisaggregator, Sinusoids

from ..streams.messages import MAX_BLOCK
from ..streams.stream import Stream
from ..streams.timeline import Timeline
from .settings import Settings, SettingsError, StreamSettings

_MODEL_OPTIONS = ("n", "window", "method", "at_rest", "detect", "min_step")


class Templates:
    """Built at start, so that a wrong option stops the daemon and not one stream, days later."""

    def __init__(self, model: OnlineBlindIdentifier, settings: Settings) -> None:
        if not isinstance(model, OnlineBlindIdentifier):
            raise TypeError(f"model must be an OnlineBlindIdentifier, not {type(model).__name__}")
        model = copy.deepcopy(model)
        model.pop_events()  # they happened to none of these streams
        model.pop_changes()
        self._settings = settings
        self._default = _configure(model, settings, "")
        self._named = {
            name: _configure(model, stream, f"stream {name!r}: ")
            for name, stream in settings.streams.items()
        }

    def new_model(self, name: str) -> OnlineBlindIdentifier:
        return copy.deepcopy(self._template(name))

    def new_stream(self, name: str) -> Stream:
        model, settings = self.new_model(name), self._settings.for_stream(name)
        return Stream(name, model, Timeline(period=settings.period, next=model.n_samples))

    def adjust(self, stream: Stream) -> None:
        """Apply the settings that may change under a stream, with nothing lost."""
        window = self._template(stream.name).window
        if stream.model.window != window:
            stream.model.resize(window)
        stream.timeline.window, stream.timeline.hold = window, self._hold(stream.name)
        stream.unit = getattr(self._settings.for_stream(stream.name), "unit", None)
        stream.keep_meters(self.metered(stream.name))

    def _hold(self, name: str) -> int:
        """For how many samples a silent sensor's value holds: until the stream is stale."""
        settings = self._settings.for_stream(name)
        if settings.silence != "hold" or settings.period is None:
            return 0
        return min(math.ceil(settings.seconds_until_stale / settings.period), MAX_BLOCK)

    def disaggregates(self, name: str) -> bool:
        return isinstance(self._template(name), OnlineDisaggregator)

    def metered(self, name: str) -> Collection[str]:
        """The names of a stream's loads that have their own meters."""
        stream = self._settings.streams.get(name)
        return stream.meters if stream else ()

    def known_inputs(self, name: str) -> tuple[str, ...]:
        return self._template(name).known_inputs

    def function_basis(self, name: str) -> Any:
        """The part of a model that its snapshot cannot hold."""
        basis = self._template(name).basis
        return None if isinstance(basis, Sinusoids) else basis

    def differences(self, stream: Stream) -> list[str]:
        """The options in which a restored stream is not what a new one would be."""
        saved = _options(stream.model) | {"period": stream.timeline.period}
        wanted = _options(self._template(stream.name))
        wanted["period"] = self._settings.for_stream(stream.name).period
        del wanted["window"]
        if self.function_basis(stream.name) is not None and callable(saved["basis"]):
            del wanted["basis"]  # functions cannot be compared
        return [f"{key} was {saved[key]!r}" for key in wanted if saved[key] != wanted[key]]

    def _template(self, name: str) -> OnlineBlindIdentifier:
        return self._named.get(name, self._default)


def _options(model: OnlineBlindIdentifier) -> dict[str, Any]:
    options = {key: getattr(model, key) for key in (*_MODEL_OPTIONS, "basis", "known_inputs")}
    return options | {"disaggregate": isinstance(model, OnlineDisaggregator)}


def _configure(
    model: OnlineBlindIdentifier, settings: StreamSettings, where: str
) -> OnlineBlindIdentifier:
    """The model itself, with all it has learned, unless an option differs."""
    options = _options(model)
    given = {key: getattr(settings, key) for key in _MODEL_OPTIONS}
    wanted = options | {key: value for key, value in given.items() if value is not None}
    try:
        if settings.frequencies is not None:
            frequencies = settings.frequencies
            wanted["basis"] = Sinusoids(frequencies, settings.sines_only) if frequencies else None
        if settings.known_inputs is not None:
            wanted["known_inputs"] = tuple(settings.known_inputs)
        if settings.disaggregate:
            wanted |= {"disaggregate": True, "detect": True}
        if wanted == options:
            return model
        if not wanted.pop("disaggregate"):
            return OnlineBlindIdentifier(**wanted)
        if wanted.pop("known_inputs"):
            raise ValueError(
                "`disaggregate` takes `states` and `meters`, and not `known_inputs`; set it to []"
            )
        return OnlineDisaggregator(**wanted)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{where}{error}") from None
