"""Fits a record in the pole form, by improving one group of unknowns at a time.

The beam finds the path, Fisher scoring the parameters, and the paper's EM the taps. Other ways to
put the levels into classes are proposed, and kept if they raise the evidence.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...filtering.beam import decode
from ...filtering.likelihood import log_likelihoods
from ...filtering.model import CLASS, LONGEST_SPIKE, SETTLED, SPIKE
from ...filtering.series import Series
from ...linalg import Ints
from ...paper.record import Record
from ...signals import gross_spikes
from . import classes
from .objective import Candidate, Problem
from .parameters import AT, Hyperparameters, Setting
from .scoring import maximise
from .starts import grid_starts
from .taps import with_fitted_taps

MOST_COLUMNS = 64  # of a basis; the filter's cost goes as their square
_FEWEST_TO_RECUR = 4  # levels
_EXCERPT = 6000  # A long record is searched on this many samples...
_EXCERPT_SWITCHES = 40  # ...or on enough for this many switches.
_LONGEST_REFINED = 200_000  # samples; a longer record keeps its excerpt's parameters


class Effort(NamedTuple):
    """How far a cold search goes."""

    starts: int
    race_iter: int  # the steps of Fisher scoring from each start
    max_iter: int  # of each later run
    rounds: int  # of each alternation
    live: bool


# These are for a whole record, for a stream's refit, and to see whether the form has a chance.
THOROUGH = Effort(starts=3, race_iter=4, max_iter=20, rounds=2, live=False)
ROUTINE = Effort(starts=2, race_iter=2, max_iter=4, rounds=1, live=True)
PROBE = Effort(starts=1, race_iter=2, max_iter=1, rounds=0, live=True)


def has_baseline_column(record: Record) -> bool:
    """True if the input is a basis that cannot hold the output's baseline itself."""
    return not record.at_rest and record.subspace.ones is None


def problem_of(record: Record, live: bool, plain: bool) -> Problem:
    series, length = Series.of(record, has_baseline_column(record)), len(record.y)
    dwell = length / (len(record.subspace.starts) or record.subspace.band.size)
    setting = Setting(record.subspace.n, dwell, record.rounding_variance, plain)
    # A stream's next refit goes on from this one, so it can stop sooner.
    return Problem(series, setting, max(1.5, length / 250) if live else 0.1, live)


def cold(record: Record, effort: Effort, plain: bool) -> Candidate:
    problem = problem_of(record, effort.live, plain)
    rare = SPIKE * (gross_spikes(record.filled, record.resolution, LONGEST_SPIKE) & ~record.missing)
    if record.subspace.stepwise and not record.at_rest and 0 not in record.breaks:
        rare[0] |= SETTLED  # The beam takes this back, if the samples show otherwise.
    start, end = _excerpt(problem.series)
    if end - start == len(record.y):
        return _searched(problem, rare, effort)
    part = replace(problem, series=problem.series.part(start, end))
    best = _searched(part, rare[start:end], effort)
    path = decode(best.model, best.path_prior, problem.series)[0]
    if len(path) <= _LONGEST_REFINED:
        return maximise(replace(problem, tolerance=1.0), best.hyper, path, max_iter=4)
    whole = replace(best, problem=problem, path=path)
    return replace(whole, log_likelihood=log_likelihoods(whole.filter()).item())


def with_slow_lag(plain: Candidate) -> Candidate:
    """Fits the full model from a stream's plain fit, with half of the gain in the slow lag."""
    setting, values = plain.problem.setting._replace(plain=False), plain.hyper.values.copy()
    values[AT.lag_share] = 0.5
    values[AT.level_spread] += math.log(2)  # The section then needs steps twice as large.
    problem = replace(plain.problem, setting=setting, previous=None)
    start = Hyperparameters(values, plain.hyper.classes)
    best = _with_best_path(maximise(problem, start, plain.path, ROUTINE.max_iter), ROUTINE)
    return with_fitted_taps(_with_best_classes(best, ROUTINE))


def warm(problem: Problem, hyper: Hyperparameters, path: Ints) -> Candidate:
    best = maximise(replace(problem, previous=hyper.values), hyper, path, ROUTINE.max_iter)
    if best.n_iter > 2:  # The parameters have moved, so the path may too.
        best = _with_best_path(best, ROUTINE)
    return with_fitted_taps(_with_best_classes(best, ROUTINE))


