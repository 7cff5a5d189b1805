"""The compiled filter and smoother against their dense twin, and the pole form's invariants."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import betaln

from online_bsi.filtering.beam import decode
from online_bsi.filtering.cached_path import CachedPath
from online_bsi.filtering.cholesky import solve_in_place
from online_bsi.filtering.model import CLASS, JUMP, NOVEL, RESTART, SETTLED, SPIKE, Noise, PathPrior
from online_bsi.filtering.packing import Models
from online_bsi.filtering.response import respond
from online_bsi.filtering.series import Series
from online_bsi.filtering.smoother import PathFilter
from online_bsi.learning.poles.classes import path_prior_of
from online_bsi.learning.poles.objective import Penalty, Problem
from online_bsi.learning.poles.parameters import AT, Hyperparameters, Setting, Taps
from online_bsi.learning.poles.scoring import maximise

from .twin import Twin

N, SETTING = 90, Setting(n=20, dwell=15.0, rounding=1e-5)
SEEDS = range(8)


def draw(seed):
    """Hyperparameters, and a series from them with a path that has every kind of move."""
    rng, classes = np.random.default_rng(seed), 1 + seed % 3
    taps = rng.dirichlet(np.ones(1 + seed % 4))
    hyper = replace(Hyperparameters.at_prior_mean(classes), taps=Taps(taps))
    hyper.values[:] += 0.4 * rng.normal(size=len(hyper.values))
    hyper.values[[AT.time, AT.direct, AT.delay]] = rng.uniform(0, [2.5, 0.3, 4])
    path, starts = np.zeros(N, np.int64), [0, 11, 13, 14, 30, 47, 60, 75]
    path[starts] = rng.integers(1, classes + 1, len(starts))
    path[[0, 60]] |= RESTART * (seed % 2)
    path[[0, 60]] |= SETTLED * (seed % 4 == 3)
    path[[30, 47, 20, 40]] |= NOVEL, NOVEL, SPIKE, JUMP
    y = respond(hyper.model(SETTING), np.repeat(rng.normal(size=8), np.diff([*starts, N])))
    y += rng.normal(0, 0.03, N) + 5 * (np.arange(N) == 20) + 3 * (np.arange(N) >= 40)
    y[[5, 50, 51, 52]] = np.nan
    return hyper, Series(y, (path & CLASS > 0) | (path & RESTART)), path


@pytest.mark.parametrize("seed", SEEDS)
def test_the_filter_and_the_smoother_agree_with_the_twin(seed):
    hyper, series, path = draw(seed)
    model = hyper.model(SETTING)
    twin, filter_ = Twin(model, series.y, path), PathFilter.of(model, series, path)
    assert_allclose(np.transpose(filter_.innovations()), twin.errors, rtol=1e-6, atol=2e-6)
    smoothed = filter_.smoothed(variances_from=0)
    assert_allclose(smoothed.levels[:, 0], twin.mean[twin.copies], atol=1e-6)
    assert_allclose(smoothed.variances, twin.P.diagonal()[twin.copies], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_levels_are_the_same_without_their_variances(seed):
    hyper, series, path = draw(seed)
    filter_ = PathFilter.of(hyper.model(SETTING), series, path)
    assert_allclose(filter_.smoothed().levels, filter_.smoothed(variances_from=0).levels)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_beam_that_takes_up_a_known_path_is_the_twin_along_all_of_it(seed):
    hyper, series, given = draw(seed)
    model, classes = hyper.model(SETTING), hyper.classes
    prior = PathPrior(0.05, np.full((classes, classes), -np.log(classes)), switch_cost=np.inf)
    path, beam = decode(model, prior, series, given[:55], first=1000)
    assert np.array_equal(path[:55], given[:55])
    twin, belief = Twin(model, series.y, path), beam.belief
    assert belief[-1, 5 + classes] == pytest.approx(twin.mean[twin.levels[-1][0]], abs=1e-6)
    assert beam.latest_move == 1075


def test_a_cached_path_follows_a_sliding_window_unless_a_mark_has_changed():
    marks, path = np.zeros(260, np.int64), np.zeros(260, np.int64)
    marks[[0, 40, 90, 150, 230]], path[[0, 40, 90, 150]] = 1, [1, 2, 1 | NOVEL, 2]
    path[70] = SPIKE
    cached, later = CachedPath.of(path[:200], marks[:200], 0), marks[60:].copy()
    later[0] = 1 | RESTART
    assert cached.start_for(later, 60).tolist() == [2 | RESTART, *path[61:150]]
    later[45] = 1
    assert not len(cached.start_for(later, 60))


def test_a_packed_model_unpacks_field_for_field():
    model = draw(1)[0].model(SETTING)
    model = model._replace(noise=Noise(*np.arange(1.0, len(Noise._fields) + 1)))
    back = Models.of(model)[0]
    assert (back.poles, back.noise, back.levels[:-1]) == (
        model.poles,
        model.noise,
        model.levels[:-1],
    )


def test_the_kernels_solver_agrees_with_lapack():
    rng = np.random.default_rng(0)
    root, x = rng.normal(size=(12, 20)), rng.normal(size=12)
    expected = np.linalg.solve(root @ root.T, x)
    solve_in_place.py_func(root @ root.T, x)
    assert_allclose(x, expected)


def test_a_paths_cost_is_the_dirichlet_multinomials():
    kinds, path = [0, 1, 0, 1, 1, 0], np.zeros(60, np.int64)
    path[::10] = np.add(kinds, 1)
    found, cost = path_prior_of(path, np.minimum(path, 1), 2)
    prior, counts = np.array([[0.15, 0.6], [0.6, 0.15]]), np.array([[0, 2], [2, 1]])
    turns = betaln(*(prior + counts).T) - betaln(*prior.T)
    assert cost == pytest.approx(-turns.sum() - betaln(0.2, 16) + betaln(0.2, 10))
    assert_allclose(np.exp(found.transitions), (prior + counts) / [[2.75], [3.75]])


def test_each_model_of_several_is_filtered_as_if_alone():
    hyper, series, path = draw(2)
    rows = hyper.values + 0.1 * np.random.default_rng(0).random((7, len(hyper.values)))
    together = Problem(series, SETTING).filter(hyper, path, rows)
    for place, values in enumerate(rows):
        alone = PathFilter.of(
            replace(hyper, values=values).model(SETTING), series, path
        ).innovations()
        assert_allclose(together.innovations(place), alone, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_output_whitens_to_its_own_innovations(seed):
    hyper, series, path = draw(seed)
    whitened = PathFilter.of(hyper.model(SETTING), series, path).whitened(
        np.nan_to_num(series.y)[:, None]
    )
    assert_allclose(whitened[:, 0], whitened[:, 1], atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_beam_finds_the_spike_and_is_the_twin_along_its_path(seed):
    hyper, series, _ = draw(seed)
    model, classes = hyper.model(SETTING), hyper.classes
    prior = PathPrior(0.05, np.full((classes, classes), -np.log(classes)), switch_cost=np.inf)
    path, beam = decode(model, prior, series)
    assert path[20] & SPIKE
    twin, belief = Twin(model, series.y, path), beam.belief
    newest, level = 5 + classes, twin.levels[-1][0]
    assert belief[-1, newest] == pytest.approx(twin.mean[level], abs=1e-6)
    assert belief[newest, newest] == pytest.approx(twin.P[level, level], rel=1e-4)
    assert abs(beam.level[0] - twin.mean[level]) < 3 * beam.level[1] ** 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gain_is_one_whatever_the_hyperparameters(seed):
    assert respond(draw(seed)[0].model(SETTING), np.ones(5000))[-1] == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scoring_step_never_lowers_the_objective(seed):
    hyper, series, path = draw(seed)
    problem, objectives = Problem(series, SETTING), []
    for _ in range(8):
        candidate = maximise(problem, hyper, path, max_iter=1)
        hyper = candidate.hyper
        objectives.append(
            candidate.log_likelihood - Penalty(problem, len(hyper.values)).of(hyper.values)
        )
    assert np.diff(objectives).min() > -1e-6
    assert objectives[-1] > objectives[0]


def test_a_beam_whose_arithmetic_has_failed_starts_again():
    hyper, series, _ = draw(0)
    beam = decode(hyper.model(SETTING), PathPrior(0.05), series)[1]
    beam._pool.beliefs[:] = np.nan
    beam.follow(np.full(30, 2.0), np.zeros(30, np.int64), series.basis, N)
    assert beam.level[0] == pytest.approx(2)
