"""A stream's loads: what is known of them, which are running, and what each has used."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from ..linalg import Floats
from ..segments import Segment
from ..stream.window import Window
from . import catalogue, named
from .books import shares
from .edges import LEVEL, NO_EDGES, STEP, TIME, measure
from .results import OTHER, Load, Run

MOST_RUNS = 4096  # that wait to be collected
_REMEMBERED_EDGES, _DECODED_EDGES, _REMEMBERED_TOGGLES = 400, 60, 256
_MOST_UNLEARNED = 20  # edges
_DECODING_INTERVAL = 64  # samples, when nothing has switched
_SECOND_THOUGHTS = 3  # event delays, from a found run's end until it is published


@dataclass
class Account:
    name: str
    named: bool
    on_since: int | None = None
    known: bool = True  # a named load's state has been given
    total: float = 0.0
    published_until: int = 0


@dataclass
class Ledger:
    """Loads go by their ids, and only an `Account` has the name."""

    accounts: dict[str, Account] = field(default_factory=dict)
    other_total: float = 0.0
    booked_until: int = 0
    toggles: list[named.Toggle] = field(default_factory=list)
    measured_until: int = 0  # toggles that ended before this have their steps
    sizes: dict[str, named.Size] = field(default_factory=dict)  # of the named loads
    found: list[catalogue.Found] = field(default_factory=list)
    edges: Floats = field(default_factory=lambda: NO_EDGES)  # the final ones
    begin: int = 0
    first_level: float = math.nan
    last_final: int = 0
    unlearned: int = 0  # edges
    decoded_at: int = 0
    tentative: list[int] = field(default_factory=list)  # the switches, at the last decoding
    runs: list[Run] = field(default_factory=list)

    def carried_over(self, elapsed: int) -> "Ledger":
        """The loads and their totals, for a stream whose index 0 is this one's `elapsed`."""
        return Ledger(
            {
                key: Account(each.name, each.named, known=False, total=each.total)
                for key, each in self.accounts.items()
            },
            self.other_total,
            toggles=[
                each._replace(first=each.first - elapsed - 1, last=each.last - elapsed - 1)
                for each in self.toggles
            ],
            sizes=dict(self.sizes),
            found=[
                replace(each, examples=each.examples - [elapsed + 1, 0, 0, 0, 0, 0])
                for each in self.found
            ],
        )

    def id_of(self, name: str) -> str | None:
        return next((key for key, each in self.accounts.items() if each.name == name), None)

    def loads(self) -> dict[str, Load]:
        sizes = {each.id: (each.signature.size, each.size_std) for each in self.found}
        loads = {}
        for key, account in self.accounts.items():
            given = self.sizes.get(key, named.UNKNOWN)
            size, std = (given.shown, given.std) if account.named else sizes[key]
            loads[account.name] = Load(size, std, account.named, account.total, size > 0, key)
        return loads

    def parts(self, y: Floats) -> Floats:
        """(loads + 1, N), for the loads that are running now."""
        sizes = {key: size.shown for key, size in self.sizes.items()}
        sizes |= {each.id: each.signature.size for each in self.found}
        claims = [
            0.0 if each.on_since is None else sizes.get(key, 0.0)
            for key, each in self.accounts.items()
        ]
        return shares(y, np.array(claims).reshape(-1, 1))

    def book(self, window: Window) -> None:
        """Only what the meter drew counts, so no total can fall."""
        y = window.between(max(self.booked_until, window.first), window.end)
        self.booked_until = window.end
        *used, rest = self.parts(y[y > 0]).sum(axis=1).tolist()
        self.other_total += rest
        for account, amount in zip(self.accounts.values(), used, strict=True):
            account.total += amount

    def set_state(self, name: str, on: bool, window: Window) -> None:
        key = self.id_of(name)
        if key is None:
            key = next(each for k in count() if (each := name + "'" * k) not in self.accounts)
            self.accounts[key] = Account(name, named=True, known=False)
        account = self.accounts[key]
        if on != (account.on_since is not None):
            self.book(window)
            if account.known:
                named.add_switch(self.toggles, window.end, key, on)
            if account.on_since is not None:
                self._publish(key, account.on_since, window.end)
            account.on_since = window.end if on else None
        account.known = True

    def review(self, window: Window, switches: list[int], final_until: int, delay: int) -> None:
        """`switches` are those after `last_final`. Any from `final_until` on may yet be revised."""
        self._measure_toggles(window)
        ripe = bisect_right(switches, final_until)
        cuts, y = [max(self.last_final, window.first), *switches, window.end], None
        changed = switches[ripe:] != self.tentative or (switches and window.end - switches[-1] < 24)
        if ripe or changed or window.end - self.decoded_at >= _DECODING_INTERVAL:
            y = window.between(window.first, window.end)
            edges = measure(y, window.first, cuts, delay)
            if math.isnan(self.first_level) and len(edges):
                self.first_level = Segment.of(y[: int(edges[0, TIME]) - window.first]).level
            edges = named.without_named(edges, self.toggles[-32:], self.sizes)
            final = edges[:, TIME] <= final_until
            self.last_final = switches[ripe - 1] if ripe else self.last_final
            self._remember(edges[final], window.end)
            self._decode(edges[~final], window, delay)
            self.decoded_at, self.tentative = window.end, switches[ripe:]
        self.book(window)

    def _measure_toggles(self, window: Window) -> None:
        until, toggles = window.end - named.SIDE, self.toggles
        due = [
            k
            for k, each in enumerate(toggles[-40:], max(len(toggles) - 40, 0))
            if self.measured_until <= each.last < until
        ]
        self.measured_until = until
        if due:
            y = window.between(window.first, window.end)
            for place in due:
                toggles[place] = named.measured(toggles, place, y, window.first)
            del toggles[:-_REMEMBERED_TOGGLES]
            self.sizes |= named.sizes_of(toggles)

    def _stretch(self, edges: Floats, count: int, end: int) -> catalogue.Stretch:
        base = float(edges[:, LEVEL].min(initial=self.first_level))
        if len(edges) <= count:
            return catalogue.Stretch(edges, self.begin, end, self.first_level, base)
        before = edges[-count - 1]
        return catalogue.Stretch(edges[-count:], before[TIME], end, before[LEVEL], base)

    def _remember(self, edges: Floats, now: int) -> None:
        if not len(edges):
            return
        stretch = self._stretch(np.vstack((self.edges, edges)), _REMEMBERED_EDGES, now)
        self.edges, self.begin = stretch.edges, int(stretch.begin)
        self.first_level = float(stretch.first_level)
        self.unlearned += len(edges)
        if self.unlearned >= min(len(self.edges) // 10, _MOST_UNLEARNED) and edges[-1, STEP] < 0:
            self.found, self.unlearned = catalogue.learned(self.found, stretch, most_new=3), 0

    def _decode(self, tentative: Floats, window: Window, delay: int) -> None:
        if not self.found:
            return
        stretch = self._stretch(np.vstack((self.edges, tentative)), _DECODED_EDGES, window.end)
        for place, path in enumerate(catalogue.paths(self.found, stretch)):
            if not self.found[place].id:
                if len(path.times) < 2:
                    continue
                self.found[place] = replace(self.found[place], id=self._open_account())
            key = self.found[place].id
            account = self.accounts[key]
            for start, end in path.times.tolist():
                if account.published_until <= start < end <= window.end - _SECOND_THOUGHTS * delay:
                    self._publish(key, int(start), int(end))
            running = len(path.times) and path.times[-1, 1] > window.end
            account.on_since = int(path.times[-1, 0]) if running else None

    def _open_account(self) -> str:
        names = (f"load{number}" for number in count(1))
        key = next(name for name in names if name not in self.accounts and not self.id_of(name))
        self.accounts[key] = Account(key, named=False)
        return key

    def _publish(self, key: str, start: int, end: int) -> None:
        account = self.accounts[key]
        account.published_until = end
        self.runs.append(Run(account.name, start, end, self.loads()[account.name].size))
        del self.runs[:-MOST_RUNS]

    def totals(self) -> dict[str, float]:
        return {each.name: each.total for each in self.accounts.values()} | {
            OTHER: self.other_total
        }
