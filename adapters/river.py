"""The identifier as river estimators: a forecaster, a transformer, two detectors and a filter.

Each reads two optional features beside the sample: `"switch"`, true on the first sample after the
input changed, and `"i"`, the sample's index, which exposes gaps and repeats as it does on the wire.
With `known_inputs`, each also reads the features of those names.
"""

import copy
import math
import numbers
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import narwhals
from river import base, compose
from river.time_series.base import Forecaster

from online_bsi import Change, OnlineBlindIdentifier, checks

from .streams.former import keep_pickles_opening
from .streams.known import Row, row_in
from .streams.messages import MAX_INDEX, Message
from .streams.stream import Stream

__all__ = ["BlindForecaster", "InputLevel", "Surprise", "SurpriseFilter", "SystemDrift"]

_Features = Mapping[Any, Any]
_SUSPICIOUS_SWITCHES = 20  # in a row, none of them a whole number
_BRIEF_RUN = 2  # unlearned samples; so few cannot move the level, and only show that time passed
_LASTING_RUN = 20  # unlearned samples, from which they may be a real change of any size
_LONGEST_RUN = 2000  # unlearned samples that are kept, which bounds the memory
_MOST_SCORINGS = 8  # of one sample by nested filters and pipelines; more is a value that repeats
_NEVER_WITHHELD = 1.0  # standard deviations; a filter set lower would flag a third of clean data
_EXPLAINED = 3.0  # standard deviations, within which a prediction explains a sample

keep_pickles_opening()


class _Sample(NamedTuple):
    y: float | None
    switch: bool
    i: int | None
    known: Row | None = None

    @classmethod
    def of(cls, y: object, x: _Features | None, known_inputs: Iterable[str]) -> "_Sample":
        value, switch = checks.sample(y, "a sample"), checks.switch_in(x)
        i = None if x is None else x.get("i")
        # A row of a DataFrame turns its integers into floats.
        if i is not None and not (
            isinstance(i, numbers.Real) and 0 <= float(i) <= MAX_INDEX and i % 1 == 0
        ):
            raise ValueError(f'"i" must be a whole number from 0, not {i!r}')
        index, known = None if i is None else int(float(i)), row_in(x, known_inputs) or None
        return cls(None if math.isnan(value) else value, switch, index, known)

    @property
    def features(self) -> _Features:
        return {**(self.known or {}), "switch": self.switch}

    @property
    def as_missing(self) -> "_Sample":
        return self._replace(y=None)

    @property
    def message(self) -> Message:
        values, known = [math.nan if self.y is None else self.y], [self.known] if self.known else ()
        return Message(values, self.i, switch=self.switch, known=known)


