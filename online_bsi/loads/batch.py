"""`disaggregate`: the loads of a whole record."""

from collections.abc import Callable, Mapping
from itertools import count, pairwise

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..detection.whole_record import find_switches
from ..linalg import Floats, one_thread
from ..options import Options
from ..paper.record import FEWEST_SAMPLES
from ..segments import Segment
from . import catalogue, named
from .books import shares
from .edges import LEVEL, measure
from .results import OTHER, Disaggregation, Load, Run

_NEW_IN_EACH_ROUND = (3, 6, 12, 12, 0, 0)


def disaggregate(
    watts: ArrayLike,
    states: Mapping[str, ArrayLike] | None = None,
    *,
    n: int = 50,
    min_step: float = 0.0,
    progress: Callable[[float], None] | None = None,
) -> Disaggregation:
    """Split a meter's readings into the loads that `states` name, those found, and the rest.

    >>> from online_bsi.simulation import appliance
    >>> result = disaggregate(appliance(6000).y + 40)
    >>> list(result.parts), round(result.loads["load1"].size)
    (['load1', 'other'], 80)
    """
    options, y = Options.checked(n, "auto", False, True, min_step), checks.samples(watts, "watts")
    given = {
        name: named.changes_of(on) for name, on in named.checked_states(states, len(y)).items()
    }
    if (present := np.count_nonzero(~np.isnan(y))) < FEWEST_SAMPLES:
        raise ValueError(f"too few samples: watts has {present}, and {FEWEST_SAMPLES} are needed")
    with one_thread(), np.errstate(all="ignore"):
        toggles = _toggles(given, y)
        sizes = named.sizes_of(toggles)
        switches = find_switches(
            y, options, progress or (lambda done: None), sensitive=True
        ).switches
        edges = measure(y, 0, [0, *switches, len(y)], 2 * options.n)
        first_level = Segment.of(y[: int(edges[0, 0]) if len(edges) else None]).level
        base = float(edges[:, LEVEL].min(initial=first_level))
        edges = named.without_named(edges, toggles, sizes)
        found = _found(catalogue.Stretch(edges, 0, len(y), first_level, base))

    spans = {name: _spans(changes, len(y)) for name, changes in given.items()}
    sizes = {name: sizes.get(name, named.UNKNOWN) for name in given}
    names = (name for number in count(1) if (name := f"load{number}") not in given)
    for name, (load, times) in zip(names, found, strict=False):
        spans[name], sizes[name] = times, named.Size(load.signature.size, load.size_std)
    powers = {name: size.shown if name in given else size.value for name, size in sizes.items()}
    claims = np.zeros((len(spans), len(y)))
    for claim, name in zip(claims, spans, strict=True):
        for start, end in spans[name]:
            claim[start:end] = powers[name]
    parts = dict(zip([*spans, OTHER], shares(y, claims), strict=True))
    loads = {
        name: Load(
            power, sizes[name].std, name in given, float(np.nansum(parts[name])), power > 0, name
        )
        for name, power in powers.items()
    }
    runs = (Run(name, *span, powers[name]) for name in spans for span in spans[name])
    return Disaggregation(parts, loads, tuple(sorted(runs, key=lambda run: run.start)))


def _toggles(given: Mapping[str, list[tuple[int, bool]]], y: Floats) -> list[named.Toggle]:
    toggles: list[named.Toggle] = []
    switches = [(at, name, on) for name, changes in given.items() for at, on in changes[1:]]
    for at, name, on in sorted(switches):
        named.add_switch(toggles, at, name, on)
    return [named.measured(toggles, place, y, 0) for place in range(len(toggles))]


def _spans(changes: list[tuple[int, bool]], length: int) -> list[tuple[int, int]]:
    return [(start, end) for (start, on), (end, _) in pairwise([*changes, (length, False)]) if on]


def _found(stretch: catalogue.Stretch) -> list[tuple[catalogue.Found, list[tuple[int, int]]]]:
    """Each with its runs; the one that used most comes first."""
    loads: list[catalogue.Found] = []
    for most_new in _NEW_IN_EACH_ROUND:
        loads = catalogue.learned(loads, stretch, most_new)
    found = [
        (load, [(int(start), int(min(end, stretch.end))) for start, end in path.times.tolist()])
        for load, path in zip(loads, catalogue.paths(loads, stretch), strict=True)
        if len(path.times) > 1
    ]
    return sorted(found, key=lambda each: each[0].signature.size * sum(a - b for a, b in each[1]))
