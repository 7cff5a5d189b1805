"""Disaggregates a whole record at once."""

from collections.abc import Callable, Mapping
from itertools import count, pairwise

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..linalg import Floats, one_thread
from ..options import Options
from ..paper.record import FEWEST_SAMPLES
from . import arguments, clustering, cycles, named
from .clustering import FoundLoad
from .cycles import Cycle, Profile
from .edges import LEVEL, Edge, Span, find_edges, table_of
from .floor import block_medians, floor_of_record
from .metered import Tally
from .parts import split_record
from .results import OTHER, Disaggregation, Load, Run

_CYCLE_ROUNDS = 2  # One machine's cycle shows more clearly once another's is taken out.
_DISCOVERY_ROUNDS = 10  # of EM. Loads that are dropped make way for others in the next round.
_REFINING_ROUNDS = 3  # with no new loads, so that the last ones are fitted and checked too

_Spans = list[tuple[int, int]]  # the start and the end of each run
_Changes = Mapping[str, list[tuple[int, float]]]  # each named load's first state, and each new one


def disaggregate(
    watts: ArrayLike,
    states: Mapping[str, ArrayLike] | None = None,
    *,
    meters: Mapping[str, ArrayLike] | None = None,
    n: int = 50,
    min_step: float = 0.0,
    progress: Callable[[float], None] | None = None,
) -> Disaggregation:
    """Split a meter's readings into the loads that `states` name, those found, and the rest.

    `meters` has the readings of loads with a meter of their own, which are taken out first.
    `n` is only checked: the lengths that it once set now follow the data.

    >>> from online_bsi.simulation import appliance
    >>> result = disaggregate(appliance(6000).y + 40)
    >>> list(result.parts), round(result.loads["load1"].size)
    (['load1', 'other'], 81)
    """
    options, y = Options.checked(n, "auto", False, True, min_step), checks.samples(watts, "watts")
    states = arguments.checked_series(states, "state", len(y))
    meters = arguments.checked_series(meters, "meter", len(y))
    arguments.check_names(states, meters, ())
    if (present := np.count_nonzero(~np.isnan(y))) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: watts has {present}, and {FEWEST_SAMPLES} are needed")

    metered = {name: arguments.held(series) + 0 * y for name, series in meters.items()}
    y = y - sum(metered.values())
    changes = {name: arguments.changes_of(series) for name, series in states.items()}
    spans = {name: _spans(own, len(y)) for name, own in changes.items()}
    with one_thread(), np.errstate(all="ignore"):
        floor, toggles = floor_of_record(y), _toggles(changes, y)
        fitted, drawn = _named_loads(y, floor, spans, named.sizes_of(toggles))
        lows = {name: cycle.low for name, cycle in fitted.items()}
        extra = drawn.sum(axis=0) - _powers(spans, lows, len(y)).sum(axis=0)
        edges = named.unexplained(find_edges(y - extra, options.min_step), toggles, lows)
        found = _found_loads(table_of(edges), len(y), progress or (lambda done: None))

    names = (name for k in count(1) if (name := f"load{k}") not in {*states, *meters})
    catalogue = dict(zip(names, found, strict=False))
    found_spans = {name: own for name, (_, own) in catalogue.items()}
    sizes = {name: load.signature.size for name, (load, _) in catalogue.items()}
    rows = split_record(y, drawn, _powers(found_spans, sizes, len(y)))
    spans |= found_spans
    parts = dict(zip([*spans, OTHER], rows, strict=True))

    def described(name: str, size: float, std: float, kind: str | None) -> Load:
        total = float(np.nansum(parts[name]))
        last_ran = spans[name][-1][1] - 1 if spans[name] else None
        return Load(size, std, name in fitted, total, size > 0, name, kind, last_ran)

    loads = {name: _metered_load(name, part) for name, part in metered.items()}
    for name, cycle in fitted.items():
        loads[name] = described(name, cycle.mean, cycle.std, None)
    for name, (load, _) in catalogue.items():
        loads[name] = described(name, sizes[name], load.size_std, load.kind)

    runs = []
    for name, own in spans.items():
        varies = name in fitted and fitted[name].varies
        for start, end in own:
            size = _mean(parts[name][start:end], loads[name].size) if varies else loads[name].size
            runs.append(Run(name, start, end, size))
    runs.sort(key=lambda run: run.start)
    always_on = np.minimum(floor, parts[OTHER]).clip(0)
    return Disaggregation(metered | parts, loads, tuple(runs), always_on)


def _mean(part: Floats, default: float) -> float:
    present = part[~np.isnan(part)]
    return float(present.mean()) if len(present) else default


def _metered_load(name: str, part: Floats) -> Load:
    tally = Tally()
    tally.add(part[~np.isnan(part)])
    return Load(tally.size, 0.0, True, tally.total, True, name, metered=True)


