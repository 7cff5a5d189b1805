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
from .learning.choice import Method
from .linalg import Floats, one_thread
from .options import Options
from .paper.record import FEWEST_SAMPLES
from .stored import snapshot
from .stream.backtest import Backtest
from .stream.engine import Engine
from .stream.state import StreamState
from .stream.tracker import Reading
from .stream.window import Window

MOST_FUTURE_SWITCHES = 10_000
LONGEST_HORIZON = 10_000_000
_Features = Mapping[Any, Any]


class OnlineBlindIdentifier:
    """Estimates a system and its hidden input, live, from the output alone.

    `n` is the number of taps, and `window` the number of samples that each refit covers. The input
    is constant between switches unless `basis` says otherwise. `detect` finds the switches that
    nobody marks, down to `min_step` in the output's units. docs/api.md has the rest.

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
        self._adopt(Assembly(state))

    def _adopt(self, assembly: Assembly) -> None:
        self._assembly, self._state, self._window = assembly, assembly.state, assembly.state.window
        self._engine = Engine(assembly.state, assembly.components())
        self._backtest: Backtest | None = None

    def learn_one(self, y: float | None, x: _Features | None = None) -> None:
        """Learn a sample. `x={"switch": True}` marks the first after the input changed."""
        if type(y) is not float or not -LARGEST_SAMPLE <= y <= LARGEST_SAMPLE:
            y = checks.sample(y)
        window = self._window
        if window.basis is not None:
            window.rows(window.end, window.end + 1)  # A faulty basis must fail before any change.
        if not (type(x) is dict and x.get("switch", False) is False) and checks.switch_in(x):
            self.mark_switch(window.end)
        if y == y:
            self._engine.add_sample(y)
        else:
            self.skip(1)

    def learn_many(self, block: ArrayLike, switches: Iterable[int] = ()) -> None:
        """Learn a block of samples, exactly as `learn_one` would. `switches` index the block."""
        values, window, engine = checks.samples(block, "block"), self._window, self._engine
        instants = checks.instants(switches, len(values), "block")
        if window.basis is not None:
            window.rows(window.end, window.end + len(values))
        if instants:
            self._refuse_if_basis()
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
        refits = self._assembly.refits
        # The work is done on a copy, so that a wrong argument changes nothing.
        recent = refits.calibration.replaced({}, self._window.first)
        with one_thread():
            recent.note_tracked_levels(self._state)
        refits.calibration = recent.replaced(known, self._window.first)

    @property
    def level(self) -> float | None:
        """The posterior mean of the input now; the latest sample until the first fit."""
        tracker = self._state.tracker
        return tracker.level() if tracker else self._state.last_sample

    @property
    def level_std(self) -> float | None:
        """The standard deviation of `level`; None until the first fit."""
        tracker = self._state.tracker
        if tracker and self._state.stuck:
            return math.hypot(tracker.level_std(), tracker.system.level_spread)
        return tracker.level_std() if tracker else None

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

    def peek(self, y: float | None, x: _Features | None = None) -> Reading:
        """The level that this sample would give, short of a refit, and how surprising it is."""
        value, switch = checks.sample(y), checks.switch_in(x)
        if tracker := self._state.tracker:
            return tracker.peek(value, switch, self._window)
        return Reading(self._state.last_sample if math.isnan(value) else value, None, 0.0)

    def forecast(self, horizon: int, xs: Sequence[_Features] | None = None) -> list[float]:
        """The next outputs. Switches in `xs`, and those marked early, are allowed for.

        Until the first fit this repeats the latest sample, or 0.0 if there has been none.
        """
        mean, _ = self._forecast(horizon, xs)
        return [float(value) for value in mean]

    def forecast_std(
        self, horizon: int, xs: Sequence[_Features] | None = None
    ) -> list[float | None]:
        """The standard deviations of `forecast`, noise included; None until the first fit."""
        mean, std = self._forecast(horizon, xs)
        if std is None:
            return [None] * len(mean)
        return list((std * self._band_factors(len(std))).tolist())

    def _band_factors(self, horizon: int) -> Floats | float:
        estimate, tracker, last = self._state.estimate, self._state.tracker, self._backtest
        if not (estimate and tracker) or self.basis is not None or self.method == "paper":
            return 1.0
        if not (last and last.estimate is estimate and last.system is tracker.system):
            last = self._backtest = Backtest(estimate, tracker.system)
        return last.factors(horizon)

    def _forecast(
        self, horizon: int, xs: Sequence[_Features] | None
    ) -> tuple[Floats, Floats | None]:
        horizon, window = checks.whole_number(horizon, "horizon"), self._window
        if horizon > LONGEST_HORIZON:
            raise ValueError(f"horizon may be at most {LONGEST_HORIZON:,}, got {horizon:,}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs needs one item for each of the {horizon} steps, got {len(xs)}")
        switches = {window.end + step for step, x in enumerate(xs or ()) if checks.switch_in(x)}
        if self._state.tracker is None or not horizon:
            return np.full(horizon, self._state.last_sample or 0.0), None
        return self._state.tracker.forecast(horizon, switches, window)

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
