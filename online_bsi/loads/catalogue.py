"""Follows, in a stream, the loads that nobody named: finds them, and tells which are on."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..linalg import Floats, one_thread
from . import clustering, named
from .clustering import FoundLoad
from .edges import TIME, Edge, EdgeFinder, Span, table_of
from .pairing import LoadFilter

_REMEMBERED_EDGES = 2000  # about five days of a home at a row every 8 s; they bound a round's time
_RELEARNING_SHARE = 12  # The loads are learned again once one in so many of those edges is new.
_DECODING_INTERVAL = 32  # samples; with no new edge, a run may still turn out to have ended
# A load counts as on from this probability. It is under a half, since the clutter model takes no
# account of a rise whose fall is still to come.
_LIKELY_ON = 0.25
_FULL_SHARE = 0.04  # of the energy above the base, for a load to join a full set of active ones
_DISPLACING_FACTOR = 4.0  # times the energy of the least load, for another to take its place

Explain = Callable[[list[Edge]], list[Edge]]
"""Returns the edges that the named loads leave."""


@dataclass
class Catalogue:
    """A load with no id is a candidate: it is tracked like the others, but is not published."""

    finder: EdgeFinder
    loads: list[FoundLoad] = field(default_factory=list)
    edges: Floats = field(default_factory=lambda: table_of([]))  # the latest that are final
    span: Span | None = None  # as of the last round
    rounds: int = 0
    unlearned: int = 0  # edges since the last round
    decoded_at: int = 0
    on: list[int] = field(default_factory=list)  # the places of the loads that are on

    def __post_init__(self) -> None:
        self._filter: LoadFilter | None = None  # It follows from the fields, so it is not stored.

    def carried_over(self, shift: int, min_step: float) -> "Catalogue":
        """Returns the loads, for a stream whose indices are `shift` more than this one's."""
        loads, edges = [load.shifted(shift) for load in self.loads], self.edges.copy()
        edges[:, TIME] += shift
        span = self.span and self.span._replace(begin=self.span.begin + shift)
        return Catalogue(EdgeFinder(min_step), loads, edges, span, self.rounds, self.unlearned)

    def add(self, index: int, value: float, explain: Explain, protected: Collection[str]) -> bool:
        """Takes a reading that is not missing. True if `on` was worked out again.

        The `protected` ids are never merged into another.
        """
        finder, now = self.finder, index + 1
        has_news = finder.add(index, value)
        if self.span is None:
            self.span = Span(float(index), value, 0.0, 1 / _REMEMBERED_EDGES)
        # An edge waits for a named load's state, which may lag.
        while finder.edges and finder.edges[0].time + named.EDGE_REACH < index:
            self._remember(table_of(explain([finder.edges.pop(0)])))
            has_news = True
        if self.unlearned > len(self.edges) // _RELEARNING_SHARE:
            with one_thread(), np.errstate(all="ignore"):
                self._relearn(now, explain, protected)
        if not has_news and now < self.decoded_at + _DECODING_INTERVAL:
            return False
        self.decoded_at, self.on = now, self._likely_on(now, value, explain) if self.loads else []
        return True

    def _likely_on(self, now: int, value: float, explain: Explain) -> list[int]:
        """Takes the likeliest loads first, while the reading has room, so one edge starts one."""
        assert self.span is not None
        probabilities = LoadFilter.on_probabilities(self._hypotheses(now, explain)).tolist()
        likely = [place for place, each in enumerate(probabilities) if each > _LIKELY_ON]
        on, room = [], value - self.span.base
        for place in sorted(likely, key=probabilities.__getitem__, reverse=True):
            size = self.loads[place].signature.size
            if room > size / 2:
                on.append(place)
                room -= size
        return on

    @property
    def _tracked(self) -> LoadFilter:
        if self._filter is None:
            assert self.span is not None
            self._filter = clustering.filter_of(self.loads, self.span, self.edges)
        return self._filter

    def _remember(self, edges: Floats) -> None:
        self._tracked.add(edges)
        self.edges, self.unlearned = np.vstack((self.edges, edges)), self.unlearned + len(edges)

    def _hypotheses(self, now: int, explain: Explain) -> Floats:
        """Returns the filter's, after the edges that are not yet final and the time since."""
        finder = self.finder
        edges = explain([*finder.edges, *finder.tentative])
        if not edges or edges[-1].time + _DECODING_INTERVAL < now:
            edges.append(Edge(now, 0.0, finder.level, 0.0))
        return self._tracked.ahead(table_of(edges))

    def _relearn(self, now: int, explain: Explain, protected: Collection[str]) -> None:
        """Does one round of EM on the remembered edges, and forgets the oldest."""
        assert self.span is not None
        edges, hypotheses = self.edges, self._hypotheses(now, explain)
        runs = [self._tracked.runs(place, hypotheses) for place in range(len(self.loads))]
        for own in runs:
            own[:, 2:][own[:, 2:] >= len(edges)] = -1  # These edges are not final.
        span = Span.of(edges, self.span.begin, now)
        loads, free = clustering.refitted(self.loads, runs, edges, span, now, protected)
        pairs = clustering.like_pairs(loads, self.rounds)
        loads = clustering.without_twins(loads, pairs, edges, span, protected)
        self.loads = clustering.with_new_loads(loads, edges, free, span, now)
        if len(edges) > _REMEMBERED_EDGES:
            span = span._replace(begin=edges.item(-_REMEMBERED_EDGES - 1, TIME))
        self.edges, self.span = edges[-_REMEMBERED_EDGES:].copy(), span
        self.rounds, self.unlearned, self._filter = self.rounds + 1, 0, None

    def publish(self, new_id: Callable[[], str], protected: Collection[str]) -> None:
        """Gives an id to a candidate that is on again, if it is large enough and is no twin.

        In a full catalogue, the least load that is not `protected` loses its own.
        """
        assert self.span is not None
        for place in self.on:
            if not (load := self.loads[place]).id and load.mean_power >= self._entry(protected):
                break
        else:
            return
        published = [each for each in self.loads if each.id]
        pairs = clustering.nearest_pairs(load, published) if len(self.edges) else []
        with one_thread(), np.errstate(all="ignore"):
            loads = clustering.without_twins(self.loads, pairs, self.edges, self.span)
        if len(loads) < len(self.loads):
            self.loads, self.on, self._filter = loads, [], None
            self.decoded_at -= _DECODING_INTERVAL
            return
        if len(published) >= clustering.MOST_LOADS and (least := self._least(protected)):
            self.loads[self.loads.index(least)] = replace(least, id="")
        self.loads[place] = replace(load, id=new_id())

    def _least(self, protected: Collection[str]) -> FoundLoad | None:
        others = (each for each in self.loads if each.id and each.id not in protected)
        return min(others, key=lambda each: each.mean_power, default=None)

    def _entry(self, protected: Collection[str]) -> float:
        """Returns the mean power that a candidate needs. It rises as the catalogue fills."""
        assert self.span is not None
        powers = [each.mean_power for each in self.loads if each.id]
        active = sum(power >= clustering.LEAST_SHARE * self.span.power for power in powers)
        share = max(clustering.LEAST_SHARE, _FULL_SHARE * active / clustering.MOST_LOADS)
        needed = share * self.span.power
        if len(powers) < clustering.MOST_LOADS:
            return needed
        least = self._least(protected)
        return max(needed, _DISPLACING_FACTOR * least.mean_power) if least else math.inf

    def runs(
        self, now: int, explain: Explain, since: Callable[[str], float]
    ) -> Iterator[tuple[FoundLoad, float, float]]:
        """Yields the start and the end of each published load's runs, from `since(id)` on."""
        hypotheses = self._hypotheses(now, explain)
        for place, load in enumerate(self.loads):
            if load.id:
                for start, end, _, _ in self._tracked.runs(
                    place, hypotheses, since(load.id)
                ).tolist():
                    yield load, start, end