def _toggles(changes: _Changes, y: Floats) -> list[named.Toggle]:
    """Returns the named loads' switches, each with the meter's step across it."""
    toggles: list[named.Toggle] = []
    switches = [(at, name, on) for name, own in changes.items() for at, on in own[1:]]
    for at, name, on in sorted(switches):
        named.add_switch(toggles, at, name, bool(on))
    return [named.with_steps(toggles, place, y, 0) for place in range(len(toggles))]


def _spans(changes: list[tuple[int, float]], length: int) -> _Spans:
    """Returns a named load's runs, from the changes of its state."""
    return [(start, end) for (start, on), (end, _) in pairwise([*changes, (length, 0.0)]) if on]


def _without_pauses(spans: _Spans) -> _Spans:
    """Joins the runs that only a brief pause parts."""
    joined = spans[:1]
    for start, end in spans[1:]:
        if start - joined[-1][1] <= cycles.LONGEST_PAUSE:
            joined[-1] = joined[-1][0], end
        else:
            joined.append((start, end))
    return joined


def _powers(spans: Mapping[str, _Spans], sizes: Mapping[str, float], length: int) -> Floats:
    """Returns (loads, N), with a load's size while it is on, and 0 while it is off."""
    powers = np.zeros((len(spans), length))
    for row, name in zip(powers, spans, strict=True):
        for start, end in spans[name]:
            row[start:end] = sizes[name]
    return powers


def _named_loads(
    y: Floats, floor: Floats, spans: Mapping[str, _Spans], steps: Mapping[str, named.Size]
) -> tuple[dict[str, Cycle], Floats]:
    """Returns each named load's cycle, and (loads, N): the power that it draws."""
    on = _powers(spans, dict.fromkeys(spans, 1.0), len(y))
    # The floor drifts over a long record, so the readings are brought to one level of it.
    level = float(np.median(floor))
    readings = block_medians((y - floor)[y == y]) + level

    def fit(name: str, excess: Floats) -> Cycle:
        runs = [Profile.of(excess[start:end]) for start, end in _without_pauses(spans[name])]
        return cycles.fitted_cycle(steps.get(name, named.UNKNOWN), runs, readings, level)

    fitted = {name: fit(name, y[:0]) for name in spans}
    for _ in range(_CYCLE_ROUNDS):
        excess = _shared(y, floor, on, fitted)[1]
        fitted = {name: fit(name, own) for name, own in zip(spans, excess, strict=True)}
    return fitted, _shared(y, floor, on, fitted)[0]


def _shared(y: Floats, floor: Floats, on: Floats, fitted: Mapping[str, Cycle]) -> Floats:
    """Returns (2, loads, N): the parts and the excess, over the level before and after a run.

    Only what exceeds both counts, so a load that outlasts the run is left out.
    """
    least = np.full((2, *on.shape), np.nan)
    for way in (slice(None), slice(None, None, -1)):
        table, out = cycles.new_rows(len(on)), np.empty_like(least)
        for row, cycle in zip(table, fitted.values(), strict=True):
            cycles.set_range(row, cycle)
        series = y[way].copy(), floor[way].copy(), on[:, way].copy()
        cycles.share(*series, table, cycles.order_of(table), out[0], out[1])
        out[0][np.isnan(out[1])] = np.nan  # The other way may know the level beside this run.
        np.fmin(least, out[..., way], out=least)
    lows = np.array([cycle.low for cycle in fitted.values()]).reshape(-1, 1)
    least[0] = np.where(np.isnan(least[0]), lows * on, least[0])
    return least


def _found_loads(
    edges: Floats, length: int, progress: Callable[[float], None]
) -> list[tuple[FoundLoad, _Spans]]:
    """Returns the loads among these edges, each with its runs. The largest energy comes first."""
    if not len(edges):
        progress(1.0)
        return []
    span, rounds = Span.of(edges, 0.0, length), _DISCOVERY_ROUNDS + _REFINING_ROUNDS
    until_the_end = table_of([Edge(length, 0.0, edges[-1, LEVEL], 0.0)])
    loads: list[FoundLoad] = []
    runs: list[Floats] = []
    for turn in range(rounds):
        loads, free = clustering.refitted(loads, runs, edges, span, length)
        loads = clustering.without_twins(loads, clustering.like_pairs(loads, turn), edges, span)
        if turn < _DISCOVERY_ROUNDS:
            loads = clustering.with_new_loads(loads, edges, free, span, length)
        else:
            least = clustering.LEAST_SHARE * span.power
            loads = [load for load in loads if load.mean_power >= least][: clustering.MOST_LOADS]
        tracked = clustering.filter_of(loads, span, edges)
        last = tracked.ahead(until_the_end)
        runs = [tracked.runs(place, last) for place in range(len(loads))]
        progress((turn + 1) / rounds)
    found = [
        (load, [(int(start), int(min(end, length))) for start, end in own[:, :2].tolist()])
        for load, own in zip(loads, runs, strict=True)
        if len(own) >= clustering.FEWEST_RUNS
    ]
    return sorted(found, key=lambda each: _energy(*each), reverse=True)


def _energy(load: FoundLoad, spans: _Spans) -> float:
    return load.signature.size * sum(end - start for start, end in spans)
