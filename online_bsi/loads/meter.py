"""Disaggregates a stream: an identifier detects the switches, and a ledger tracks the loads."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..basis import BasisFunction
from ..identifier import OnlineBlindIdentifier
from ..linalg import Floats, one_thread
from ..stored import codec
from ..stream.tracker import Reading
from ..stream.window import SAME_SWITCH
from . import arguments
from .ledger import Ledger
from .results import OTHER, Load, Run

_INTERVAL = 8  # samples between updates of the loads; pairing costs far more than a sample does


class OnlineDisaggregator(OnlineBlindIdentifier):
    """Says, live, which loads make up a meter's reading. It takes the identifier's options.

    >>> from online_bsi.simulation import appliance
    >>> meter = OnlineDisaggregator()
    >>> meter.learn_many(appliance(6500).y + 40)
    >>> {name: round(part, -1) for name, part in meter.parts.items()}
    {'load1': 80.0, 'other': 40.0}
    """

    def __init__(self, *, detect: bool = True, **options: Any) -> None:
        if not detect:
            raise ValueError("disaggregation needs detect=True")
        super().__init__(detect=detect, **options)
        self._assembly.detector.sensitive = True  # A fridge matters beside a kettle.
        self._ledger = Ledger()

    def learn_one(self, y: float | None, x: Mapping[Any, Any] | None = None) -> None:
        """Learn a reading. `x` may have `"states"` and `"meters"`, which hold from it on."""
        value, switch = checks.sample(y), checks.switch_in(x)
        if x is not None:
            self.set_states(x.get("states"), x.get("meters"))
        if value != value:
            if switch:
                self.mark_switch(self.n_samples)
            self.skip(1)
            return
        super().learn_one(value - self._ledger.take_out_metered(1), x)
        self._update_if_due()

    def learn_many(
        self,
        block: ArrayLike,
        switches: Iterable[int] = (),
        states: Mapping[str, ArrayLike] | None = None,
        meters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Learn a block, exactly as `learn_one` would. `states` and `meters` hold series."""
        values, first = checks.samples(block, "block"), self.n_samples
        marked = set(checks.instants(switches, len(values), "block"))
        given_states = arguments.checked_series(states, "state", len(values))
        given_meters = arguments.checked_series(meters, "meter", len(values))
        self._check_names(given_states, given_meters)
        new_states, new_meters = _changes_by_index(given_states), _changes_by_index(given_meters)
        changes = {*new_states, *new_meters}
        holes = np.flatnonzero(np.diff(np.isnan(values))) + 1
        updates = range(-first % _INTERVAL, len(values), _INTERVAL)
        for start, end in pairwise(
            sorted({0, *marked, *changes, *holes.tolist(), *updates, len(values)})
        ):
            self._set(new_states.get(start, {}), new_meters.get(start, {}))
            if start in marked:
                self.mark_switch(first + start)
            if np.isnan(values[start]):
                self.skip(end - start)
            else:
                metered = self._ledger.take_out_metered(end - start)
                self._engine.add_samples(values[start:end] - metered)
                self._state.catch_up()
                self._update_if_due()

    def skip(self, count: int) -> None:
        checks.whole_number(
            self.n_samples + checks.whole_number(count, "count"), "the sample count"
        )
        if count:
            self._ledger.add_energy(self._window)
        super().skip(count)
        if count:
            self._ledger.booked_until = self.n_samples

    def interrupt(self) -> None:
        self._update_loads(final_until=self.n_samples)
        super().interrupt()

    def set_states(
        self, states: Mapping[str, Any] | None, meters: Mapping[str, Any] | None = None
    ) -> None:
        """Give loads' states and own readings, from the next sample on. None leaves one as is."""
        self._set(*self._checked(states, meters))

    def check_states(
        self, states: Mapping[str, Any] | None, meters: Mapping[str, Any] | None = None
    ) -> None:
        """Raise what `set_states` would, and change nothing."""
        self._checked(states, meters)

    def _checked(self, states: Any, meters: Any) -> tuple[dict[str, float], dict[str, float]]:
        given = arguments.checked_values(states, "state"), arguments.checked_values(meters, "meter")
        self._check_names(*given)
        return given

    def _check_names(self, states: Collection[str], meters: Collection[str]) -> None:
        if states or meters:
            known = {each.name: each.named for each in self._ledger.accounts.values()}
            if taken := [name for name in (*states, *meters) if not known.get(name, True)]:
                raise ValueError(f"{taken[0]!r} is a load that was found: rename it first")
            arguments.check_names(states, meters, [name for name in known if known[name]])

    def _set(self, states: Mapping[str, float], meters: Mapping[str, float]) -> None:
        for name, state in states.items():
            self._ledger.set_state(name, bool(state), self._window)
        for name, reading in meters.items():
            self._ledger.set_meter(name, reading, self._window)

    def _update_if_due(self) -> None:
        if self.n_samples % _INTERVAL == 0:
            pending = self._window.pending[:1]
            final_until = min([self.n_samples - self.event_delay, *(at - 1 for at in pending)])
            self._update_loads(final_until)

    def _update_loads(self, final_until: int) -> None:
        """Hands the ledger the switches that it has not yet taken as final."""
        window, tracker, ledger = self._window, self._state.tracker, self._ledger
        switches = window.switches_between(max(ledger.last_final, window.first), window.end)
        # The tracker sees a switch at once, and the detector only when it next runs.
        latest = tracker.beam.latest_move if tracker else 0
        detected_until = window.end - self.event_delay // 3 - _INTERVAL
        known_until = max(detected_until, window.first, *switches[-1:], final_until)
        if known_until + SAME_SWITCH < latest < window.end:
            switches.append(latest)
        with one_thread(), np.errstate(all="ignore"):
            ledger.update(window, switches, final_until, self.event_delay)

    @property
    def level(self) -> float | None:
        """The whole meter's level. The model beneath sees the meter less the metered loads."""
        level = super().level
        return None if level is None else level + self._ledger.metered_power

    def peek(self, y: float | None, x: Mapping[Any, Any] | None = None) -> Reading:
        metered = self._ledger.metered_power
        reading = super().peek(checks.sample(y) - metered, x)
        return reading if reading.level is None else reading._replace(level=reading.level + metered)

    def forecast(self, horizon: int, xs: Sequence[Mapping[Any, Any]] | None = None) -> list[float]:
        metered = self._ledger.metered_power
        return [value + metered for value in super().forecast(horizon, xs)]

    @property
    def always_on(self) -> float | None:
        """The floor under the recent readings, within "other". None before the first reading."""
        parts = self.parts
        return max(min(self._ledger.floor.power, parts[OTHER]), 0.0) if parts else None

    @property
    def parts(self) -> dict[str, float]:
        """Each load's share of `level`, and the rest as "other". Empty before the first reading."""
        if (level := super().level) is None:
            return {}
        names = [*(each.name for each in self._ledger.accounts.values()), OTHER]
        return dict(zip(names, self._ledger.parts(np.array([level]))[:, 0].tolist(), strict=True))

    @property
    def known_loads(self) -> dict[str, Load]:
        """Each load by its name, as in `Disaggregation.loads`. Here `loads` opens a snapshot."""
        return self._ledger.loads(self.n_samples)

    @property
    def states(self) -> dict[str, bool]:
        """Each named load's state, as last given."""
        accounts = self._ledger.accounts.values()
        given = [each for each in accounts if each.named and not each.meter]
        return {each.name: each.on_since is not None for each in given}

    @property
    def totals(self) -> dict[str, float]:
        """Each part's sum over the readings, "other" included. It lags by up to 8 samples."""
        return self._ledger.totals()

    def pop_runs(self) -> list[Run]:
        """Return the runs that became final since the last call."""
        runs, self._ledger.runs = self._ledger.runs, []
        return runs

    def rename(self, name: str, new: str) -> None:
        """Give a found load another name. Its total goes on."""
        key = self._found_id(name)
        if self._ledger.id_of(arguments.checked_name(new)) not in (None, key):
            raise ValueError(f"there is already a load named {new!r}")
        self._ledger.accounts[key].name = new

    def merge(self, name: str, into: str) -> None:
        """Give one found load's later runs to another. The first keeps its name and its total."""
        key, target = self._found_id(name), self._found_id(into)
        if key == target:
            raise ValueError(f"{name!r} cannot be merged into itself")
        if retired := [each for each in (name, into) if self.known_loads[each].retired]:
            raise ValueError(f"{retired[0]!r} is retired, so it has no later runs")
        self._ledger.add_energy(self._window)
        self._ledger.merge(key, target)

    def _found_id(self, name: str) -> str:
        key = self._ledger.id_of(name)
        if key is None or self._ledger.accounts[key].named:
            raise ValueError(f"no load that was found has the name {name!r}")
        return key

    def take_over(self, other: "OnlineDisaggregator") -> None:
        """Start with another's loads, names and totals. This one must have learned nothing."""
        if self.n_samples:
            raise ValueError("take_over must come before the first sample")
        other._ledger.add_energy(other._window)
        self._ledger = other._ledger.carried_over(other.n_samples)

    def dumps(self) -> bytes:
        return codec.pack({"ledger": self._ledger, "identifier": super().dumps()}, codec.METER)

    def __setstate__(self, stored: tuple[bytes, BasisFunction | None]) -> None:
        _, record = codec.unpack(stored[0], codec.METER)  # Both versions have the same fields.
        self._ledger = codec.built(Ledger, record["ledger"])
        super().__setstate__((record["identifier"], None))

    def __repr__(self) -> str:
        return (
            f"<OnlineDisaggregator: {self.n_samples} samples, {len(self._ledger.accounts)} loads>"
        )


def _changes_by_index(given: Mapping[str, Floats]) -> dict[int, dict[str, float]]:
    changes: dict[int, dict[str, float]] = {}
    for name, series in given.items():
        for at, value in arguments.changes_of(series):
            changes.setdefault(at, {})[name] = value
    return changes