class _Identifying(base.Estimator):
    """river clones an estimator from the attributes named after its constructor's arguments."""

    _fractions = 0
    known_inputs: Sequence[str] | None = None  # An older pickle lacks it.

    def __init__(
        self,
        n: int = 50,
        window: int = 2000,
        basis: Any = None,
        method: Any = "auto",
        at_rest: bool = False,
        detect: bool = False,
        min_step: float = 0.0,
        known_inputs: Sequence[str] | None = None,
    ) -> None:
        self.n = n
        self.window = window
        self.basis = basis
        self.method = method
        self.at_rest = at_rest
        self.detect = detect
        self.min_step = min_step
        self.known_inputs = known_inputs
        model = OnlineBlindIdentifier(
            n=n,
            window=window,
            basis=basis,
            method=method,
            at_rest=at_rest,
            detect=detect,
            min_step=min_step,
            known_inputs=known_inputs,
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
        self._stream.feed(_Sample.of(y, x, self.identifier.known_inputs).message)
        self._check_switch(x)

    def forecast(self, horizon: int, xs: Iterable[_Features] | None = None) -> list[float]:
        """The next outputs. From a switch in `xs` on, they head for the mean of past levels."""
        return self.identifier.forecast(horizon, _as_list(xs))

    def forecast_std(
        self, horizon: int, xs: Iterable[_Features] | None = None
    ) -> list[float | None]:
        """Their standard deviations, wider after a switch in `xs`; None before the first fit."""
        return self.identifier.forecast_std(horizon, _as_list(xs))

    def time_to(self, target: float, x: _Features | None = None) -> int | None:
        """The samples until the forecast reaches `target`, with the known inputs in `x` held."""
        return self.identifier.time_to(target, x)


def _as_list(xs: Iterable[_Features] | None) -> list[Any] | None:
    return None if xs is None else list(xs)  # river's evaluation passes a deque


class _OnFeature(_Identifying):
    """Reads its sample from `x[on]`, and can be asked about it before or after learning it."""

    def __init__(self, on: Hashable = "y", **options: Any) -> None:
        super().__init__(**options)
        self.on, self.options = on, options
        self._last: _Sample | None = None

    def _sample(self, x: _Features) -> _Sample:
        return _Sample.of(x.get(self.on), x, self.identifier.known_inputs)

    def _learn(self, sample: _Sample) -> None:
        self._stream.feed(sample.message)
        self._last = sample

    def _repeats_last(self, sample: _Sample) -> bool:
        """True if `sample` has no "i" and equals the last one learned, so is taken for it."""
        return sample.i is None and sample == self._last


def _model_before(sample: _Sample, stream: Stream) -> OnlineBlindIdentifier | None:
    """Returns the model to which `sample` would be the next one, or None if its "i" has passed."""
    if sample.i is None or sample.i == stream.timeline.next or not stream.started:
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
        model = None if self._repeats_last(sample) else _model_before(sample, self._stream)
        if model is None:
            level = self.identifier.level
        else:
            level = model.peek(sample.y, sample.features).level
        return {} if level is None else {self.name: level}


def _rows(frame: Any) -> list[dict[str, Any]]:
    return list(narwhals.from_native(frame, eager_only=True).iter_rows(named=True))


class Surprise(_OnFeature, base.AnomalyDetector):
    """Scores the feature `on` by its distance from the model's prediction, in standard deviations.

    A missing sample, and any sample before the first fit, scores 0. A sample that is already
    learned, by the rule of `InputLevel`, keeps the score that the last sample had before it was.
    The other arguments are those of `OnlineBlindIdentifier`.

    Scoring never changes the model. But river's filters only score what they withhold, so samples
    that were scored and not learned count as withheld if only that explains the next one.
    `SurpriseFilter` needs no such inference.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(600)
    >>> detector = Surprise()
    >>> for i, y in enumerate(feed.y):
    ...     detector.learn_one({"y": y, "switch": i in feed.switches})
    >>> detector.score_one({"y": feed.y[-1] + 2}) > 10
    True
    """

    _last_score = 0.0
    _was_withheld = False  # the last sample, by a `SurpriseFilter`
    _unlearned: "_Unlearned | None" = None

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state without the samples that were only scored."""
        return {name: value for name, value in vars(self).items() if name != "_unlearned"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restores the state. An older pickle may hold a withheld sample that is yet to count."""
        vars(self).update(state)
        if withheld := vars(self).pop("_offered", None):
            self._learn_or_withhold(withheld, threshold=0.0)

    def learn_one(self, x: _Features) -> None:
        sample = self._sample(x)
        self._check_switch(x)
        if self._unlearned:
            for message in self._unlearned.withheld_before(sample):
                self._stream.feed(message)
        self._learn_or_withhold(sample, threshold=None)

    def score_one(self, x: _Features) -> float:
        sample = self._sample(x)
        score = self._score_if_new(sample)
        if score is None:
            return self._last_score
        if self._unlearned is None:
            self._unlearned = _Unlearned(self._stream)
        return self._unlearned.record(sample, score)

    def _score_if_new(self, sample: _Sample) -> float | None:
        """Returns the model's own score, or None if the sample is already learned."""
        return None if self._repeats_last(sample) else _surprise(sample, self._stream)

    def _learn_or_withhold(self, sample: _Sample, threshold: float | None) -> None:
        """Counts the sample, as a missing one if it is the first in a row to reach `threshold`."""
        self._unlearned, is_missing = None, False
        # Without "i" a sample equal to the last is still a new one, with a score of its own.
        score = _surprise(sample, self._stream)
        if score is not None:
            is_flagged = threshold is not None and score >= threshold
            is_missing = is_flagged and not self._was_withheld
            self._last_score, self._was_withheld = score, is_flagged
        self._stream.feed((sample.as_missing if is_missing else sample).message)
        self._last = sample


def _surprise(sample: _Sample, stream: Stream) -> float | None:
    """Returns the sample's score as the stream's next one, or None if its "i" has passed."""
    model = _model_before(sample, stream)
    return None if model is None else model.peek(sample.y, sample.features).surprise


class _Scored(NamedTuple):
    sample: _Sample
    score: float  # by the model
    revised: float | None  # by the copy, if that was the answer


class _Unlearned:
    """The samples scored since the last one was learned, which a filter may have withheld.

    They may as well be hypothetical, so only a copy of the stream is fed them, as `SurpriseFilter`
    would feed them. The copy is consulted after a brief run (a spike) or a lasting one (a change).
    A larger change needs a longer run: a sample for each standard deviation by which its first
    was off, up to `_LASTING_RUN`. The latest sample is not fed, since a filter scores each one
    just before it has it learned, perhaps under another scaling.
    """

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._copy: Stream | None = None
        self._fed: list[Message] = []
        self._first_score = 0.0  # of the samples fed
        self._step = math.nan  # between the last two values scored
        self._latest: _Scored | None = None
        self._scorings = 0  # of the latest sample

    def record(self, sample: _Sample, score: float) -> float:
        """Notes a sample and the model's `score`. Returns that, or the copy's if it is decisive."""
        if self._latest and self._continues_grid(sample, self._latest.sample):
            self._latest = _Scored(sample, 0.0, None)  # a score of 0 keeps it from the copy
            return score
        if self._latest and self._is_later(sample, self._latest.sample):
            self._pass_over(self._latest)
            self._scorings = 0
        self._latest = _Scored(sample, score, self._revised_score(sample, score))
        self._scorings += 1
        return score if self._latest.revised is None else self._latest.revised

    def withheld_before(self, sample: _Sample) -> list[Message]:
        """Returns what the copy was fed if only the copy explains `sample`, or else nothing."""
        score = _surprise(sample, self._stream) if self._fed else None
        if score is None or self._revised_score(sample, score) is None:
            return []
        return self._fed

    def _continues_grid(self, sample: _Sample, latest: _Sample) -> bool:
        """Notes the step from `latest`. True if it repeats, as in a sweep and not in noisy data."""
        if sample.i is not None or sample.y is None or latest.y is None or sample.y == latest.y:
            return False
        previous, self._step = self._step, sample.y - latest.y
        return math.isclose(self._step, previous, rel_tol=1e-6)

    def _is_later(self, sample: _Sample, latest: _Sample) -> bool:
        if sample.i is not None and latest.i is not None:
            return sample.i > latest.i
        return sample != latest or self._scorings >= _MOST_SCORINGS

    def _pass_over(self, scored: _Scored) -> None:
        """Feeds the copy a sample that was not learned, unless no filter would have withheld it."""
        if scored.score < _NEVER_WITHHELD:
            return
        if scored.revised is not None and scored.revised < _NEVER_WITHHELD:
            # A filter would have had it learned, so the run was hypothetical.
            self._copy, self._fed = None, []
            return
        sample = scored.sample
        if self._copy is None or len(self._fed) == _LONGEST_RUN:
            self._copy, self._fed = copy.deepcopy(self._stream), []
            sample, self._first_score = sample.as_missing, scored.score
        self._fed.append(sample.message)
        self._copy.feed(sample.message)

    def _revised_score(self, sample: _Sample, score: float) -> float | None:
        """Returns the copy's score if it explains the sample, and far better than the model."""
        if self._copy is None or _BRIEF_RUN < len(self._fed) < min(self._first_score, _LASTING_RUN):
            return None
        revised = _surprise(sample, self._copy)
        if revised is None or revised > _EXPLAINED or score**2 - revised**2 < _EXPLAINED**2:
            return None
        return revised


class SurpriseFilter(base.AnomalyFilter):
    """Flags scores from `threshold` up, like river's `ThresholdFilter`, but keeps exact time.

    A flagged sample counts as a missing one, and keeps its switch. Those flagged straight after it
    are learned, so that the detector follows a lasting change. The later steps of a pipeline learn
    none of them. Transformers go before the filter, not inside it.

    >>> from online_bsi.simulation import reference_feed
    >>> feed, guard = reference_feed(600), SurpriseFilter(Surprise(), threshold=20)
    >>> for i, y in enumerate(feed.y):
    ...     x = {"y": y + 5 * (i == 550), "switch": i in feed.switches}
    ...     if guard.classify(guard.score_one(x)):
    ...         print(i)
    ...     guard.learn_one(x)
    550
    >>> guard.anomaly_detector.identifier.n_samples
    600
    """

    anomaly_detector: Surprise

    def __init__(self, anomaly_detector: Surprise, threshold: float) -> None:
        # A pipeline passes for an instance of its last step.
        if isinstance(anomaly_detector, compose.Pipeline) or not isinstance(
            anomaly_detector, Surprise
        ):
            raise TypeError(
                f"SurpriseFilter takes a Surprise, not a {type(anomaly_detector).__name__}. Put any"
                " transformer before the filter: `scaler | SurpriseFilter(Surprise(), 4)`."
            )
        if not threshold > 0:
            raise ValueError(f"threshold must be above 0 standard deviations, not {threshold!r}")
        super().__init__(anomaly_detector)
        self.threshold = threshold

    def classify(self, score: float) -> bool:
        return score >= self.threshold

    def score_one(self, x: _Features, **_: Any) -> float:
        """Returns the model's own score, whatever else has been scored."""
        detector = self.anomaly_detector
        score = detector._score_if_new(detector._sample(x))
        return detector._last_score if score is None else score

    def learn_one(self, x: _Features, **_: Any) -> None:
        """Counts the sample once. river has a wrapper accept keywords meant for other steps."""
        detector = self.anomaly_detector
        sample = detector._sample(x)
        detector._check_switch(x)
        detector._learn_or_withhold(sample, self.threshold)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"anomaly_detector": Surprise(), "threshold": 4.0}


class SystemDrift(base.DriftDetector):
    """Drifts when the dynamics, the noise or a known input's gain change, or the sensor sticks.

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

    def update(self, x: float | None, switch: bool = False, known: _Features | None = None) -> None:
        self.identifier.learn_one(x, {**(known or {}), "switch": switch})
        self.changes = self.identifier.pop_changes()
        self._drift_detected = any(change.kind != "recovered" for change in self.changes)
