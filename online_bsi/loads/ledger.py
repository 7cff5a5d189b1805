"""A stream's books: each load's name, its runs, and the energy that it has used."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import count

from . import named
from .catalogue import Catalogue
from .edges import Edge
from .floor import Floor
from .given import GivenLoads
from .metered import Tally
from .named import UNKNOWN, Size
from .parts import split_reading
from .results import OTHER, Load, Run

MOST_RUNS = 4096  # that wait to be collected; it bounds the memory if nobody does
_PUBLISHING_INTERVAL = 64  # samples between searches for the found loads' finished runs


@dataclass
class Account:
    """One load's name and energy."""

    name: str
    named: bool
    total: float = 0.0  # without what its own meter has counted
    last_ran: int | None = None

    # A named load
    meter: Tally | None = None  # if it has one of its own
    on_since: int | None = None
    run_total: float = 0.0  # the sum of its part in this run,
    run_readings: int = 0  # over this many readings

    # A found load
    size: Size = UNKNOWN
    published_until: int = 0  # the end of its last published run
    merged_into: str | None = None  # the id of the load that gets its later runs

    @property
    def whole_total(self) -> float:
        return self.total + (self.meter.total if self.meter else 0.0)


@dataclass
class Ledger:
    """All that a stream knows of its loads. They go by id; only an `Account` has the name."""

    catalogue: Catalogue
    given: GivenLoads = field(default_factory=GivenLoads)
    floor: Floor = field(default_factory=Floor)
    accounts: dict[str, Account] = field(default_factory=dict)
    other_total: float = 0.0
    protected: list[str] = field(default_factory=list)  # the ids that the user renamed or merged
    found_powers: dict[str, float] = field(default_factory=dict)  # of the found loads that are on
    published_at: int = 0  # when the found loads' runs were last searched
    runs: list[Run] = field(default_factory=list)  # published, and not yet collected

    def __post_init__(self) -> None:
        self._index()

    def _index(self) -> None:
        """Derives what each sample looks up, after an account was added or changed."""
        self.ids = {account.name: key for key, account in self.accounts.items()}
        self._no_parts = dict.fromkeys([*self.ids, OTHER], 0.0)
        given = {self.accounts[key].name: load.on for key, load in self.given.loads.items()}
        self._meters = {each.name: each.meter for each in self.accounts.values() if each.meter}
        self.states = {name: on for name, on in given.items() if name not in self._meters}

    def carried_over(self, elapsed: int, min_step: float) -> "Ledger":
        """Returns the loads and totals, for a stream whose index 0 is this one's `elapsed`."""
        accounts = deepcopy(self.accounts)
        for account in accounts.values():
            account.on_since, account.published_until = None, 0
            if account.last_ran is not None:
                account.last_ran -= elapsed
        # The gap keeps the old toggles and runs apart from the first new ones.
        shift = -elapsed - 2 * named.SIDE
        catalogue, given = (
            self.catalogue.carried_over(shift, min_step),
            self.given.carried_over(shift),
        )
        floor, protected = deepcopy(self.floor), [*self.protected]
        return Ledger(catalogue, given, floor, accounts, self.other_total, protected)

    # Readings

    @property
    def metered_power(self) -> float:
        """The sum of the latest readings of the loads that have their own meters."""
        return sum([meter.reading for meter in self._meters.values()])

    def add(self, index: int, reading: float, publishing_delay: Callable[[], int]) -> float:
        """Takes a reading that is not missing, and returns it less the metered loads."""
        for meter in self._meters.values():
            reading -= meter.add_reading()
        self.floor.add(reading)
        extra = self.given.add(index, reading, self.floor)
        if self.catalogue.add(index, reading - extra, self._unexplained, self.protected):
            self._follow_catalogue()
        self.book(index, reading)
        if index >= self.published_at + _PUBLISHING_INTERVAL:
            self._publish_found_runs(index + 1, publishing_delay())
            self.published_at = index
        return reading

    def book(self, index: int, reading: float) -> None:
        """Adds a reading's parts to the totals. Exported power is left out, so none falls."""
        parts, rest = split_reading(max(reading, 0.0), self.given.powers, self.found_powers)
        self.other_total += rest
        for key, part in parts.items():
            account = self.accounts[key]
            account.total, account.last_ran = account.total + part, index
            if account.named:
                account.run_total += part
                account.run_readings += 1

    def _unexplained(self, edges: list[Edge]) -> list[Edge]:
        given = self.given
        return named.unexplained(edges, given.toggles, given.lows) if given.toggles else edges

    def _owner(self, key: str) -> str:
        """Returns the id of the load that now gets this one's runs."""
        return self.accounts[key].merged_into or key

    def _follow_catalogue(self) -> None:
        catalogue = self.catalogue
        if not all(catalogue.loads[place].id for place in catalogue.on):
            catalogue.publish(self._open_account, self.protected)
        self.found_powers = {}
        for place in catalogue.on:
            if (load := catalogue.loads[place]).id:
                owner, size = self._owner(load.id), load.signature.size
                self.found_powers[owner] = self.found_powers.get(owner, 0.0) + size
                self.accounts[load.id].size = Size(size, load.size_std)

    def _open_account(self) -> str:
        """Adds an account for a found load, and returns its id."""
        names = (f"load{number}" for number in count(1))
        key = next(name for name in names if name not in self.accounts and name not in self.ids)
        self.accounts[key] = Account(key, named=False)
        self._index()
        return key

    def _publish_found_runs(self, now: int, delay: int) -> None:
        def since(key: str) -> float:
            return self.accounts[key].published_until

        for load, start, end in self.catalogue.runs(now, self._unexplained, since):
            if end <= now - delay:
                self.accounts[load.id].published_until = int(end)
                self._publish(self._owner(load.id), int(start), int(end), load.signature.size)

    def _publish(self, key: str, start: int, end: int, size: float) -> None:
        self.runs.append(Run(self.accounts[key].name, start, end, size))
        del self.runs[:-MOST_RUNS]

    # What the user says

    def _named_id(self, name: str) -> str:
        """Returns a named load's id, and adds the load if it is new."""
        if name not in self.ids:  # A found load that was renamed may still have this as its id.
            key = next(each for k in count() if (each := name + "'" * k) not in self.accounts)
            self.accounts[key] = Account(name, named=True)
            self._index()
        return self.ids[name]

    def set_state(self, name: str, on: bool, now: int) -> None:
        """Sets a named load's state from the index `now` on."""
        key = self._named_id(name)
        account, load = self.accounts[key], self.given.loads.get(key)
        if account.meter:
            account.total, account.meter = account.whole_total, None
            self._index()
        if load and load.on == on:
            return
        self.given.switch(key, on, now, self.floor)
        self.states[name] = on
        if account.on_since is not None:
            cycle = self.given.loads[key].cycle
            has_own_mean = cycle.varies and account.run_readings
            size = account.run_total / account.run_readings if has_own_mean else cycle.mean
            self._publish(key, account.on_since, now, size)
        account.on_since, account.run_total, account.run_readings = now if on else None, 0.0, 0

    def set_meter(self, name: str, reading: float, now: int) -> None:
        """Sets the reading of a load's own meter, from the index `now` on."""
        account = self.accounts[self._named_id(name)]
        if account.meter is None:
            if account.on_since is not None:
                self.set_state(name, False, now)
            account.meter = Tally()
            self._index()
        account.meter.reading = reading

    def rename(self, key: str, name: str) -> None:
        self.accounts[key].name = name
        self.protected = sorted({*self.protected, key})
        self._index()

    def merge(self, key: str, into: str) -> None:
        """Gives one found load's later runs to another. Its signature still recognises them."""
        for other, account in self.accounts.items():
            if self._owner(other) == key:
                account.merged_into = into
        self.protected = sorted({*self.protected, key, into})
        if power := self.found_powers.pop(key, 0.0):
            self.found_powers[into] = self.found_powers.get(into, 0.0) + power

    # What is published

    def parts(self, level: float) -> dict[str, float]:
        """Divides a level, from which the metered loads were taken out, and adds those."""
        drawn, rest = split_reading(level, self.given.powers, self.found_powers)
        parts = self._no_parts.copy()
        for key, part in drawn.items():
            parts[self.accounts[key].name] = part
        for name, meter in self._meters.items():
            parts[name] = meter.reading
        parts[OTHER] = rest
        return parts

    def totals(self) -> dict[str, float]:
        totals = {each.name: each.whole_total for each in self.accounts.values()}
        return totals | {OTHER: self.other_total}

    def loads(self) -> dict[str, Load]:
        found, loads = {each.id: each for each in self.catalogue.loads}, {}
        for key, account in self.accounts.items():
            (size, std, _), kind, load = account.size, None, found.get(key)
            if account.meter:
                size, std = account.meter.size, 0.0
            elif account.named:
                _, _, size, std = self.given.loads[key].cycle
            elif load:
                size, std, kind = load.signature.size, load.size_std, load.kind
            metered = account.meter is not None
            loads[account.name] = Load(
                size=size,
                size_std=std,
                named=account.named,
                total=account.whole_total,
                shows=metered or size > 0,
                id=key,
                kind=kind,
                last_ran=None if metered else account.last_ran,
                metered=metered,
                retired=not account.named and (load is None or account.merged_into is not None),
            )
        return loads
