"""The fast algebra against dense algebra, and EM's invariants."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from online_bsi import Sinusoids, identify
from online_bsi.learning import tap_search
from online_bsi.learning.tap_form import TapFit
from online_bsi.linalg import Band
from online_bsi.paper import em
from online_bsi.paper.kernel import Kernel, tap_map
from online_bsi.paper.levels import LevelPrior, LevelSums
from online_bsi.paper.record import NOISE_FLOOR, Record
from online_bsi.paper.regression import Regression, Rows, Structure
from online_bsi.paper.starts import fixed_starts
from online_bsi.paper.subspaces import Columns
from online_bsi.simulation import paper_experiment, response, stepped_feed

from . import oracle

N, TAPS = 70, 12
SWITCHES = [3, 4, 19, 40, 47, 68]
CLOSE = {"rtol": 1e-7, "atol": 1e-9}
BASES = {
    "steps": oracle.step_basis(SWITCHES, N),
    "sinusoids": Sinusoids([0.3, 1.1, 2.0], sines_only=True)(np.arange(N)),
    "own": np.random.default_rng(1).normal(size=(N, 4)) * [1, 30, 0.1, 2],
}


def record_of(name, at_rest=True, missing=()):
    H, rng = BASES[name], np.random.default_rng(2)
    g = 0.7 ** np.arange(TAPS) * np.cos(0.5 * np.arange(TAPS))
    y = oracle.T(H @ (rng.normal(size=H.shape[1]) / np.abs(H).max(axis=0)), TAPS) @ g
    y += rng.normal(0, 0.2, N)
    y[list(missing)] = np.nan
    if name == "steps":
        return Record.with_switches(y, SWITCHES, TAPS, at_rest)
    return Record.of(y, Columns.of(H, TAPS, at_rest), at_rest)


def regression_of(record, structure):
    rows = Rows(np.nan_to_num(record.y), 1.0 * ~record.missing, record.usable, 0.0, NOISE_FLOOR)
    return Regression(structure, record.subspace, rows)


def dense(band):
    size, width = band.shape
    upper = sum(np.diag(band[: size - d, d], d) for d in range(min(width, size)))
    return upper + np.triu(upper, 1).T


def toeplitz_of_columns(subspace):
    """(p, N, n): `T(H_j)`, with the input before the record in it."""
    n, columns = subspace.n, [subspace.expand(x) for x in np.eye(subspace.band.size)]
    return np.array([oracle.T(column, n)[n - 1 :] for column in columns])


@pytest.mark.parametrize("name", BASES)
def test_both_steps_agree_with_the_paper(name):
    record, H = record_of(name), BASES[name]
    subspace = record.subspace
    regression = regression_of(record, Structure(TAPS, False, False))
    x = np.random.default_rng(3).normal(size=H.shape[1])
    theta = oracle.Theta(x / subspace.column_scale, 0.3, 0.8)
    zero = np.zeros((len(x), subspace.band.width + 1))
    levels = em.Levels(x, zero, 0.0, LevelSums.of(x, zero, subspace))
    kernel = Kernel(TAPS, 0.0, math.log(theta.beta))
    posterior = em.e_step(
        regression, levels, em.Hyperparameters(theta.sigma2, kernel, LevelPrior(0, 1, 0))
    )
    g, P = oracle.e_step(record.y, H, theta, TAPS)
    assert_allclose(tap_map(TAPS) @ posterior.mean, g, **CLOSE)
    assert_allclose(tap_map(TAPS) @ posterior.covariance @ tap_map(TAPS).T, P, **CLOSE)
    assert_allclose(posterior.objective, oracle.log_likelihood(record.y, H, theta, TAPS), **CLOSE)

    # The paper fixes λ = 1. Here λ is re-estimated with β, and its root is folded into x.
    levels, hyper = em.m_step(regression, posterior)
    literal, M = oracle.m_step(record.y, H, g, P), P + np.outer(g, g)

    def scale_at(beta):
        return np.trace(np.linalg.solve(oracle.kernel(beta, TAPS), M)) / TAPS

    best = minimize_scalar(lambda b: oracle.beta_cost(b, M, scale_at(b)), bounds=(0.2, 0.999))
    beta = math.exp(hyper.kernel.log_decay)
    assert beta == pytest.approx(best.x, abs=1e-3)
    assert_allclose(levels.x / subspace.column_scale, literal.x * scale_at(beta) ** 0.5, **CLOSE)
    assert_allclose(hyper.sigma2, literal.sigma2, **CLOSE)


@pytest.mark.parametrize("name", BASES)
def test_the_full_model_agrees_with_dense_variational_algebra(name):
    """A baseline, missing rows, input before the record, and the levels integrated out."""
    record = record_of(name, at_rest=False, missing=[7, 30, 31])
    subspace, structure = record.subspace, Structure(TAPS, True, True)
    regression = regression_of(record, structure)
    before = fixed_starts(regression)[1].posterior(regression, 1)
    levels, hyper = em.m_step(regression, before)
    posterior = em.e_step(regression, levels, hyper)

    w, y, measured = regression.rows.weights, regression.rows.y, regression.measured[:, :-1]
    columns = toeplitz_of_columns(subspace)
    precision, _ = em.NormalEquations.of(regression, before.mean, before.covariance).with_prior(
        before.hyper.sigma2, before.hyper.level_prior
    )
    covariance = np.linalg.inv(dense(precision))
    covariance *= levels.covariance[0, 0] / covariance[0, 0]  # the folded scale
    regressors = np.hstack((np.tensordot(levels.x, columns, 1), measured))
    gram = regressors.T * w @ regressors
    gram[:TAPS, :TAPS] += np.einsum("jk,jta,t,ktb->ab", covariance, columns, w, columns)
    prior = block_diag(
        np.linalg.inv(oracle.kernel(math.exp(hyper.kernel.log_decay), TAPS)),
        0.0,
    )
    P = np.linalg.inv(gram / hyper.sigma2 + prior)
    to_taps = block_diag(tap_map(TAPS), 1.0)
    assert_allclose(to_taps @ posterior.covariance @ to_taps.T, P, rtol=1e-5, atol=1e-9)
    mean = P @ regressors.T @ (w * y) / hyper.sigma2
    assert_allclose(to_taps @ posterior.mean, mean, rtol=1e-5, atol=1e-8)

    equations = em.NormalEquations.of(regression, posterior.mean, posterior.covariance)
    M = P + np.outer(mean, mean)
    A = np.einsum("jta,t,ktb,ab->jk", columns, w, columns, M[:TAPS, :TAPS])
    b = np.einsum(
        "jta,t,at->j", columns, w, np.outer(mean[:TAPS], y) - M[:TAPS, TAPS:] @ measured.T
    )
    assert_allclose(dense(equations.A), A, rtol=1e-5, atol=1e-8)
    assert_allclose(equations.b, b, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize(
    "structure",
    [
        Structure(TAPS, False, False),
        Structure(TAPS, True, True),
    ],
    ids=["paper", "integrated"],
)
def test_the_objective_never_falls(name, structure):
    regression = regression_of(record_of(name, at_rest=not structure.constant), structure)
    for start in fixed_starts(regression):
        posterior = start.posterior(regression)
        for _ in range(25):
            after = em.e_step(regression, *em.m_step(regression, posterior))
            assert after.objective >= posterior.objective - 1e-7
            posterior = after
        assert em.run(regression, posterior, 1e-4, 50).posterior.objective >= posterior.objective


@pytest.mark.parametrize("name", [*BASES, "experiment"])
def test_a_literal_step_gains_nothing_on_the_papers_answer(name):
    if name == "experiment":
        run = paper_experiment(20)
        y, H, n = run.y[:120], oracle.step_basis([at for at in run.switches if at < 120], 120), 25
    else:
        y, H, n = record_of(name).y, BASES[name], TAPS
    input_ = {"switches": SWITCHES} if name == "steps" else {"basis": H}
    estimate = identify(y, n=n, method="paper", at_rest=True, **input_)
    found = estimate.theta
    theta = oracle.Theta(found.x * math.sqrt(found.kernel_scale), found.sigma2, found.beta)
    before = oracle.log_likelihood(y, H, theta, n)
    g, P = oracle.e_step(y, H, theta, n)
    assert estimate.converged
    assert estimate.log_likelihood == pytest.approx(before, abs=1e-5)
    assert_allclose(estimate.g, g * math.sqrt(found.kernel_scale), atol=1e-6)
    assert oracle.log_likelihood(y, H, oracle.m_step(y, H, g, P), n) - before < 0.05


@pytest.mark.parametrize(("size", "width"), [(1, 1), (7, 2), (130, 3), (200, 55)])
def test_the_band_solver_agrees_with_a_dense_one(size, width):
    rng, shape = np.random.default_rng(size), Band(size, width)
    band = rng.normal(size=(size, width + 1)) * shape.inside
    band[:, 0] = 3 * width + 3
    rhs, inverse = rng.normal(size=size), np.linalg.inv(dense(band))
    solved = shape.solve(band, rhs)
    assert_allclose(solved.solution, inverse @ rhs, **CLOSE)
    assert_allclose(dense(solved.inverse), np.triu(np.tril(inverse, width), -width), **CLOSE)
    assert solved.logdet == pytest.approx(-np.linalg.slogdet(inverse)[1])


@pytest.mark.parametrize("as_matrix", [False, True])
def test_the_joint_doubt_is_the_inverse_of_the_dense_joint_precision(as_matrix):
    feed = stepped_feed(response([0.6]), 300, noise=0.2, dwell=(8, 40))
    record = Record.with_switches(feed.y, feed.switches, TAPS, False)
    if as_matrix:
        matrix = Columns.of(oracle.step_basis(feed.switches, 300), TAPS, False)
        record = Record.of(feed.y, matrix, False)
    fit = TapFit(record, *tap_search.cold(record, False, tap_search.THOROUGH))
    posterior, doubt = fit.run.posterior, fit.covariance
    sigma2, columns = posterior.hyper.sigma2, toeplitz_of_columns(record.subspace)
    by_system = np.hstack(
        (
            np.tensordot(posterior.levels.x, columns, 1) @ tap_map(TAPS),
            fit.regression.measured[:, :-1],
        )
    )
    coupling = (columns @ fit.posterior.g.mean * fit.regression.rows.weights) @ by_system / sigma2
    equations = em.NormalEquations.of(fit.regression, posterior.mean, posterior.covariance)
    of_levels = dense(equations.with_prior(sigma2, posterior.hyper.level_prior)[0])
    joint = np.linalg.inv(
        np.block([[np.linalg.inv(posterior.covariance), coupling.T], [coupling, of_levels]])
    )
    stacked, size = np.vstack((doubt.root, doubt.level_root)), fit.regression.structure.size
    found = stacked @ stacked.T
    found[size:, size:] += np.linalg.inv(of_levels)
    assert_allclose(found, joint, rtol=1e-3, atol=1e-8)
