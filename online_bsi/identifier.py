"""`OnlineBlindIdentifier`: the public face of the online estimator."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .assembly import Assembly
from .basis import BasisFunction, basis_rows
from .checks import LARGEST_SAMPLE
from .estimate import Change, Estimate, Event
from .known.inputs import Inputs
from .known.part import KnownPart
from .learning.choice import Method
from .linalg import one_thread
from .options import Options
from .paper.record import FEWEST_SAMPLES
from .stored import snapshot
from .stream.engine import Engine
from .stream.known_refits import KnownRefits
from .stream.outlook import Features, Outlook
from .stream.state import StreamState
from .stream.tracker import Reading
from .stream.window import Window

MOST_FUTURE_SWITCHES = 10_000
LONGEST_HORIZON = 10_000_000


class OnlineBlindIdentifier:
    """Estimates a system and its hidden input, live, from the output alone.

    `n` is the number of taps, and `window` the number of samples that each refit covers. The input
    is constant between switches unless `basis` says otherwise. `detect` finds the switches that
    nobody marks, down to `min_step` in the output's units. `known_inputs` names the inputs whose
    values will be given with the samples. docs/api.md has the rest.

    >>> from online_bsi.simulation import reference_feed
    >>> feed = reference_feed(1000)
    >>> model = OnlineBlindIdentifier()
    >>> for i, y in enumerate(feed.y):
    ...     model.learn_one(y, {"switch": i in feed.switches})
    >>> model.status, bool(abs(model.level - feed.u[-1]) < 3 * model.level_std)
    ('ok', True)
    """

    def __init__(
        self,
        *,
        n: int = 50,
        window: int = 2000,
        basis: BasisFunction | None = None,
        method: Method = "auto",
        at_rest: bool = False,
        detect: bool = False,
        min_step: float = 0.0,
        known_inputs: Iterable[str] | None = None,
    ) -> None:
        options = Options.checked(n, method, at_rest, detect, min_step)
        size = checks.whole_number(window, "window", least=max(options.n, 2 * FEWEST_SAMPLES))
        state = StreamState(options, Window(size, options.n))
        if basis is not None:
            if not callable(basis):
                raise TypeError(
                    "a stream's basis must be Sinusoids or a function of the sample index,"
                    f" got {type(basis).__name__}; a matrix is for identify"
                )
            if options.detect:
                raise ValueError("detect finds switches, which an input with a basis has none of")
            state.window.basis, state.window.width = basis, basis_rows(basis, 0, 1).shape[1]
        inputs, assembly = (
            Inputs.named(() if known_inputs is None else known_inputs),
            Assembly(state),
        )
        if inputs.names:
            options.check_known_inputs(basis)
            state.window.known, assembly.known_refits = KnownPart(inputs), KnownRefits()
        self._adopt(assembly)

    def _adopt(self, assembly: Assembly) -> None:
        self._assembly, self._state, self._window = assembly, assembly.state, assembly.state.window
        self._engine = Engine(assembly.state, assembly.components())
        self._outlook = Outlook(assembly.state, assembly.known_refits)

    def learn_one(self, y: float | None, x: Features | None = None) -> None:
        """Learn a sample. `x={"switch": True}` marks the first after the hidden input changed.

        `x` may also hold the known inputs' values. Each holds until it is given again.
        """
        if type(y) is not float or not -LARGEST_SAMPLE <= y <= LARGEST_SAMPLE:
            y = checks.sample(y)
        window = self._window
        if window.basis is not None:
            window.rows(window.end, window.end + 1)  # A faulty basis must fail before any change.
        switch = not (type(x) is dict and x.get("switch", False) is False) and checks.switch_in(x)
        if window.known:
            window.known.inputs.add_row(x)
        if switch:
            self.mark_switch(window.end)
        if y == y:
            self._engine.add_sample(y)
        else:
            self.skip(1)

    def learn_many(
        self, block: ArrayLike, switches: Iterable[int] = (), known_inputs: Any = None
    ) -> None:
        """Learn a block of samples, exactly as `learn_one` would. `switches` index the block.

        `known_inputs` is a dict or a data frame, with a value for each sample.
        """
        values, window, engine = checks.samples(block, "block"), self._window, self._engine
        instants = checks.instants(switches, len(values), "block")
        if window.basis is not None:
            window.rows(window.end, window.end + len(values))
        if instants:
            self._refuse_if_basis()
        if window.known:
            window.known.inputs.add_block({} if known_inputs is None else known_inputs, len(values))
        elif known_inputs is not None and len(known_inputs):
            raise ValueError("this model has no known inputs; name them when you create it")
        first, missing, marked = window.end, np.isnan(values), set(instants)
        cuts = {0, *instants, *(np.flatnonzero(np.diff(missing)) + 1).tolist(), len(values)}
        for start, end in pairwise(sorted(cuts)):
            if start in marked:
                engine.mark(first + start)
            if missing[start]:
                engine.add_missing(end - start)
            else:
                engine.add_samples(values[start:end])
        self._state.catch_up()

    def skip(self, count: int) -> None:
        """Learn `count` missing samples, at a cost that does not grow with it."""
        count = checks.whole_number(count, "count")
        checks.whole_number(self._window.end + count, "the sample count")
        self._engine.add_missing(count)
        self._state.catch_up()

    def interrupt(self) -> None:
        """Say that the next sample comes after a break of unknown length. The system is kept."""
        with np.errstate(all="ignore"):
            self._assembly.events.publish_until(self._window.end - 1, self._state)
        self._engine.interrupt()

    def resize(self, window: int) -> None:
        """Change the window from the next refit on. What was learned is kept."""
        size = checks.whole_number(window, "window", least=max(self.n, 2 * FEWEST_SAMPLES))
        self._window.size = size
        self._engine.plan()

    def mark_switch(self, at: int) -> None:
        """Say that the input changes at index `at`, which may be past or future.

        A repeat, index 0, and an index older than the window change nothing.
        """
        at, window = checks.whole_number(at, "at"), self._window
        self._refuse_if_basis()
        if at > window.end and at not in window.marked:
            waiting = len(window.switches) - bisect_left(window.switches, window.end)
            if waiting >= MOST_FUTURE_SWITCHES:
                raise ValueError(f"at most {MOST_FUTURE_SWITCHES} future switches may wait")
        self._engine.mark(at)

    def _refuse_if_basis(self) -> None:
        if self._window.basis is not None:
            raise ValueError("this model's input follows a basis, so it takes no switches")

    def calibrate(self, known: Mapping[int, float]) -> None:
        """Give the true input at two or more indices, in place of any given before."""
        if self._window.known:
            raise ValueError("a model with known inputs has their gains in place of a calibration")
        refits = self._assembly.refits
        # The work is done on a copy, so that a wrong argument changes nothing.
        recent = refits.calibration.replaced({}, self._window.first)
        with one_thread():
            recent.note_tracked_levels(self._state)
        refits.calibration = recent.replaced(known, self._window.first)

    @property
    def level(self) -> float | None:
        """The value that the output would settle to; the latest sample until the first fit."""
        tracker = self._state.tracker
        if tracker and self._window.known:
            return self._outlook.level(tracker)
        return tracker.level() if tracker else self._state.last_sample

    @property
    def level_std(self) -> float | None:
        """The standard deviation of `level`; None until the first fit."""
        tracker = self._state.tracker
        if tracker is None:
            return None
        std = self._outlook.level_std(tracker)
        return math.hypot(std, tracker.system.level_spread) if self._state.stuck else std

    @property
    def calibrated_level(self) -> float | None:
        calibration = self._assembly.refits.calibration
        return calibration.apply(self.level) if calibration.line else None

    @property
    def estimate(self) -> Estimate | None:
        return self._state.estimate

    @property
    def status(self) -> str:
        """The latest estimate's status, or "warming_up" before there is one.

        With `detect`, "ok" turns "uncertain" while an unmarked switch is in doubt.
        """
        estimate, tracker = self._state.estimate, self._state.tracker
        if estimate is None:
            return "warming_up"
        doubtful = estimate.status == "ok" and tracker is not None and tracker.is_in_doubt
        return "uncertain" if doubtful else estimate.status

    @property
    def reason(self) -> str:
        """Why `status` is not "ok"; empty if it is."""
        if (estimate := self._state.estimate) is None:
            return "there is no fit yet"
        return (
            "a switch is in doubt; wait for more samples"
            if self.status != estimate.status
            else estimate.reason
        )

    @property
    def problem(self) -> str:
        """Why the last change is not yet recovered from; empty if there is none."""
        return self._assembly.monitor.problem

    def pop_events(self) -> list[Event]:
        """The events that became final since the last call."""
        return self._assembly.events.pop()

    def pop_changes(self) -> list[Change]:
        """The changes in the system or the sensor since the last call."""
        return self._assembly.monitor.pop()

    def peek(self, y: float | None, x: Features | None = None) -> Reading:
        """The level that this sample would give, short of a refit, and how surprising it is."""
        value, switch = checks.sample(y), checks.switch_in(x)
        if tracker := self._state.tracker:
            return self._outlook.peek(tracker, value, switch, x)
        return Reading(self._state.last_sample if math.isnan(value) else value, None, 0.0)

    def forecast(self, horizon: int, xs: Sequence[Features] | None = None) -> list[float]:
        """The next outputs. `xs` may plan switches, and the known inputs' values.

        Until the first fit this repeats the latest sample, or 0.0 if there has been none.
        """
        horizon, switches = self._checked_plan(horizon, xs)
        if not (horizon and (tracker := self._state.tracker)):
            return [self._state.last_sample or 0.0] * horizon
        return list(self._outlook.forecast(tracker, horizon, switches, xs or ())[0].tolist())

    def forecast_std(
        self, horizon: int, xs: Sequence[Features] | None = None
    ) -> list[float | None]:
        """The standard deviations of `forecast`, noise included; None until the first fit."""
        horizon, switches = self._checked_plan(horizon, xs)
        if not (horizon and (tracker := self._state.tracker)):
            return [None] * horizon
        _, std, added = self._outlook.forecast(tracker, horizon, switches, xs or ())
        return list(self._outlook.band(tracker, std, added).tolist())

    def _checked_plan(self, horizon: int, xs: Sequence[Features] | None) -> tuple[int, set[int]]:
        """Returns the horizon, and the indices of the switches in `xs`."""
        horizon, end = checks.whole_number(horizon, "horizon"), self._window.end
        if horizon > LONGEST_HORIZON:
            raise ValueError(f"horizon may be at most {LONGEST_HORIZON:,}, got {horizon:,}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs needs one item for each of the {horizon} steps, got {len(xs)}")
        return horizon, {end + step for step, x in enumerate(xs or ()) if checks.switch_in(x)}

    def time_to(self, target: float, x: Features | None = None) -> int | None:
        """The samples until the forecast reaches `target`, if the known inputs in `x` then hold.

        It is None if the forecast never does, and until the first fit.
        """
        target, tracker = _checked_target(target, x), self._state.tracker
        return self._outlook.time_to(tracker, target, x) if tracker else None

    def time_to_std(self, target: float, x: Features | None = None) -> float | None:
        """The standard deviation of `time_to`, or None where that is."""
        target, tracker = _checked_target(target, x), self._state.tracker
        return self._outlook.time_to_std(tracker, target, x) if tracker else None

    def check_known_inputs(self, xs: Iterable[Features]) -> None:
        """Raise the error that learning these features in turn would, and change nothing."""
        if self._window.known:
            inputs = self._window.known.inputs.tail(0)
            for x in xs:
                inputs.add_row(x)

    @property
    def known_values(self) -> dict[str, float | str]:
        """The value that holds for each known input which has been given one."""
        return self._window.known.inputs.latest_values() if self._window.known else {}

    @property
    def known_inputs(self) -> tuple[str, ...]:
        return tuple(self._window.known.inputs.names) if self._window.known else ()

    @property
    def n_samples(self) -> int:
        """The samples so far, missing ones included. It is also the index of the next."""
        return self._window.first + len(self._window.values)

    @property
    def refits(self) -> int:
        return self._state.refits

    @property
    def failed_refits(self) -> int:
        return self._state.failed_refits

    @property
    def samples_until_refit(self) -> int:
        """No refit runs sooner than this many samples on, unless a switch is marked."""
        # Any other component can bring a refit forward when it runs.
        return max(self._engine.next_due - self._window.end, 1)

    @property
    def event_delay(self) -> int:
        """The most samples from a switch until its event is final."""
        return self._window.event_delay

    @property
    def dropped_events(self) -> int:
        """Events lost because more were waiting than are kept."""
        return self._assembly.events.dropped

    @property
    def n(self) -> int:
        return self._state.options.n

    @property
    def window(self) -> int:
        return self._window.size

    @property
    def basis(self) -> BasisFunction | None:
        return self._window.basis

    @property
    def method(self) -> Method:
        return self._state.options.method

    @property
    def at_rest(self) -> bool:
        return self._state.options.at_rest

    @property
    def detect(self) -> bool:
        return self._state.options.detect

    @property
    def min_step(self) -> float:
        return self._state.options.min_step

    def dumps(self) -> bytes:
        """The whole state, as versioned bytes with no pickle inside."""
        return snapshot.dumps(self._assembly)

    @classmethod
    def loads(cls, data: bytes, basis: BasisFunction | None = None) -> Self:
        """The identifier that `dumps` saved. A basis that is a function must be passed again."""
        model = cls.__new__(cls)
        model.__setstate__((data, basis))
        return model

    def __getstate__(self) -> tuple[bytes, BasisFunction | None]:
        return self.dumps(), self.basis

    def __setstate__(self, stored: tuple[bytes, BasisFunction | None]) -> None:
        self._adopt(snapshot.loads(*stored))

    def __repr__(self) -> str:
        return f"<OnlineBlindIdentifier: {self.n_samples} samples, {self.status}>"


def _checked_target(target: float, x: Features | None) -> float:
    if checks.switch_in(x):
        raise ValueError("time_to cannot plan a switch, whose size is not known")
    if math.isnan(number := checks.sample(target, "target")):
        raise ValueError(f"target must be a finite number, got {target!r:.40}")
    return number
