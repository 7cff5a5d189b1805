"""Tracks a stream's loads: their signatures, which are on, and the energy that each has used."""

import math
from bisect import bisect_right
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from ..linalg import Floats
from ..segments import Segment
from ..stream.window import Window
from . import clustering, named
from .edges import NO_EDGES, STEP, TIME, EdgeSeries, measure_edges
from .floor import Floor
from .metered import Tally
from .parts import split_reading
from .results import OTHER, Load, Run

MOST_RUNS = 4096  # that wait to be collected; it bounds the memory if nobody does

# Found loads
_REMEMBERED_EDGES = 400  # Signatures are learned from these; they bound a round's time.
_RELEARNING_SHARE = 10  # A young stream relearns once one in so many of its edges is new,
_RELEARNING_INTERVAL = 20  # and an older one after this many edges.
_NEW_IN_A_ROUND = 3  # loads; a published one keeps its place for good, so they are added slowly
_DECODED_EDGES = 60  # Only these are paired to tell what is on, since that is done far more often.
_DECODING_INTERVAL = 64  # samples; with no new edge, a run may still turn out to have ended
_SETTLING = 24  # samples after an edge, in which its step is measured again at each update
_PUBLISHING_DELAY = 3  # event delays after a run ends, since later edges may pair it otherwise

# Named loads
_REMEMBERED_TOGGLES = 256  # Sizes are fitted to these; they bound the regression's time.
_RECENT_TOGGLES = 40  # Only these are searched for one that is unmeasured or is at a new edge.


@dataclass
class Account:
    """One load's name, state and energy."""

    name: str
    named: bool
    on_since: int | None = None
    known: bool = True  # A named load's state has been given.
    total: float = 0.0
    published_until: int = 0  # the end of its last published run
    last_ran: int | None = None  # the last sample of its latest run that has ended
    meter: Tally | None = None  # if it has one of its own
    merged_into: str | None = None  # the id of the load that gets its later runs

    @property
    def whole_total(self) -> float:
        return self.total + (self.meter.total if self.meter else 0.0)


