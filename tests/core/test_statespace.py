"""The compiled filter and smoother against their dense twin, and the pole form's invariants."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import betaln

from online_bsi.poles.classes import chain_of
from online_bsi.poles.parameters import (
    DELAY,
    DIRECT,
    PRIOR_MEAN,
    Hyperparameters,
    Setting,
    Taps,
)
from online_bsi.poles.scoring import Problem, climb
from online_bsi.statespace.beam import decode
from online_bsi.statespace.cholesky import solve_in_place
from online_bsi.statespace.model import CLASS, FAR, JUMP, NOVEL, RESTART, SPIKE, Chain
from online_bsi.statespace.pool import LEVEL, VARIANCE
from online_bsi.statespace.precedent import Precedent
from online_bsi.statespace.response import respond
from online_bsi.statespace.smoother import Bank, Series

from .twin import Twin

N, SETTING = 90, Setting(n=20, dwell=15.0, rounding=1e-5)
SEEDS = range(8)


def draw(seed):
    """Hyperparameters, and a series from them with a path that has every kind of move."""
    rng, classes = np.random.default_rng(seed), 1 + seed % 3
    taps = rng.dirichlet(np.ones(1 + seed % 4))
    hyper = Hyperparameters(PRIOR_MEAN, classes, Taps(taps)).with_classes(classes)
    hyper.values[:] += 0.4 * rng.normal(size=len(hyper.values))
    hyper.values[[0, DIRECT, DELAY]] = rng.uniform(0, [2.5, 0.3, 4])
    path, starts = np.zeros(N, np.int64), [0, 11, 13, 14, 30, 47, 60, 75]
    path[starts] = rng.integers(1, classes + 1, len(starts))
    path[[0, 60]] |= RESTART * (seed % 2)
    path[[30, 47, 20, 40]] |= NOVEL, NOVEL | FAR, SPIKE, JUMP
    y = respond(hyper.model(SETTING), np.repeat(rng.normal(size=8), np.diff([*starts, N])))
    y += rng.normal(0, 0.03, N) + 5 * (np.arange(N) == 20) + 3 * (np.arange(N) >= 40)
    y[[5, 50, 51, 52]] = np.nan
    return hyper, Series(y, (path & CLASS > 0) | (path & RESTART)), path


@pytest.mark.parametrize("seed", SEEDS)
def test_the_filter_and_the_smoother_agree_with_the_twin(seed):
    hyper, series, path = draw(seed)
    model = hyper.model(SETTING)
    twin, bank = Twin(model, series.y, path), Bank.of(model, series, path)
    assert_allclose(bank.innovations()[:2, :, 0].T, twin.errors, rtol=1e-6, atol=2e-6)
    smoothed = bank.smoothed(variances_from=0)
    assert_allclose(smoothed.levels[:, 0], twin.mean[twin.copies], atol=1e-6)
    assert_allclose(smoothed.variances, twin.P.diagonal()[twin.copies], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_levels_are_the_same_without_their_variances(seed):
    hyper, series, path = draw(seed)
    bank = Bank.of(hyper.model(SETTING), series, path)
    assert_allclose(bank.smoothed().levels, bank.smoothed(variances_from=0).levels)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_beam_that_takes_up_a_known_path_is_the_twin_along_all_of_it(seed):
    hyper, series, given = draw(seed)
    model, classes = hyper.model(SETTING), hyper.classes
    chain = Chain(np.full((classes, classes), -np.log(classes)), 0.05, switch_cost=np.inf)
    path, beam = decode(model, chain, series, given[:55], first_index=1000)
    assert np.array_equal(path[:55], given[:55])
    twin, belief = Twin(model, series.y, path), beam.pool.beliefs[beam.best]
    assert belief[-1, 5 + classes] == pytest.approx(twin.mean[twin.levels[-1][0]], abs=1e-6)
    assert beam.pool.starts[beam.best, 0] == 1075


def test_a_precedent_follows_a_sliding_window_unless_a_mark_has_changed():
    marks, path = np.zeros(260, np.int64), np.zeros(260, np.int64)
    marks[[0, 40, 90, 150, 230]], path[[0, 40, 90, 150]] = 1, [1, 2, 1 | NOVEL, 2]
    path[70] = SPIKE
    precedent, later = Precedent.of(path[:200], marks[:200]), marks[60:].copy()
    later[0] = 1 | RESTART
    assert precedent.known(later, 60).tolist() == [2 | RESTART, *path[61:150]]
    later[45] = 1
    assert not len(precedent.known(later, 60))


def test_the_kernels_solver_agrees_with_lapack():
    rng = np.random.default_rng(0)
    root, x = rng.normal(size=(12, 20)), rng.normal(size=12)
    expected = np.linalg.solve(root @ root.T, x)
    solve_in_place.py_func(root @ root.T, x)
    assert_allclose(x, expected)


def test_a_paths_cost_is_the_dirichlet_multinomials():
    kinds, path = [0, 1, 0, 1, 1, 0], np.zeros(60, np.int64)
    path[::10] = np.add(kinds, 1)
    chain, cost = chain_of(path, np.minimum(path, 1), 2)
    prior, counts = np.array([[0.15, 0.6], [0.6, 0.15]]), np.array([[0, 2], [2, 1]])
    turns = betaln(*(prior + counts).T) - betaln(*prior.T)
    assert cost == pytest.approx(-turns.sum() - betaln(0.2, 16) + betaln(0.2, 10))
    assert_allclose(np.exp(chain.transitions), (prior + counts) / [[2.75], [3.75]])


def test_each_model_of_a_bank_is_filtered_as_if_alone():
    hyper, series, path = draw(2)
    rows = hyper.values + 0.1 * np.random.default_rng(0).random((7, len(hyper.values)))
    together = Problem(series, SETTING).bank(hyper, path, rows).innovations()
    for place, values in enumerate(rows):
        alone = Bank.of(replace(hyper, values=values).model(SETTING), series, path).innovations()
        assert_allclose(together[:, :, place], alone[:, :, 0], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_output_whitens_to_its_own_innovations(seed):
    hyper, series, path = draw(seed)
    whitened = Bank.of(hyper.model(SETTING), series, path).whitened(
        np.nan_to_num(series.y)[:, None]
    )
    assert_allclose(whitened[:, 0], whitened[:, 1], atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_beam_finds_the_spike_and_is_the_twin_along_its_path(seed):
    hyper, series, _ = draw(seed)
    model, classes = hyper.model(SETTING), hyper.classes
    chain = Chain(np.full((classes, classes), -np.log(classes)), 0.05, switch_cost=np.inf)
    path, beam = decode(model, chain, series)
    assert path[20] & SPIKE
    twin, belief = Twin(model, series.y, path), beam.pool.beliefs[beam.best]
    newest, level = 5 + classes, twin.levels[-1][0]
    assert belief[-1, newest] == pytest.approx(twin.mean[level], abs=1e-6)
    assert belief[newest, newest] == pytest.approx(twin.P[level, level], rel=1e-4)
    assert abs(beam.summary[LEVEL] - twin.mean[level]) < 3 * beam.summary[VARIANCE] ** 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_the_gain_is_one_whatever_the_hyperparameters(seed):
    assert respond(draw(seed)[0].model(SETTING), np.ones(5000))[-1] == pytest.approx(1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scoring_step_never_lowers_the_objective(seed):
    hyper, series, path = draw(seed)
    problem, objectives = Problem(series, SETTING), []
    for _ in range(8):
        candidate = climb(problem, hyper, path, max_iter=1)
        hyper = candidate.hyper
        objectives.append(candidate.log_likelihood - problem.cost(hyper.values))
    assert np.diff(objectives).min() > -1e-6
    assert objectives[-1] > objectives[0]


def test_a_beam_whose_arithmetic_has_failed_starts_again():
    hyper, series, _ = draw(0)
    beam = decode(hyper.model(SETTING), Chain(np.zeros((1, 1)), 0.05), series)[1]
    beam.pool.beliefs[:] = np.nan
    beam.follow(np.full(30, 2.0), np.zeros(30, np.int64), series.basis, N)
    assert beam.summary[LEVEL] == pytest.approx(2)
