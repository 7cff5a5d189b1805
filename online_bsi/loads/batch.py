"""Disaggregates a whole record at once."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count, pairwise

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..detection.whole_record import find_switches
from ..linalg import Floats, one_thread
from ..options import Options
from ..paper.record import FEWEST_SAMPLES
from ..segments import Segment
from . import arguments, clustering, named
from .edges import TIME, EdgeSeries, measure_edges
from .floor import floor_of_record
from .metered import Tally
from .parts import split_reading
from .results import OTHER, Disaggregation, Load, Run

_DISCOVERY_ROUNDS = 4  # of EM. Loads that are dropped make way for others in the next round.
_NEW_IN_A_ROUND = 12  # loads: half of the most that are kept
_REFINING_ROUNDS = 2  # with no new loads, so that the last ones are fitted and checked too

_Spans = list[tuple[int, int]]  # the start and the end of each run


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

    >>> from online_bsi.simulation import appliance
    >>> result = disaggregate(appliance(6000).y + 40)
    >>> list(result.parts), round(result.loads["load1"].size)
    (['load1', 'other'], 80)
    """
    options, y = Options.checked(n, "auto", False, True, min_step), checks.samples(watts, "watts")
    given_states = arguments.checked_series(states, "state", len(y))
    given_meters = arguments.checked_series(meters, "meter", len(y))
    arguments.check_names(given_states, given_meters, ())
    given = {
        name: [(at, bool(on)) for at, on in arguments.changes_of(series)]
        for name, series in given_states.items()
    }
    metered = {name: arguments.held(series) + 0 * y for name, series in given_meters.items()}
    y = y - sum(metered.values())
    if (present := np.count_nonzero(~np.isnan(y))) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: watts has {present}, and {FEWEST_SAMPLES} are needed")
    with one_thread(), np.errstate(all="ignore"):
        toggles = _toggles(given, y)
        sizes = named.sizes_of(toggles)
        series = _detected_edges(y, options, progress or (lambda done: None))
        unexplained = named.subtract_named(series.edges, toggles, sizes)
        found = _found_loads(replace(series, edges=unexplained))

    spans = {name: _spans(changes, len(y)) for name, changes in given.items()}
    sizes = {name: sizes.get(name, named.UNKNOWN) for name in given}
    names = (name for number in count(1) if (name := f"load{number}") not in given | metered)
    kinds = {}
    for name, (load, times) in zip(names, found, strict=False):
        spans[name], sizes[name] = times, named.Size(load.signature.size, load.size_std)
        kinds[name] = load.kind
    powers = {name: size.shown if name in given else size.value for name, size in sizes.items()}
    drawn = np.zeros((len(spans), len(y)))
    for row, name in zip(drawn, spans, strict=True):
        for start, end in spans[name]:
            row[start:end] = powers[name]
    parts = dict(zip([*spans, OTHER], split_reading(y, drawn), strict=True))
    loads = {name: _metered_load(name, part) for name, part in metered.items()}
    for name, power in powers.items():
        total, last_ran = (
            float(np.nansum(parts[name])),
            spans[name][-1][1] - 1 if spans[name] else None,
        )
        std = sizes[name].std
        loads[name] = Load(
            power, std, name in given, total, power > 0, name, kinds.get(name), last_ran
        )
    always_on = np.minimum(floor_of_record(y), parts[OTHER]).clip(0)
    runs = (Run(name, *span, powers[name]) for name in spans for span in spans[name])
    in_order = tuple(sorted(runs, key=lambda run: run.start))
    return Disaggregation(metered | parts, loads, in_order, always_on)


def _metered_load(name: str, part: Floats) -> Load:
    tally = Tally()
    tally.add(part[~np.isnan(part)])
    return Load(tally.size, 0.0, True, tally.total, True, name, metered=True)


def _detected_edges(y: Floats, options: Options, progress: Callable[[float], None]) -> EdgeSeries:
    switches = find_switches(y, options, progress, sensitive=True).switches
    edges = measure_edges(y, 0, [0, *switches, len(y)], 2 * options.n)
    first_edge = int(edges[0, TIME]) if len(edges) else len(y)
    return EdgeSeries.of(edges, 0, len(y), Segment.of(y[:first_edge]).level)


def _toggles(given: Mapping[str, list[tuple[int, bool]]], y: Floats) -> list[named.Toggle]:
    """Returns the named loads' switches, each with the meter's step across it."""
    toggles: list[named.Toggle] = []
    switches = [(at, name, on) for name, changes in given.items() for at, on in changes[1:]]
    for at, name, on in sorted(switches):
        named.add_switch(toggles, at, name, on)
    return [named.with_steps(toggles, place, y, 0) for place in range(len(toggles))]


def _spans(changes: list[tuple[int, bool]], length: int) -> _Spans:
    """Returns a named load's runs, from the changes of its state."""
    return [(start, end) for (start, on), (end, _) in pairwise([*changes, (length, False)]) if on]


def _found_loads(series: EdgeSeries) -> list[tuple[clustering.FoundLoad, _Spans]]:
    """Returns the loads among these edges, each with its runs. The largest energy comes first."""
    loads: list[clustering.FoundLoad] = []
    for most_new in [_NEW_IN_A_ROUND] * _DISCOVERY_ROUNDS + [0] * _REFINING_ROUNDS:
        loads = clustering.relearn(loads, series, most_new)
    found = [
        (load, [(int(start), int(min(end, series.end))) for start, end in path.times.tolist()])
        for load, path in zip(loads, clustering.assign_edges(loads, series), strict=True)
        if len(path.times) >= clustering.FEWEST_RUNS
    ]
    return sorted(found, key=lambda each: _energy(*each), reverse=True)


def _energy(load: clustering.FoundLoad, spans: _Spans) -> float:
    return load.signature.size * sum(end - start for start, end in spans)
