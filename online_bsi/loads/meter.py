"""Disaggregates a stream: an identifier follows the level, and a ledger divides it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..basis import BasisFunction
from ..identifier import OnlineBlindIdentifier
from ..linalg import Floats
from ..stored import codec
from ..stream.tracker import Reading
from . import arguments
from .catalogue import Catalogue
from .edges import EdgeFinder
from .ledger import Ledger
from .migration import ledger_of_format_1
from .results import OTHER, Load, Run

_BOOLEANS = (bool, np.bool_)
_PUBLISHING_DELAY = 3  # event delays after a found run ends; later edges may pair it otherwise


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
        if self._window.known:
            raise ValueError("disaggregation takes states and meters, and not known_inputs")
        self._assembly.detector.sensitive = True  # A fridge's events matter beside a kettle's.
        self._ledger = Ledger(Catalogue(EdgeFinder(self.min_step)))

    def learn_one(self, y: float | None, x: Mapping[Any, Any] | None = None) -> None:
        """Learn a reading. `x` may have `"states"` and `"meters"`, which hold from it on."""
        value = y if type(y) is float and abs(y) <= checks.LARGEST_SAMPLE else checks.sample(y)
        switch = False
        if x is not None:
            switch = (type(x) is not dict or "switch" in x) and checks.switch_in(x)
            self.set_states(x.get("states"), x.get("meters"))
        if value == value:
            value = self._ledger.add(self._window.end, value, self._publishing_delay)
        super().learn_one(value, {"switch": True} if switch else None)

    def learn_many(
        self,
        block: ArrayLike,
        switches: Iterable[int] = (),
        states: Mapping[str, ArrayLike] | None = None,
        meters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Learn a block, exactly as `learn_one` would. `states` and `meters` hold series."""
        values, first = checks.samples(block, "block"), self.n_samples
        marked = checks.instants(switches, len(values), "block")
        given_states = arguments.checked_series(states, "state", len(values))
        given_meters = arguments.checked_series(meters, "meter", len(values))
        self._check_names(given_states, given_meters)
        new_states, new_meters = _changes_by_index(given_states), _changes_by_index(given_meters)
        for at, value in enumerate(values.tolist()):
            if at in new_states or at in new_meters:
                self._set(new_states.get(at, {}), new_meters.get(at, {}), first + at)
            if value == value:
                values[at] = self._ledger.add(first + at, value, self._publishing_delay)
        super().learn_many(values, marked)

    def _publishing_delay(self) -> int:
        return _PUBLISHING_DELAY * self.event_delay

    def set_states(
        self, states: Mapping[str, Any] | None, meters: Mapping[str, Any] | None = None
    ) -> None:
        """Give loads' states and own readings, from the next sample on. None leaves one as is."""
        if meters is None and (states is None or self._are_repeats(states)):
            return
        self._set(*self._checked(states, meters), self._window.end)

    def _are_repeats(self, states: Any) -> bool:
        """True if these are just the states that were given last, as they nearly always are."""
        known = self._ledger.states
        return type(states) is dict and all(
            isinstance(on, _BOOLEANS) and known.get(name) is bool(on) for name, on in states.items()
        )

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
        ledger = self._ledger
        if meters or not all(ledger.ids.get(name) in ledger.given.loads for name in states):
            known = {each.name: each.named for each in ledger.accounts.values()}
            if taken := [name for name in (*states, *meters) if not known.get(name, True)]:
                raise ValueError(f"{taken[0]!r} is a load that was found: rename it first")
            arguments.check_names(states, meters, [name for name in known if known[name]])

    def _set(self, states: Mapping[str, float], meters: Mapping[str, float], now: int) -> None:
        for name, state in states.items():
            self._ledger.set_state(name, bool(state), now)
        for name, reading in meters.items():
            self._ledger.set_meter(name, reading, now)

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
        level = super().level
        return {} if level is None else self._ledger.parts(level)

    @property
    def known_loads(self) -> dict[str, Load]:
        """Each load by its name, as in `Disaggregation.loads`. Here `loads` opens a snapshot."""
        return self._ledger.loads()

    @property
    def states(self) -> dict[str, bool]:
        """Each named load's state, as last given."""
        accounts = self._ledger.accounts.values()
        given = [each for each in accounts if each.named and not each.meter]
        return {each.name: each.on_since is not None for each in given}

    @property
    def totals(self) -> dict[str, float]:
        """Each part's sum over the readings, "other" included."""
        return self._ledger.totals()

    def pop_runs(self) -> list[Run]:
        """Return the runs that became final since the last call."""
        runs, self._ledger.runs = self._ledger.runs, []
        return runs

    def rename(self, name: str, new: str) -> None:
        """Give a found load another name. Its total goes on."""
        key = self._found_id(name)
        if self._ledger.ids.get(arguments.checked_name(new)) not in (None, key):
            raise ValueError(f"there is already a load named {new!r}")
        self._ledger.rename(key, new)

    def merge(self, name: str, into: str) -> None:
        """Give one found load's later runs to another. The first keeps its name and its total."""
        key, target = self._found_id(name), self._found_id(into)
        if key == target:
            raise ValueError(f"{name!r} cannot be merged into itself")
        if retired := [each for each in (name, into) if self.known_loads[each].retired]:
            raise ValueError(f"{retired[0]!r} is retired, so it has no later runs")
        self._ledger.merge(key, target)

    def _found_id(self, name: str) -> str:
        key = self._ledger.ids.get(name)
        if key is None or self._ledger.accounts[key].named:
            raise ValueError(f"no load that was found has the name {name!r}")
        return key

    def take_over(self, other: "OnlineDisaggregator") -> None:
        """Start with another's loads, names and totals. This one must have learned nothing."""
        if self.n_samples:
            raise ValueError("take_over must come before the first sample")
        self._ledger = other._ledger.carried_over(other.n_samples, self.min_step)

    def dumps(self) -> bytes:
        return codec.pack({"ledger": self._ledger, "identifier": super().dumps()}, codec.METER)

    def __setstate__(self, stored: tuple[bytes, BasisFunction | None]) -> None:
        version, record = codec.unpack(stored[0], codec.METER)
        super().__setstate__((record["identifier"], None))
        if version == 1:
            self._ledger = ledger_of_format_1(record["ledger"], self._window, self.min_step)
        else:
            self._ledger = codec.built(Ledger, record["ledger"])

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
