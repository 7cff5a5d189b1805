"""`identify` on simulated and measured records."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from threadpoolctl import threadpool_info, threadpool_limits

from online_bsi import Sinusoids, identify
from online_bsi.scores import fit_score
from online_bsi.simulation import paper_experiment, reference_feed, response, stepped_feed

from . import oracle
from .support import assert_finite

FEED = reference_feed(1500)
SLOW = stepped_feed(response([0.99, 0.8], delay=3, length=2000), 2500, noise=0.01, dwell=(80, 300))


@pytest.fixture(scope="module")
def estimate():
    return identify(FEED.y, FEED.switches)


def test_the_reference_feed_comes_out_with_no_alignment(estimate):
    assert (estimate.status, estimate.normalization, estimate.offset) == ("ok", "gain", 0)
    assert fit_score(estimate.g, FEED.g) > 0.85
    assert fit_score(estimate.u, FEED.u) > 0.98
    assert (estimate.delay, estimate.truncated, len(estimate.theta.a)) == (2, False, 0)
    assert 30 <= estimate.settling_time <= 40
    assert estimate.theta.sigma2 == pytest.approx(0.05**2, rel=0.15)
    assert estimate.g_fall is None


@pytest.mark.parametrize("feed", [FEED, SLOW], ids=["taps", "poles"])
def test_the_fields_agree_with_one_another(feed):
    estimate = identify(feed.y, feed.switches)
    assert estimate.g.sum() == pytest.approx(1)
    assert list(estimate.switches) == feed.switches
    assert_allclose(oracle.step_basis(feed.switches, len(feed.y)) @ estimate.theta.x, estimate.u)
    assert_allclose([event.step for event in estimate.events], np.diff(estimate.theta.x))
    settled = len(estimate.g)
    assert_allclose(
        signal.lfilter(estimate.g, 1, estimate.u)[settled:], estimate.y_fit[settled:], atol=1e-3
    )


def test_a_response_longer_than_the_taps_is_found_whole():
    estimate = identify(SLOW.y, SLOW.switches)
    assert (estimate.status, len(estimate.theta.a), estimate.truncated) == ("ok", 3, False)
    assert np.abs(np.roots(np.r_[1, -estimate.theta.a])).max() < 1
    assert fit_score(estimate.u, SLOW.u) > 0.9
    assert estimate.settling_time == pytest.approx(400, rel=0.15)
    assert identify(SLOW.y, SLOW.switches, method="paper").status != "ok"


def test_error_bars_are_the_size_of_the_errors():
    feeds = [reference_feed(1200, seed) for seed in range(12)]
    pairs = [(feed, identify(feed.y, feed.switches)) for feed in feeds]
    levels = np.concatenate([((e.u - f.u) / e.u_std)[f.switches] for f, e in pairs])
    taps = np.concatenate([(e.g[:50] - f.g[:50]) / e.g_std[:50] for f, e in pairs])
    assert 0.75 < np.sqrt(np.mean(levels**2)) < 1.35
    assert 0.4 < np.sqrt(np.mean(taps**2)) < 1.35


@pytest.mark.parametrize("feed", [FEED, SLOW], ids=["taps", "poles"])
@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, -3e12), (-2.5, 1000)])
def test_units_change_u_and_leave_g(feed, a, b):
    plain, other = identify(feed.y, feed.switches), identify(a * feed.y + b, feed.switches)
    assert fit_score(other.g, plain.g) > 0.999
    assert_allclose((other.u - b) / a, plain.u, atol=1e-3)
    assert other.status == plain.status


def test_spikes_and_missing_samples_do_no_harm():
    rng = np.random.default_rng(0)
    for feed in (FEED, SLOW):
        y, spikes = feed.y.copy(), rng.choice(len(feed.y), 10, replace=False)
        y[rng.random(len(y)) < 0.05] = np.nan
        y[700:740] = np.inf
        y[spikes] = feed.y[spikes] + [50, -50, 3, 1e30, -5, 2, 50, 1, -1, 8]
        estimate = identify(y, feed.switches)
        assert fit_score(estimate.u, feed.u) > 0.9
        assert set(spikes) <= set(estimate.outliers)


def test_an_unmarked_gap_does_little_harm():
    cut = SLOW.switches[4] + 20
    y, u = np.delete(SLOW.y, slice(cut, cut + 50)), np.delete(SLOW.u, slice(cut, cut + 50))
    assert fit_score(identify(y, np.flatnonzero(np.diff(u)) + 1).u, u) > 0.85


@pytest.mark.parametrize("kind", ["white", "walk", "constant"])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_nonsense_is_never_ok(kind, method):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=[150, 500, 1500][seed % 3])
        y = {"white": noise, "walk": noise.cumsum(), "constant": 0 * noise + 3}[kind]
        estimate = identify(y, rng.choice(len(y), rng.integers(1, 25)), method=method)
        assert estimate.status != "ok"
        assert estimate.reason
        assert_finite(estimate)


def test_a_noiseless_record_is_exact():
    estimate = identify(FEED.y_clean, FEED.switches)
    assert_finite(estimate)
    assert fit_score(estimate.u, FEED.u) > 0.995


def test_a_high_pass_system_has_unit_norm_and_an_offset():
    g = np.diff(response([0.7]), prepend=0.0)
    feed = stepped_feed(g, 2000, noise=0.02)
    estimate = identify(feed.y + 5, feed.switches)
    assert estimate.normalization == "norm"
    assert np.linalg.norm(estimate.g) == pytest.approx(1)
    assert fit_score(estimate.g, g / np.linalg.norm(g)) > 0.9
    assert estimate.offset == pytest.approx(5, abs=0.02)
    implied = estimate.offset + signal.lfilter(estimate.g, 1, estimate.u)
    assert_allclose(implied[60:], estimate.y_fit[60:], atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_steady_sinusoids_leave_the_response_uncertain(method):
    basis, rng = Sinusoids([0.2, 0.9]), np.random.default_rng(0)
    y = signal.lfilter(FEED.g, 1, basis(np.arange(-300, 800)) @ [1, 2, -3, 1])[300:] + 7
    estimate = identify(y + rng.normal(0, 0.02, 800), basis=basis, method=method)
    assert (estimate.status, estimate.normalization) == ("uncertain", "norm")
    assert fit_score(estimate.y_fit, y) > 0.98
    assert_allclose(basis(np.arange(800)) @ estimate.theta.x, estimate.u)


def test_sinusoids_from_rest_show_the_response():
    basis, rng = Sinusoids([0.1, 0.5, 1.3], sines_only=True), np.random.default_rng(0)
    u, g = basis(np.arange(400)) @ [1, -2, 1.5], response([0.8], length=30)
    y = signal.lfilter(g, 1, u) + rng.normal(0, 0.002, 400)
    estimate = identify(y, basis=basis, n=30, at_rest=True)
    assert fit_score(estimate.g, g, "scale") > 0.8
    assert fit_score(estimate.u, u, "scale") > 0.8


def test_a_matrix_of_steps_is_as_good_as_switches():
    H = oracle.step_basis(FEED.switches, len(FEED.y))
    estimate = identify(FEED.y, basis=3 * H)
    assert (estimate.normalization, estimate.switches) == ("gain", ())
    assert fit_score(estimate.u, FEED.u) > 0.97
    assert_allclose(3 * H @ estimate.theta.x, estimate.u)


@pytest.mark.parametrize(("p", "output", "input_"), [(10, 0.86, 0.8), (60, 0.8, 0.4)])
def test_the_papers_experiment_never_collapses(p, output, input_):
    runs = [paper_experiment(p, seed) for seed in range(100, 130)]
    pairs = [(run, identify(run.y, run.switches, at_rest=True)) for run in runs]
    outputs = [fit_score(e.y_fit, run.y_clean) for run, e in pairs]
    assert min(outputs) > 0.5
    assert np.median(outputs) > output
    assert np.median([fit_score(e.u, run.u, "scale") for run, e in pairs]) > input_


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"basis": np.ones((100, 2))}, ValueError, "rank-deficient"),
        ({"basis": np.ones((99, 1))}, ValueError, "a row for each of the 100"),
        ({"basis": np.full((100, 1), np.nan)}, ValueError, "finite"),
        ({"basis": np.ones((100, 1)), "switches": [5]}, ValueError, "not both"),
        ({"switches": [100]}, ValueError, "switch 100 is outside the record"),
        ({"switches": [-1]}, ValueError, "switch -1 is outside"),
        ({"switches": [1.5]}, ValueError, "must be an integer"),
        ({"switches": "12"}, TypeError, "sequence of indices"),
        ({"y": [1.0, 2.0, 3.0]}, ValueError, "too few samples"),
        ({"y": [np.nan] * 100}, ValueError, "too few samples"),
        ({"y": ["21.4"] * 100}, TypeError, "must be a number"),
        ({"y": np.ones((50, 2))}, ValueError, "one-dimensional"),
        ({"n": "50"}, TypeError, "n must be an integer"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"method": "best"}, ValueError, "method must be"),
        ({"at_rest": "no"}, TypeError, "at_rest must be"),
        ({"min_step": -1}, ValueError, "min_step"),
    ],
)
def test_a_wrong_argument_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        identify(**{"y": FEED.y[:100]} | arguments)


def test_lists_integers_and_series_give_one_result_and_are_left_alone():
    y, switches = np.round(100 * FEED.y[:600]), np.array(FEED.switches[:4][::-1])
    kept, expected = (y.copy(), switches.copy()), identify(y, switches)
    series = pd.Series(y, index=pd.date_range("2026-01-05", periods=600, freq="s"))
    for same in (y.tolist(), y.astype(np.int16), series, series.astype("Int64")):
        assert identify(same, switches.tolist()) == expected
    assert_array_equal(y, kept[0])
    assert_array_equal(switches, kept[1])
    assert y.flags.writeable


def test_an_estimate_is_frozen(estimate):
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.offset = 1.0
    with pytest.raises(ValueError, match="read-only"):
        estimate.u[0] = 1.0


def test_the_hosts_blas_threads_are_left_as_they_were():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        identify(FEED.y[:300], FEED.switches[:2])
        assert threadpool_info() == before


def test_the_core_imports_no_adapter_or_transport():
    code = "import sys; from online_bsi import *; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "online_bsi.identifier" in modules
    assert not {"river", "zmq", "matplotlib", "online_bsi.adapters"} & set(modules)


def test_a_long_record_is_searched_on_an_excerpt_and_fitted_whole():
    feed = stepped_feed(response([0.98], 3, 1000), 20_000, dwell=(80, 200))
    y = np.where(np.arange(20_000) < 5000, np.nan, feed.y)
    estimate = identify(y, feed.switches)
    assert (estimate.status, len(estimate.u)) == ("ok", 20_000)
    assert fit_score(estimate.u[5200:], feed.u[5200:]) > 0.9
