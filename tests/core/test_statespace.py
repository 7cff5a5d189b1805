"""The compiled filter and smoother against their dense twin, and the pole form's invariants."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
from online_bsi.statespace.model import CLASS, FAR, JUMP, NOVEL, RESTART, SPIKE, Chain
from online_bsi.statespace.pool import LEVEL, VARIANCE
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
    smoothed = bank.smoothed(with_variances=True)
    assert_allclose(smoothed.levels[:, 0], twin.mean[twin.copies], atol=1e-6)
    assert_allclose(smoothed.variances, twin.P.diagonal()[twin.copies], rtol=1e-3, atol=1e-5)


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