@dataclass
class Ledger:
    """All that a stream knows of its loads. They go by id; only an `Account` has the name.

    An edge is tentative while detection may still revise it, and final after that.
    """

    accounts: dict[str, Account] = field(default_factory=dict)
    other_total: float = 0.0
    booked_until: int = 0  # The totals cover the samples before this.
    toggles: list[named.Toggle] = field(default_factory=list)
    measured_until: int = 0  # Toggles that ended before this have their steps.
    sizes: dict[str, named.Size] = field(default_factory=dict)  # of the named loads
    found: list[clustering.FoundLoad] = field(default_factory=list)
    edges: Floats = field(default_factory=lambda: NO_EDGES)  # the final ones
    begin: int = 0  # where the steady state before `edges` began
    first_level: float = math.nan  # that steady state's power
    last_final: int = 0  # the latest switch that is final
    unlearned: int = 0  # final edges since the signatures were last learned
    decoded_at: int = 0  # when the found loads' states were last worked out
    tentative: list[int] = field(default_factory=list)  # the switches that were not final then
    runs: list[Run] = field(default_factory=list)  # published, and not yet collected
    floor: Floor = field(default_factory=Floor)

    def carried_over(self, elapsed: int) -> "Ledger":
        """Returns the loads and totals, for a stream whose index 0 is this one's `elapsed`."""
        return Ledger(
            {
                key: replace(
                    each,
                    on_since=None,
                    known=False,
                    published_until=0,
                    last_ran=None if (at := self._last_ran(key, elapsed)) is None else at - elapsed,
                    meter=copy(each.meter),
                )
                for key, each in self.accounts.items()
            },
            self.other_total,
            toggles=[
                each._replace(first=each.first - elapsed - 1, last=each.last - elapsed - 1)
                for each in self.toggles
            ],
            sizes=dict(self.sizes),
            found=[each.shifted(-elapsed - 1) for each in self.found],
            floor=copy(self.floor),
        )

    def id_of(self, name: str) -> str | None:
        return next((key for key, each in self.accounts.items() if each.name == name), None)

    def _owner(self, key: str) -> str:
        """Returns the id of the load that now gets this one's runs."""
        return self.accounts[key].merged_into or key

    def _last_ran(self, key: str, now: int) -> int | None:
        own = [each for other, each in self.accounts.items() if self._owner(other) == key]
        is_on = any(each.on_since is not None for each in own)
        return now - 1 if is_on else self.accounts[key].last_ran

    def loads(self, now: int) -> dict[str, Load]:
        found, loads = {each.id: each for each in self.found}, {}
        for key, account in self.accounts.items():
            if account.meter:
                load = Load(
                    account.meter.size, 0.0, True, account.whole_total, True, key, metered=True
                )
                loads[account.name] = load
                continue
            given, kind = self.sizes.get(key, named.UNKNOWN), None
            size, std = given.shown, given.std
            if not account.named:
                size, std, kind = found[key].signature.size, found[key].size_std, found[key].kind
            known = size, std, account.named, account.total, size > 0, key, kind
            is_merged = account.merged_into is not None
            loads[account.name] = Load(*known, self._last_ran(key, now), retired=is_merged)
        return loads

    @property
    def metered_power(self) -> float:
        """The sum of the latest readings of the loads that have their own meters."""
        return sum(each.meter.reading for each in self.accounts.values() if each.meter)

    def parts(self, y: Floats) -> Floats:
        """Returns (loads + 1, N): the metered loads' readings, and then `y` among the others."""
        sizes = {key: size.shown for key, size in self.sizes.items()}
        sizes |= {each.id: each.signature.size for each in self.found}
        powers = dict.fromkeys(self.accounts, 0.0)
        for key, each in self.accounts.items():
            if each.on_since is not None:
                powers[self._owner(key)] += sizes.get(key, 0.0)
        parts = split_reading(y, np.array([*powers.values()]).reshape(-1, 1))
        for row, each in enumerate(self.accounts.values()):
            if each.meter:
                parts[row] = each.meter.reading
        return parts

    def add_energy(self, window: Window) -> None:
        """Adds the new readings to the totals. Exported power is left out, so no total falls."""
        y = window.between(max(self.booked_until, window.first), window.end)
        self.booked_until = window.end
        self.floor.extend(y)
        *used, rest = self.parts(y[~np.isnan(y)].clip(0))
        self.other_total += float(rest.sum())
        for account, part in zip(self.accounts.values(), used, strict=True):
            if not account.meter:
                account.total += float(part.sum())

    def take_out_metered(self, count: int) -> float:
        """Books the metered loads for so many samples, and returns the sum of their readings."""
        for account in self.accounts.values():
            if account.meter:
                account.meter.add_held(count)
        return self.metered_power

    def merge(self, key: str, into: str) -> None:
        """Gives one found load's later runs to another. Its signature still recognises them."""
        for other, account in self.accounts.items():
            if self._owner(other) == key:
                account.merged_into = into

    def _named_id(self, name: str) -> str:
        """Returns a named load's id, and adds the load if it is new."""
        key = self.id_of(name)
        if key is None:  # A found load that was renamed may still have this name as its id.
            key = next(each for k in count() if (each := name + "'" * k) not in self.accounts)
            self.accounts[key] = Account(name, named=True, known=False)
        return key

    def set_meter(self, name: str, reading: float, window: Window) -> None:
        """Sets the reading of a load's own meter, from the next sample on."""
        account = self.accounts[self._named_id(name)]
        if account.meter is None:
            account.known = False
            self.set_state(name, False, window)
            account.meter = Tally()
        account.meter.reading = reading

    def set_state(self, name: str, on: bool, window: Window) -> None:
        """Sets a named load's state from the next sample on."""
        key = self._named_id(name)
        account = self.accounts[key]
        if account.meter:
            self.add_energy(window)
            account.total, account.meter, account.known = account.whole_total, None, False
        if on != (account.on_since is not None):
            self.add_energy(window)
            if account.known:
                named.add_switch(self.toggles, window.end, key, on)
            if account.on_since is not None:
                self._publish(key, account.on_since, window.end)
                account.last_ran = window.end - 1
            account.on_since = window.end if on else None
        account.known = True

    def update(self, window: Window, switches: list[int], final_until: int, delay: int) -> None:
        """Brings the sizes, signatures, states and totals up to the window's end.

        `switches` are those after `last_final`. Any after `final_until` is tentative.
        """
        self._size_named_loads(window)
        final_count = bisect_right(switches, final_until)
        tentative = switches[final_count:]
        is_settling = bool(switches) and window.end - switches[-1] < _SETTLING
        is_due = window.end - self.decoded_at >= _DECODING_INTERVAL
        if final_count or tentative != self.tentative or is_settling or is_due:
            edges = self._unexplained_edges(window, switches, delay)
            is_final = edges[:, TIME] <= final_until
            if final_count:
                self.last_final = switches[final_count - 1]
            self._learn(edges[is_final], window.end)
            self._decode(edges[~is_final], window.end, delay)
            self.decoded_at, self.tentative = window.end, tentative
        self.add_energy(window)

    def _size_named_loads(self, window: Window) -> None:
        """Measures the toggles whose later side is now complete, and fits the sizes again."""
        until, toggles = window.end - named.SIDE, self.toggles
        recent = range(len(toggles))[-_RECENT_TOGGLES:]
        due = [place for place in recent if self.measured_until <= toggles[place].last < until]
        self.measured_until = until
        if due:
            y = window.samples()
            for place in due:
                toggles[place] = named.with_steps(toggles, place, y, window.first)
            del toggles[:-_REMEMBERED_TOGGLES]
            self.sizes |= named.sizes_of(toggles)

    def _unexplained_edges(self, window: Window, switches: list[int], reach: int) -> Floats:
        """Returns the edges at these switches, less the named loads' steps."""
        y, bounds = window.samples(), [max(self.last_final, window.first), *switches, window.end]
        edges = measure_edges(y, window.first, bounds, reach)
        if math.isnan(self.first_level) and len(edges):
            self.first_level = Segment.of(y[: int(edges[0, TIME]) - window.first]).level
        return named.subtract_named(edges, self.toggles[-_RECENT_TOGGLES:], self.sizes)

    def _series_with(self, new: Floats, now: int) -> EdgeSeries:
        """Returns the remembered edges followed by the `new` ones."""
        return EdgeSeries.of(np.vstack((self.edges, new)), self.begin, now, self.first_level)

    def _learn(self, final: Floats, now: int) -> None:
        """Remembers these edges, and learns the signatures again if enough are new."""
        if not len(final):
            return
        series = self._series_with(final, now).latest(_REMEMBERED_EDGES)
        self.edges, self.begin = series.edges, int(series.begin)
        self.first_level = float(series.first_level)
        self.unlearned += len(final)
        enough = min(len(self.edges) // _RELEARNING_SHARE, _RELEARNING_INTERVAL)
        if self.unlearned >= enough and final[-1, STEP] < 0:  # Only a fall completes a run.
            self.found = clustering.relearn(self.found, series, _NEW_IN_A_ROUND)
            self.unlearned = 0

    def _decode(self, tentative: Floats, now: int, delay: int) -> None:
        """Pairs the latest edges to tell which found loads are on, and publishes finished runs."""
        if not self.found:
            return
        series = self._series_with(tentative, now).latest(_DECODED_EDGES)
        for place, path in enumerate(clustering.assign_edges(self.found, series)):
            if not self.found[place].id:
                if len(path.times) < clustering.FEWEST_RUNS:
                    continue
                self.found[place] = replace(self.found[place], id=self._open_account())
            key = self.found[place].id
            account = self.accounts[key]
            for start, end in path.times.tolist():
                if account.published_until <= start < end <= now - _PUBLISHING_DELAY * delay:
                    self._publish(key, int(start), int(end))
            if ends := [int(end) - 1 for end in path.times[:, 1].tolist() if end <= now]:
                self.accounts[self._owner(key)].last_ran = ends[-1]
            is_on = len(path.times) and path.times[-1, 1] > now
            account.on_since = int(path.times[-1, 0]) if is_on else None

    def _open_account(self) -> str:
        """Adds an account for a found load, and returns its id."""
        names = (f"load{number}" for number in count(1))
        key = next(name for name in names if name not in self.accounts and not self.id_of(name))
        self.accounts[key] = Account(key, named=False)
        return key

    def _publish(self, key: str, start: int, end: int) -> None:
        account = self.accounts[key]
        account.published_until = end
        size = self.loads(end)[account.name].size
        self.runs.append(Run(self.accounts[self._owner(key)].name, start, end, size))
        del self.runs[:-MOST_RUNS]

    def totals(self) -> dict[str, float]:
        totals = {each.name: each.whole_total for each in self.accounts.values()}
        return totals | {OTHER: self.other_total}
