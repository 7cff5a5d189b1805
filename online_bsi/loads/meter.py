"""Disaggregates a stream: an identifier detects the switches, and a ledger tracks the loads."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..basis import BasisFunction
from ..identifier import OnlineBlindIdentifier
from ..linalg import Floats, one_thread
from ..stored import codec
from ..stream.window import SAME_SWITCH
from . import named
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
        """Learn a reading. `x={"states": {"lamp": True}}` gives states, which hold from it on."""
        value, switch = checks.sample(y), checks.switch_in(x)
        if x is not None:
            self.set_states(x.get("states"))
        if value != value:
            if switch:
                self.mark_switch(self.n_samples)
            self.skip(1)
            return
        super().learn_one(value, x)
        self._update_if_due()

    def learn_many(
        self,
        block: ArrayLike,
        switches: Iterable[int] = (),
        states: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        """Learn a block, exactly as `learn_one` would. `states` has a series for each name."""
        values, first = checks.samples(block, "block"), self.n_samples
        marked = set(checks.instants(switches, len(values), "block"))
        changes: dict[int, dict[str, bool]] = {}
        for name, series in self._checked(states, len(values)).items():
            for at, on in named.changes_of(series):
                changes.setdefault(at, {})[name] = on
        holes = np.flatnonzero(np.diff(np.isnan(values))) + 1
        updates = range(-first % _INTERVAL, len(values), _INTERVAL)
        for start, end in pairwise(
            sorted({0, *marked, *changes, *holes.tolist(), *updates, len(values)})
        ):
            self.set_states(changes.get(start))
            if start in marked:
                self.mark_switch(first + start)
            if np.isnan(values[start]):
                self.skip(end - start)
            else:
                self._engine.add_samples(values[start:end])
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

    def set_states(self, states: Mapping[str, Any] | None) -> None:
        """Give named loads' states, from the next sample on. None leaves a state as it is."""
        for name, state in self._checked(states, None).items():
            if not np.isnan(state[0]):
                self._ledger.set_state(name, bool(state[0]), self._window)

    def check_states(self, states: Mapping[str, Any] | None) -> None:
        """Raise what `set_states` would, and change nothing."""
        self._checked(states, None)

    def _checked(self, states: Any, length: int | None) -> dict[str, Floats]:
        """Checks the states, and that this stream can take their names."""
        checked = named.checked_states(states, length)
        if checked:
            known = {each.name: each.named for each in self._ledger.accounts.values()}
            if taken := [name for name in checked if not known.get(name, True)]:
                raise ValueError(f"{taken[0]!r} is a load that was found: rename it first")
            if sum(known.values()) + len(checked.keys() - known.keys()) > named.MOST_NAMED:
                raise ValueError(f"at most {named.MOST_NAMED} loads may be named")
        return checked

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
    def parts(self) -> dict[str, float]:
        """Each load's share of `level`, and the rest as "other". Empty before the first reading."""
        if (level := self.level) is None:
            return {}
        names = [*(each.name for each in self._ledger.accounts.values()), OTHER]
        return dict(zip(names, self._ledger.parts(np.array([level]))[:, 0].tolist(), strict=True))

    @property
    def known_loads(self) -> dict[str, Load]:
        """Each load by its name, as in `Disaggregation.loads`. Here `loads` opens a snapshot."""
        return self._ledger.loads()

    @property
    def states(self) -> dict[str, bool]:
        """Each named load's state, as last given."""
        accounts = self._ledger.accounts.values()
        return {each.name: each.on_since is not None for each in accounts if each.named}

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
        key = self._ledger.id_of(name)
        if key is None or self._ledger.accounts[key].named:
            raise ValueError(f"no load that was found has the name {name!r}")
        if self._ledger.id_of(named.checked_name(new)) not in (None, key):
            raise ValueError(f"there is already a load named {new!r}")
        self._ledger.accounts[key].name = new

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
