"""The identifier as river estimators: a forecaster, a transformer, and two kinds of detector.

Each reads two optional features beside the sample: `"switch"`, true on the first sample after the
input changed, and `"i"`, the sample's index, which exposes gaps and repeats as it does on the wire.
"""

import copy
import inspect
import math
import numbers
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import narwhals
from river import base
from river.time_series.base import Forecaster

from online_bsi import Change, OnlineBlindIdentifier, checks

from .streams.former import keep_pickles_opening
from .streams.messages import MAX_INDEX, Message
from .streams.stream import Stream

__all__ = ["BlindForecaster", "InputLevel", "Surprise", "SystemDrift"]

_Features = Mapping[Any, Any]
_SUSPICIOUS_SWITCHES = 20  # in a row, none of them a whole number
_DEEPEST_FILTER = 6  # calls up, with a pipeline between the filter and the detector

keep_pickles_opening()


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

    _fractions = 0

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

    def _check_switch(self, x: _Features | None) -> None:
        value = checks.sample(None if x is None else x.get("switch"))
        self._fractions = self._fractions + 1 if value % 1 > 0 else 0
        if self._fractions == _SUSPICIOUS_SWITCHES:
            warnings.warn(
                f'every sample is a switch, since "switch" is a number such as {value:.3g}, and'
                " only 0 is false. A StandardScaler does that: put it after this step.",
                stacklevel=3,
            )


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
        self._check_switch(x)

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

    _batch: tuple[list[_Sample], list[float | None]] | None = None  # the last that was learned

    def __init__(self, on: Hashable = "y", name: Hashable = "level", **options: Any) -> None:
        super().__init__(on, **options)
        self.name = name

    def learn_one(self, x: _Features) -> None:
        self._learn(self._sample(x))
        self._check_switch(x)
        self._batch = None

    def learn_many(self, X: Any) -> None:
        """The rows of a data frame, exactly as `learn_one` would take them."""
        rows = _rows(X)
        samples, levels = [self._sample(row) for row in rows], []
        for row in rows:
            self.learn_one(row)
            levels.append(self.identifier.level)
        self._batch = samples, levels

    def transform_many(self, X: Any) -> Any:
        """Each row's level, given the rows up to it. The batch just learned counts once."""
        learned = self
        if self._batch is None or self._batch[0] != [self._sample(row) for row in _rows(X)]:
            (learned := copy.deepcopy(self)).learn_many(X)
        assert learned._batch is not None
        frame = narwhals.from_native(X, eager_only=True)
        values = [math.nan if level is None else level for level in learned._batch[1]]
        levels = narwhals.new_series(
            "level", values, narwhals.Float64(), backend=frame.implementation
        )
        return (
            frame.select(frame.columns[0])
            .with_columns(levels)
            .select(narwhals.col("level").alias(str(self.name)))
            .to_native()
        )

    def transform_one(self, x: _Features) -> dict[Any, float]:
        """Empty until a sample has had a value."""
        sample = self._sample(x)
        model = self._model_before(sample)
        if model is None:
            level = self.identifier.level
        else:
            level = model.peek(sample.y, {"switch": sample.switch}).level
        return {} if level is None else {self.name: level}


def _rows(frame: Any) -> list[dict[str, Any]]:
    return list(narwhals.from_native(frame, eager_only=True).iter_rows(named=True))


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
    _offered: _Sample | None = None  # to a filter around this detector, which may withhold it
    _was_withheld = False  # the sample before that

    def learn_one(self, x: _Features) -> None:
        sample = self._sample(x)
        self._check_switch(x)
        if sample != self._offered:
            self._catch_up()
        self._offered, self._was_withheld = None, False
        # Without "i" a sample equal to the last is still a new one, with a score of its own.
        model = self.identifier if sample.i is None else self._model_before(sample)
        if model is not None:
            self._last_score = _surprise(model, sample)
        self._learn(sample)

    def score_one(self, x: _Features) -> float:
        sample, offered = self._sample(x), _is_filter_learning()
        if offered or sample != self._offered:
            self._catch_up()
        if offered:
            self._offered = sample
        model = self._model_before(sample)
        return self._last_score if model is None else _surprise(model, sample)

    def _catch_up(self) -> None:
        """Time goes on while a filter withholds, so one such sample is missing. A run is news."""
        if sample := self._offered:
            self._stream.feed((sample if self._was_withheld else sample._replace(y=None)).message)
            self._offered, self._was_withheld, self._last = None, True, None


def _is_filter_learning() -> bool:
    """A filter tells its detector nothing of a sample that it withholds, but to ask its score.

    Only the caller tells that from a question, which must change nothing.
    """
    frame = inspect.currentframe()
    for _ in range(_DEEPEST_FILTER):
        if (frame := frame and frame.f_back) is None:
            break
        if frame.f_code.co_name == "learn_one" and isinstance(
            frame.f_locals.get("self"), base.AnomalyFilter
        ):
            return True
    return False


def _surprise(model: OnlineBlindIdentifier, sample: _Sample) -> float:
    return model.peek(sample.y, {"switch": sample.switch}).surprise


class SystemDrift(base.DriftDetector):
    """Drifts when the system's dynamics or noise change, or its sensor sticks. It has no threshold.

    The arguments are those of `OnlineBlindIdentifier`. `changes` has those of the last update.

    >>> from online_bsi.simulation import reference_feed
    >>> feed, detector = reference_feed(1500), SystemDrift()
    >>> for i, y in enumerate(feed.y):
    ...     detector.update(y if i < 1000 else 20.0, switch=i in feed.switches)
    ...     if detector.drift_detected:
    ...         print(detector.changes[0].kind)
    stuck
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options, self.identifier = options, OnlineBlindIdentifier(**options)
        self.changes: list[Change] = []

    def update(self, x: float | None, switch: bool = False) -> None:
        self.identifier.learn_one(x, {"switch": switch})
        self.changes = self.identifier.pop_changes()
        self._drift_detected = any(change.kind != "recovered" for change in self.changes)
