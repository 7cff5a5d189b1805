"""Follows, in a stream, the loads whose states are given: their sizes, cycles and powers."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ..linalg import Floats, one_thread
from . import cycles, named
from .cycles import Cycle, Profile
from .floor import Floor

_REMEMBERED_TOGGLES = 256  # Sizes are fitted to these; they bound the regression's time.
_RESIZING_SHARE = 4  # Sizes are fitted again once one in so many of a load's toggles is new.
_RECENT = 3 * named.SIDE  # readings that are kept, which reach to both sides of a toggle
_REMEMBERED_RUNS = 32  # of each load, from which its typical run is taken
_LONGEST_PROFILE = 4096  # readings at the start of a run, which stand for all of it
_YOUNG = 4  # runs. Until a load has had these, the run in progress counts towards its cycle,
_YOUNG_INTERVAL = 8  # which is fitted again after this many readings.


@dataclass
class GivenLoad:
    size: named.Size = named.UNKNOWN  # of its switches
    cycle: Cycle = Cycle(0.0, 0.0, 0.0, math.inf)  # noqa: RUF009 (it is immutable)
    runs: list[Profile] = field(default_factory=list)
    on: bool | None = None  # None until its state is given
    excess: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]
    stopped_at: int = 0
    unfitted: int = 0  # its toggles that were measured since it was last sized

    @property
    def profiles(self) -> list[Profile]:
        """Those of its runs, with the latest, which may go on after a pause."""
        return [*self.runs, Profile.of(np.array(self.excess))] if self.excess else [*self.runs]


@dataclass
class GivenLoads:
    """The loads go by id. The `table` has a row for each, in their order."""

    loads: dict[str, GivenLoad] = field(default_factory=dict)
    table: Floats = field(default_factory=lambda: cycles.new_rows(0))
    toggles: list[named.Toggle] = field(default_factory=list)
    unmeasured: int = 0  # the number of toggles at the end that wait for their later side
    recent: list[float] = field(default_factory=list)  # the latest readings
    end: int = 0  # the index after the last of those
    powers: dict[str, float] = field(default_factory=dict)  # of the loads that are on

    def __post_init__(self) -> None:
        self._derive()

    def _derive(self) -> None:
        """Works out what each reading needs, after a state or a cycle has changed."""
        # The step that each load's switches leave in the meter, once its extra is taken out.
        self.lows = {key: load.cycle.low for key, load in self.loads.items()}
        rows = enumerate(self.loads.items())
        self._running = [(row, key, load) for row, (key, load) in rows if load.on]
        self._on = np.array([bool(load.on) for load in self.loads.values()], float).reshape(-1, 1)
        self._order = cycles.order_of(self.table)
        self._scratch = np.zeros(1), np.zeros(1), np.empty_like(self._on), np.empty_like(self._on)

    def carried_over(self, shift: int) -> "GivenLoads":
        """Returns what was learned, for a stream whose indices are `shift` more than this one's."""
        new = GivenLoads()
        for key, load in self.loads.items():
            new.adopt(key, replace(load, runs=load.profiles, on=None, excess=array("d")))
        new.toggles = [
            each._replace(first=each.first + shift, last=each.last + shift) for each in self.toggles
        ]
        return new

    def adopt(self, key: str, load: GivenLoad) -> None:
        self.loads[key] = load
        self.table = np.vstack((self.table, cycles.new_rows(1)))
        self._set_cycle(key, load.cycle)

    def switch(self, key: str, on: bool, now: int, floor: Floor) -> None:
        """Sets a load's state from the index `now` on. Its first state is no switch."""
        if key not in self.loads:
            self.adopt(key, GivenLoad())
        load = self.loads[key]
        if load.on is not None:
            count = len(self.toggles)
            named.add_switch(self.toggles, now, key, on)
            self.unmeasured = max(self.unmeasured + len(self.toggles) - count, 1)
            del self.toggles[:-_REMEMBERED_TOGGLES]
            self.unmeasured = min(self.unmeasured, len(self.toggles))
        load.on = on
        self._derive()
        if not on:
            load.stopped_at = now
            self._fit_cycle(key, floor)
        elif load.excess and now - load.stopped_at > cycles.LONGEST_PAUSE:
            load.runs, load.excess = load.profiles[-_REMEMBERED_RUNS:], array("d")
        if on:
            self.powers[key] = load.cycle.low
        else:
            self.powers.pop(key, None)

    def add(self, index: int, value: float, floor: Floor) -> float:
        """Takes a reading that is not missing. Returns what the loads draw beyond their `lows`."""
        if self.unmeasured and self.toggles[-self.unmeasured].last + named.SIDE <= index:
            self._measure(index, floor)
        if index > self.end:
            self.recent += [math.nan] * min(index - self.end, _RECENT)
        self.recent.append(value)
        self.end = index + 1
        del self.recent[:-_RECENT]
        if not self.loads:
            return 0.0

        y, base, parts, excess = self._scratch
        y[0], base[0], extra = value, min(floor.power, value), 0.0
        cycles.share(y, base, self._on, self.table, self._order, parts, excess)
        for row, key, load in self._running:
            self.powers[key] = parts.item(row)
            extra += self.powers[key] - load.cycle.low
            if len(load.excess) < _LONGEST_PROFILE:
                load.excess.append(excess.item(row))
                if len(load.runs) < _YOUNG and not len(load.excess) % _YOUNG_INTERVAL:
                    self._fit_cycle(key, floor)
        return extra

    def _measure(self, now: int, floor: Floor) -> None:
        """Measures the toggles whose later side is complete, and fits the sizes if they are due."""
        toggles = self.toggles
        while self.unmeasured and toggles[-self.unmeasured].last + named.SIDE <= now:
            place, first = len(toggles) - self.unmeasured, self.end - len(self.recent)
            toggles[place] = named.with_steps(toggles, place, np.array(self.recent), first)
            for key in toggles[place].changes:
                self.loads[key].unfitted += 1
            self.unmeasured -= 1
        counts = Counter(key for toggle in toggles for key in toggle.changes)
        if any(_RESIZING_SHARE * self.loads[key].unfitted >= counts[key] for key in counts):
            with one_thread(), np.errstate(all="ignore"):
                sizes = named.sizes_of(toggles)
            for key, load in self.loads.items():
                load.size, load.unfitted = sizes.get(key, load.size), 0
                self._fit_cycle(key, floor)

    def _fit_cycle(self, key: str, floor: Floor) -> None:
        load = self.loads[key]
        self._set_cycle(
            key, cycles.fitted_cycle(load.size, load.profiles, floor.medians, floor.power)
        )

    def _set_cycle(self, key: str, cycle: Cycle) -> None:
        self.loads[key].cycle = cycle
        cycles.set_range(self.table[list(self.loads).index(key)], cycle)
        self._derive()
