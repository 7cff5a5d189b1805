"""Fits a record in the pole form: along which path, and with how many classes of level."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..inference.record import Record, Units
from ..inference.screening import Screen
from ..inference.subspaces import Columns, Steps
from ..linalg import Floats, Ints
from ..statespace.beam import decode
from ..statespace.levels import by_sample
from ..statespace.model import CLASS, LONGEST_SPIKE, RESTART, SPIKE, Chain
from ..statespace.smoother import Series
from . import classes, taps
from .fit import PoleFit
from .likelihood import log_likelihoods
from .parameters import SCALE, SPREADS, Hyperparameters, Setting
from .scoring import Candidate, Problem, climb
from .starts import grid_starts

MOST_COLUMNS = 64  # of a basis; the filter's cost goes as their square
SHORT_RECORD = 1000  # samples
_ROUTINE_SAMPLES, _ROUTINE_TOLERANCE = 250, 1.5  # a refit stops at one nat for so many; or nats
_EXCERPT, _EXCERPT_SWITCHES, _LONGEST_REFINED = 6000, 40, 200_000  # samples, but for the second
_STARTS = 3
_FEWEST_TO_RECUR = 4  # levels
_SPREADS_TRIED = np.array([-4.0, -2.7, -1.5, 0.0])
_CLASS_COST = 2.0  # nats, roughly, for one more spread
_WORTH_A_CLIMB = 5.0  # nats behind


class Review(NamedTuple):
    """What a warm fit tries, beyond a climb."""

    classes: bool
    taps: bool


def has_baseline_column(record: Record) -> bool:
    """Is the input a basis that cannot hold the output's baseline itself?"""
    return not record.at_rest and record.subspace.ones is None


def series_of(record: Record, units: Units) -> Series:
    y, marks, subspace = (
        units.standardised(record.y),
        np.zeros(len(record.y), np.int64),
        record.subspace,
    )
    marks[list(record.joints)] = RESTART
    marks[0] |= RESTART * (not record.at_rest)
    if isinstance(subspace, Steps):
        marks[subspace.edges[:-1].clip(0)] |= 1
        return Series(y, marks)
    assert isinstance(subspace, Columns)
    columns = subspace.matrix[:, subspace.hidden :]
    baseline = np.ones((len(columns), int(has_baseline_column(record))))
    return Series(y, marks, np.hstack((columns, baseline)))


class PoleFitter:
    """Fits of one record."""

    def __init__(self, record: Record, units: Units, screen: Screen) -> None:
        self.record, self.units, self.screen = record, units, screen
        series = series_of(record, units)
        self.levels = int(np.count_nonzero(series.marks & CLASS))
        dwell = len(series.y) / (self.levels or record.subspace.band.size)
        self.problem = Problem(series, Setting(record.subspace.n, dwell, screen.least_variance))
        tolerance = max(_ROUTINE_TOLERANCE, len(series.y) / _ROUTINE_SAMPLES)
        self.routine = replace(self.problem, tolerance=tolerance, routine=True)

    @cached_property
    def _spikes(self) -> Ints:
        """The moves that every search starts with, beside the marks."""
        return SPIKE * self.screen.gross_spikes(LONGEST_SPIKE)

    def cold(self) -> PoleFit:
        return _without_hum(self._cold, self.problem)

    def _cold(self, problem: Problem) -> PoleFit:
        """A long record's search is made on an excerpt, and only refined on the whole."""
        spikes = self._spikes
        if (part := _excerpt(problem.series)) is None:
            return self._fit(_searched(problem, spikes))
        best = _searched(replace(problem, series=problem.series.part(part)), spikes[part])
        path = decode(best.model, best.chain, problem.series)[0]
        if len(path) <= _LONGEST_REFINED:
            return self._fit(climb(replace(problem, tolerance=1.0), best.hyper, path, max_iter=4))
        whole = replace(best, problem=problem, path=path)
        return self._fit(replace(whole, log_likelihood=log_likelihoods(whole.bank()).item()))

    def glimpse(self) -> PoleFit:
        """A few steps from the best start alone."""
        problem = self.routine
        path = problem.series.marks | self._spikes
        start = grid_starts(problem, path, min(self.levels, 1), 1)[0]
        return self._fit(climb(problem, start, path, max_iter=3))

    def warm(self, hyper: Hyperparameters, chain: Chain, known: Ints, review: Review) -> PoleFit:
        """The path begins with `known`."""
        problem = replace(self.routine, previous=hyper.values)
        path = decode(hyper.model(problem.setting), chain, problem.series, known)[0]
        best = climb(problem, hyper, path, max_iter=4)
        if best.n_iter > 2 or (review.taps and best.n_iter > 1):
            best = _settled(best, rounds=1, max_iter=2)
        if review.classes and self.levels >= _FEWEST_TO_RECUR:
            best = _regrouped(best, 4)
        if review.taps or len(best.hyper.taps.values) > 1:
            best = _shaped(best, rounds=1)
        return self._fit(best)

    def quick(self, turn: int) -> PoleFit:
        """One race, of as many starts as a stream can afford. The `turn` sets the classes."""
        return _without_hum(partial(self._quick, turn), self.routine)

    def _quick(self, turn: int, problem: Problem) -> PoleFit:
        count = min(self.levels, 1)
        path = problem.series.marks | self._spikes
        if self.levels >= _FEWEST_TO_RECUR and turn % 4:
            path, count = classes.relabelled(path, classes.alternating(self.levels)), 2
        short = len(path) < SHORT_RECORD
        starts = grid_starts(problem, path, count, _STARTS if short else 2)
        runs = [climb(problem, start, path, 3, heat=True) for start in starts]
        best = max(runs, key=lambda run: run.evidence)
        best = _settled(climb(problem, best.hyper, path, 4), rounds=1, max_iter=2)
        regroups = short and self.levels >= _FEWEST_TO_RECUR
        return self._fit(_regrouped(best, 3) if regroups else best)

    def _fit(self, candidate: Candidate) -> PoleFit:
        return PoleFit(self.record, self.units, candidate)


