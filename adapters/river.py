"""The identifier as three river estimators: a forecaster, a transformer and an anomaly detector.

Each reads two optional features beside the sample: `"switch"`, true on the first sample after the
input changed, and `"i"`, the sample's index, which exposes gaps and repeats as it does on the wire.
"""

import copy
import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from river import base
from river.time_series.base import Forecaster

from online_bsi import OnlineBlindIdentifier, checks

from .streams.messages import MAX_INDEX, Message
from .streams.stream import Stream

__all__ = ["BlindForecaster", "InputLevel", "Surprise"]

_Features = Mapping[Any, Any]


class _Sample(NamedTuple):
    y: float | None
    switch: bool
    i: int | None

    @classmethod
    def of(cls, y: object, x: _Features | None) -> "_Sample":
        value, switch = checks.sample(y, "a sample"), checks.switch_in(x)
        i = None if x is None else x.get("i")
        # A row of a DataFrame turns its integers into floats.
        if i is not None and not (
            isinstance(i, numbers.Real) and 0 <= float(i) <= MAX_INDEX and i % 1 == 0
        ):
            raise ValueError(f'"i" must be a whole number from 0, not {i!r}')
        return cls(
            None if math.isnan(value) else value, switch, None if i is None else int(float(i))
        )

    @property
    def message(self) -> Message:
        return Message([math.nan if self.y is None else self.y], self.i, switch=self.switch)


class _Identifying(base.Estimator):
    """river clones an estimator from the attributes named after its constructor's arguments."""

    def __init__(
        self,
        n: int = 50,
        window: int = 2000,
        basis: Any = None,
        method: Any = "auto",
        at_rest: bool = False,
        detect: bool = False,
        min_step: float = 0.0,
    ) -> None:
        self.n = n
        self.window = window
        self.basis = basis
        self.method = method
        self.at_rest = at_rest
        self.detect = detect
        self.min_step = min_step
        model = OnlineBlindIdentifier(
            n=n,
            window=window,
            basis=basis,
            method=method,
            at_rest=at_rest,
            detect=detect,
            min_step=min_step,
        )
        self._stream = Stream("river", model)

    @property
    def identifier(self) -> OnlineBlindIdentifier:
        """The model inside, for its `estimate`, `status` and events."""
        return self._stream.model


class BlindForecaster(_Identifying, Forecaster):
    """Forecasts a sensor by letting its response run on towards the estimated input.

    The arguments are those of `OnlineBlindIdentifier`.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(600)
    >>> model = BlindForecaster()
    >>> for i, y in enumerate(feed.y):
    ...     model.learn_one(y, {"switch": i in feed.switches})
    >>> len(model.forecast(horizon=10))
    10
    >>> model.forecast_std(10, [{"switch": True}] + [{}] * 9)[-1] > model.forecast_std(10)[-1]
    True
    """

    def learn_one(self, y: float | None, x: _Features | None = None) -> None:
        self._stream.feed(_Sample.of(y, x).message)

    def forecast(self, horizon: int, xs: Iterable[_Features] | None = None) -> list[float]:
        """The next outputs. From a switch in `xs` on, they head for the mean of past levels."""
        return self.identifier.forecast(horizon, _as_list(xs))

    def forecast_std(
        self, horizon: int, xs: Iterable[_Features] | None = None
    ) -> list[float | None]:
        """Their standard deviations, wider after a switch in `xs`; None before the first fit."""
        return self.identifier.forecast_std(horizon, _as_list(xs))


def _as_list(xs: Iterable[_Features] | None) -> list[Any] | None:
    return None if xs is None else list(xs)  # river's evaluation passes a deque


class _OnFeature(_Identifying):
    """Reads its sample from `x[on]`, and can be asked about it before or after learning it."""

    def __init__(self, on: Hashable = "y", **options: Any) -> None:
        super().__init__(**options)
        self.on, self.options = on, options
        self._last: _Sample | None = None

    def _sample(self, x: _Features) -> _Sample:
        return _Sample.of(x.get(self.on), x)

    def _learn(self, sample: _Sample) -> None:
        self._stream.feed(sample.message)
        self._last = sample

    def _model_before(self, sample: _Sample) -> OnlineBlindIdentifier | None:
        """The model to which `sample` would be the next one, or None if it is already learned."""
        stream = self._stream
        if sample.i is None:
            return None if sample == self._last else stream.model
        if sample.i == stream.timeline.next or not stream.started:
            return stream.model
        if sample.i == stream.timeline.next - 1:
            return None
        # After a gap or a restart: take a copy through all of that but the sample itself.
        ahead = copy.deepcopy(stream)
        ahead.accept(sample.message)
        if not ahead.spans:
            return None
        ahead.spans[-1].values = ahead.spans[-1].switches = ()
        while ahead.spans:
            ahead.advance()
        return ahead.model


class InputLevel(_OnFeature, base.Transformer):
    """Emits the hidden input behind the feature `on`, as the feature `name`.

    `learn_one` always counts its sample, unless `"i"` shows it to be a repeat. `transform_one`
    changes nothing, and counts the sample in hand unless it is already learned: which is when its
    `"i"` has passed or, with no `"i"`, when its value and switch equal the last ones learned.
    The other arguments are those of `OnlineBlindIdentifier`.

    >>> level = InputLevel(on="temperature")
    >>> level.transform_one({"temperature": 21.4})  # the sample itself, while warming up
    {'level': 21.4}
    """

    def __init__(self, on: Hashable = "y", name: Hashable = "level", **options: Any) -> None:
        super().__init__(on, **options)
        self.name = name

    def learn_one(self, x: _Features) -> None:
        self._learn(self._sample(x))

    def transform_one(self, x: _Features) -> dict[Any, float]:
        """Empty until a sample has had a value."""
        sample = self._sample(x)
        model = self._model_before(sample)
        if model is None:
            level = self.identifier.level
        else:
            level = model.peek(sample.y, {"switch": sample.switch}).level
        return {} if level is None else {self.name: level}


class Surprise(_OnFeature, base.AnomalyDetector):
    """Scores the feature `on` by its distance from the model's prediction, in standard deviations.

    A missing sample, and any sample before the first fit, scores 0. A sample that is already
    learned, by the rule of `InputLevel`, keeps the score that the last sample had before it was.
    The other arguments are those of `OnlineBlindIdentifier`.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(600)
    >>> detector = Surprise()
    >>> for i, y in enumerate(feed.y):
    ...     detector.learn_one({"y": y, "switch": i in feed.switches})
    >>> detector.score_one({"y": feed.y[-1] + 2}) > 10
    True
    """

    _last_score = 0.0

    def learn_one(self, x: _Features) -> None:
        sample = self._sample(x)
        # Without "i" a sample equal to the last is still a new one, with a score of its own.
        model = self.identifier if sample.i is None else self._model_before(sample)
        if model is not None:
            self._last_score = _surprise(model, sample)
        self._learn(sample)

    def score_one(self, x: _Features) -> float:
        sample = self._sample(x)
        model = self._model_before(sample)
        return self._last_score if model is None else _surprise(model, sample)


def _surprise(model: OnlineBlindIdentifier, sample: _Sample) -> float:
    return model.peek(sample.y, {"switch": sample.switch}).surprise