def _searched(problem: Problem, rare: Ints, effort: Effort) -> Candidate:
    """Starts from the `rare` moves, with levels that do not recur and with two classes by turns."""
    path, levels = problem.series.marks | rare, len(problem.series.starts)
    paths = {min(levels, 1): path}
    if levels >= _FEWEST_TO_RECUR and effort.rounds:
        by_turns = {2: classes.relabelled(path, np.arange(levels) % 2)}
        # A stream has time for one race. The classes can merge afterwards.
        paths = by_turns if effort.live else paths | by_turns
    best = _best(*(_raced(problem, path, count, effort) for count, path in paths.items()))
    for _ in range(effort.rounds):
        best = _with_best_classes(best, effort)
    for round_ in range(effort.rounds):
        if round_:
            best = maximise(problem, best.hyper, best.path, ROUTINE.max_iter)
        best = with_fitted_taps(best)
    return best


def _best(*candidates: Candidate) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.evidence)


def _raced(problem: Problem, path: Ints, count: int, effort: Effort) -> Candidate:
    """Takes a few steps from each start, and continues with the best."""
    starts = grid_starts(problem, path, count, effort.starts)
    best = _best(*(maximise(problem, start, path, effort.race_iter) for start in starts))
    if not best.converged:
        best = maximise(problem, best.hyper, path, effort.max_iter)
    return _with_best_path(best, effort)


def _with_best_path(best: Candidate, effort: Effort) -> Candidate:
    """Alternates between the best path for the parameters, and the best parameters for the path."""
    for _ in range(effort.rounds):
        path = decode(best.model, best.path_prior, best.problem.series)[0]
        if np.array_equal(path, best.path):
            break
        best = maximise(best.problem, best.hyper, path, effort.max_iter // 2)
    return best


def _with_best_classes(best: Candidate, effort: Effort) -> Candidate:
    """Fits the most promising other grouping of the levels, and keeps it if it is better."""
    problem = best.problem
    if len(problem.series.starts) < _FEWEST_TO_RECUR:
        return best
    smoothed = best.smoothed
    moves = best.path[smoothed.starts] & CLASS
    levels, present = smoothed.levels[moves > 0, 0], moves[moves > 0] - 1

    def promise(likelihood: float, path: Ints, count: int) -> float:
        """Approximates the evidence before fitting. A class's own parameter costs about 2 nats."""
        return likelihood - classes.path_prior_of(path, problem.series.marks, count)[1] - 2 * count

    # Fitting can gain a few nats, so a grouping that is only that far behind is still tried.
    bar, chosen = promise(best.log_likelihood, best.path, best.hyper.classes) - 5.0, None
    for kinds in classes.other_groupings(levels, present):
        count = int(kinds.max()) + 1
        path, hyper = classes.relabelled(best.path, kinds), best.hyper.with_classes(count)
        rows = np.tile(hyper.values, (4, 1))
        rows[:, AT.class_spread :] = [[-4.0], [-2.7], [-1.5], [0.0]]  # from tight classes to loose
        rows[:, AT.level_spread] = math.log(levels.std() + 1e-6)
        likelihoods = log_likelihoods(problem.filter(hyper, path, rows))
        if (promised := promise(likelihoods.max(), path, count)) > bar:
            bar, chosen = promised, (replace(hyper, values=rows[likelihoods.argmax()]), path)
    if chosen is None:
        return best
    return _best(best, _with_best_path(maximise(problem, *chosen, effort.max_iter), effort))


def _excerpt(series: Series) -> tuple[int, int]:
    """Returns the part with the most switches, or all of a series that is under twice as long."""
    switches, seen, length = series.starts, np.cumsum(~np.isnan(series.y)), _EXCERPT
    if len(switches) > 1:
        length = max(length, _EXCERPT_SWITCHES * int(np.median(np.diff(switches))))
    if 2 * length >= len(series.y):
        return 0, len(series.y)
    starts = np.arange(0, len(series.y) - length, length // 4)
    counts = np.searchsorted(switches, starts + length) - np.searchsorted(switches, starts)
    start = int(starts[((counts + 1) * (seen[starts + length] - seen[starts])).argmax()])
    return start, start + length