def _without_hum(search: Callable[[Problem], PoleFit], problem: Problem) -> PoleFit:
    if not (fit := search(problem)).hums:
        return fit
    return min(fit, search(replace(problem, may_ring=False)), key=lambda each: each.misfit)


def _excerpt(series: Series) -> slice | None:
    """The part with the most switches, if the record is over twice as long as that need be."""
    switches, seen = np.flatnonzero(series.marks & CLASS), np.cumsum(~np.isnan(series.y))
    length = _EXCERPT
    if len(switches) > 1:
        length = max(length, _EXCERPT_SWITCHES * int(np.median(np.diff(switches))))
    if 2 * length >= len(series.y):
        return None
    starts = np.arange(0, len(series.y) - length, length // 4)
    counts = np.searchsorted(switches, starts + length) - np.searchsorted(switches, starts)
    start = int(starts[((counts + 1) * (seen[starts + length] - seen[starts])).argmax()])
    return slice(start, start + length)


def _searched(problem: Problem, spikes: Ints) -> Candidate:
    """With levels that do not recur, and with two classes by turns; then with any others."""
    path = problem.series.marks | spikes
    levels = int(np.count_nonzero(path & CLASS))
    best = _race(problem, path, min(levels, 1), [])
    if levels >= _FEWEST_TO_RECUR:
        path = classes.relabelled(path, classes.alternating(levels))
        two = _race(problem, path, 2, [best.hyper.with_classes(2)])
        best = _regrouped(_regrouped(_better(best, two), rounds=2), rounds=2)
    return _shaped(best, rounds=3)


def _better(one: Candidate, other: Candidate) -> Candidate:
    return other if other.evidence > one.evidence else one


def _race(problem: Problem, path: Ints, count: int, starts: list[Hyperparameters]) -> Candidate:
    starts = grid_starts(problem, path, count, _STARTS) + starts
    runs = [climb(problem, start, path, 4) for start in starts]
    for survivors, max_iter in ((2, 10), (1, 20)):
        runs = sorted(runs, key=lambda run: -run.evidence)[:survivors]
        runs = [run if run.converged else climb(problem, run.hyper, path, max_iter) for run in runs]
    return _settled(runs[0])


def _settled(candidate: Candidate, rounds: int = 2, max_iter: int = 10) -> Candidate:
    """By turns, the best path for the hyperparameters, and the best of those for the path."""
    for _ in range(rounds):
        path = decode(candidate.model, candidate.chain, candidate.problem.series)[0]
        if np.array_equal(path, candidate.path):
            break
        candidate = climb(candidate.problem, candidate.hyper, path, max_iter)
    return candidate


def _regrouped(best: Candidate, max_iter: int = 10, rounds: int = 1) -> Candidate:
    """Try the most promising other way to put the levels into classes."""
    problem, smoothed = best.problem, best.bank().smoothed()
    levels = smoothed.levels[best.path[smoothed.starts] & CLASS > 0, 0]
    present = (best.path[best.path & CLASS > 0] & CLASS) - 1

    def promise(likelihood: float, path: Ints, count: int) -> float:
        return (
            likelihood
            - classes.chain_of(path, problem.series.marks, count)[1]
            - _CLASS_COST * count
        )

    trials, tried = [], {classes.partition(present, best.hyper.classes)}
    for kinds in classes.guesses(levels):
        count = int(kinds.max()) + 1
        if (partition := classes.partition(kinds, count)) in tried:
            continue
        tried.add(partition)
        path, hyper = classes.relabelled(best.path, kinds), best.hyper.with_classes(count)
        rows = np.tile(hyper.values, (len(_SPREADS_TRIED), 1))
        rows[:, SPREADS:], rows[:, SCALE] = _SPREADS_TRIED[:, None], math.log(levels.std() + 1e-6)
        found = log_likelihoods(problem.bank(hyper, path, rows))
        hyper = replace(hyper, values=rows[found.argmax()])
        trials.append((promise(found.max(), path, count), hyper, path))
    bar = promise(best.log_likelihood, best.path, best.hyper.classes) - _WORTH_A_CLIMB
    trials = [trial for trial in trials if trial[0] > bar]
    if not trials:
        return best
    _, hyper, path = max(trials, key=lambda trial: trial[0])
    return _better(best, _settled(climb(problem, hyper, path, max_iter), rounds, max_iter))


def _shaped(best: Candidate, rounds: int) -> Candidate:
    """By turns, the kernel's EM for the taps and Fisher scoring for the rest."""
    for _ in range(rounds):
        before, best = best, taps.refitted(best, _input_of(best))
        if best.evidence < before.evidence + 1:
            break
        best = climb(best.problem, best.hyper, best.path, 4)
    return best


def _input_of(candidate: Candidate) -> Floats:
    series, bank = candidate.problem.series, candidate.bank()
    if candidate.hyper.classes:
        return by_sample(bank.smoothed(), len(series.y))
    return series.basis_for(1) @ bank.coefficients()[-1, :, 0]
