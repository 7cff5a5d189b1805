"""The online identifier on simulated and measured feeds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from online_bsi import OnlineBlindIdentifier, Sinusoids
from online_bsi.scores import fit_score
from online_bsi.simulation import reference_feed, response, stepped_feed
from online_bsi.stream import refits

from . import oracle
from .support import assert_finite, follow, learned

FEED = reference_feed(8000)
SLOW = stepped_feed(response([0.99, 0.8], delay=3, length=2000), 5000, noise=0.01, dwell=(80, 300))


def live_fit(levels):
    return fit_score(levels[2000:], FEED.u[2000:])


@pytest.fixture(scope="module")
def clean():
    return follow(FEED.y, FEED.switches)


def test_the_reference_feed_is_followed_with_honest_error_bars(clean):
    model, levels, stds = clean
    estimate = model.estimate
    assert live_fit(levels) >= 0.78
    assert 0.88 <= np.mean((np.abs(levels - FEED.u) <= 1.96 * stds)[2000:]) <= 0.995
    assert (model.status, model.failed_refits, len(estimate.u)) == ("ok", 0, 2000)
    assert fit_score(estimate.g, FEED.g) >= 0.8
    assert fit_score(estimate.u, FEED.u[estimate.start :]) >= 0.98
    assert list(estimate.switches) == [at for at in FEED.switches if at > estimate.start]
    assert_allclose(estimate.theta.x, estimate.u[np.r_[0, np.array(estimate.switches) - 6000]])


@pytest.mark.parametrize("dirt", ["missing", "spikes"])
def test_dirt_costs_little(clean, dirt):
    chance = np.random.default_rng(1).random(8000)
    y = (
        np.where(chance < 0.05, np.nan, FEED.y)
        if dirt == "missing"
        else FEED.y + 50 * (chance < 0.005)
    )
    assert live_fit(follow(y, FEED.switches)[1]) > live_fit(clean[1]) - 0.05


def test_a_slow_system_is_followed_through_dirt():
    chance = np.random.default_rng(1).random(5000)
    y = np.where(chance > 0.95, np.nan, SLOW.y + 5 * (chance < 0.005))
    y[3500:3560] = np.nan
    scores = [fit_score(follow(v, SLOW.switches)[1][2000:], SLOW.u[2000:]) for v in (SLOW.y, y)]
    assert scores[0] > 0.7
    assert scores[1] > scores[0] - 0.1


def test_while_warming_up_the_level_is_the_sample():
    model = OnlineBlindIdentifier()
    assert (model.level, model.level_std, model.estimate, model.status) == (None,) * 3 + (
        "warming_up",
    )
    model.learn_many([None, np.nan, np.inf])
    assert model.level is None
    model.learn_many([21.4, None])
    assert (model.level, model.forecast(2), model.forecast_std(1)) == (21.4, [21.4, 21.4], [None])


def test_after_a_switch_the_level_is_the_priors_until_it_shows():
    at = FEED.switches[25]
    model = learned(FEED.y[:at], FEED.switches)
    settled = model.level_std
    model.learn_one(FEED.y[at], {"switch": True})
    assert model.level_std > 0.6 > 20 * settled
    assert abs(model.level - 20) < 1


@pytest.mark.parametrize("options", [{}, {"window": 300}, {"detect": True}, {"method": "paper"}])
def test_any_split_into_blocks_gives_the_same_state(options):
    y, rng = FEED.y[:1800].copy(), np.random.default_rng(0)
    y[rng.random(1800) < 0.03], y[900:1300], y[500] = np.nan, np.nan, 70
    switches = [at for at in FEED.switches[:: 1 + ("detect" in options)] if at < 1800]
    expected = follow(y, switches, **options)[0].dumps()
    for count in (1, 7, 200):
        model = OnlineBlindIdentifier(**options)
        for block in np.split(np.arange(1800), np.sort(rng.integers(0, 1800, count - 1))):
            model.learn_many(y[block], np.flatnonzero(np.isin(block, switches)))
        assert model.dumps() == expected


def test_an_early_mark_is_the_same_as_one_on_time():
    model = OnlineBlindIdentifier()
    switches = [at for at in FEED.switches if at < 3000]
    for at in switches[::-1]:
        model.mark_switch(at=at)
    model.learn_many(FEED.y[:3000])
    assert model.dumps() == learned(FEED.y[:3000], switches).dumps()


@pytest.mark.parametrize("lateness", [1, 30, 900])
def test_a_late_mark_ends_in_the_same_levels(lateness):
    late = FEED.switches[30]
    model = learned(FEED.y[: late + lateness], [at for at in FEED.switches if at != late])
    model.mark_switch(late)
    punctual = learned(FEED.y[: late + lateness], FEED.switches)
    if lateness == 30:
        assert model.level == pytest.approx(punctual.level, abs=0.02)
    rest = [at - late - lateness for at in FEED.switches if at >= late + lateness]
    for each in (model, punctual):
        follow(FEED.y[late + lateness : 4500], rest, each)
    assert model.estimate.switches == punctual.estimate.switches
    # Each refit is held near the one before it, so a trace of the wrong ones is left.
    assert np.all(np.abs(model.estimate.u - punctual.estimate.u) < punctual.estimate.u_std / 2)
    assert sorted(e.index for e in model.pop_events()) == [e.index for e in punctual.pop_events()]


def test_a_repeated_or_ancient_switch_changes_nothing():
    model = learned(FEED.y[:3000], FEED.switches)
    before = model.dumps()
    for at in (0, 17, FEED.switches[20]):
        model.mark_switch(at)
    assert model.dumps() == before


def test_a_switch_on_every_sample_is_bounded():
    model = learned(FEED.y[:900], range(900), window=200, n=20)
    assert len(model.estimate.theta.x) == 200
    assert np.isfinite([model.level, model.level_std]).all()
    assert_finite(model.estimate)


def test_future_switches_are_limited():
    model = OnlineBlindIdentifier()
    for at in range(1, 10_001):
        model.mark_switch(at)
    with pytest.raises(ValueError, match="at most 10000 future switches"):
        model.mark_switch(20_000)


@pytest.mark.parametrize("feed", [FEED, SLOW], ids=["taps", "poles"])
def test_a_quiet_spell_leaves_the_response_as_good(feed):
    model, rng = learned(feed.y[:4000], feed.switches), np.random.default_rng(0)
    before = fit_score(model.estimate.g, feed.g)
    held = np.r_[feed.u[:4000], np.full(50_000, feed.u[3999])]
    quiet = 20 + signal.fftconvolve(held - 20, feed.g)[4000:54_000]
    model.learn_many(quiet + rng.normal(0, np.std(feed.y - feed.y_clean), 50_000))
    assert fit_score(model.estimate.g, feed.g) >= max(0.8, before - 0.02)
    assert (model.status, model.estimate.switches) == ("ok", ())
    assert model.level == pytest.approx(held[-1], abs=0.01)


@pytest.mark.parametrize("dwell", [(40, 160), (500, 700)], ids=["busy", "sparse"])
@pytest.mark.parametrize("poles", [[0.5], [0.985]], ids=["faster", "slower"])
def test_the_response_follows_a_changed_system(dwell, poles):
    old = stepped_feed(FEED.g, 8000, dwell=dwell)
    new = stepped_feed(response(poles, length=800), 8000, seed=1, noise=0.02, dwell=dwell)
    model = learned(old.y, old.switches)
    model.learn_many(new.y, [0, *new.switches])
    assert fit_score(model.estimate.g, new.g) > 0.8


def test_the_level_follows_a_jump_that_nobody_marked():
    at = FEED.switches[30] - 1
    model = learned(FEED.y[:at], FEED.switches)
    model.learn_many(FEED.y[at] + 8 + np.random.default_rng(0).normal(0, 0.05, 15))
    assert model.level == pytest.approx(FEED.y[at] + 8, abs=0.2)


@pytest.mark.parametrize("gap", [30, 5000, 10**15])
def test_a_gap_of_any_length_keeps_the_system(gap):
    model = learned(FEED.y[:3000], FEED.switches)
    model.skip(gap)
    assert np.isfinite([model.level, model.level_std]).all()
    after = reference_feed(1500, seed=5)
    _, levels, _ = follow(after.y, [0, *after.switches], model)
    assert model.n_samples == 4500 + gap
    assert fit_score(levels[100:], after.u[100:]) > 0.7
    assert fit_score(model.estimate.g, FEED.g) > 0.8


def test_an_interruption_keeps_the_system_and_starts_a_new_window():
    model = learned(FEED.y[:3000], FEED.switches)
    model.interrupt()
    after = reference_feed(500, seed=5)
    _, levels, _ = follow(after.y, after.switches, model)
    assert fit_score(levels[5:], after.u[5:]) > 0.7
    assert (model.estimate.start, model.status) == (3000, "ok")
    assert fit_score(model.estimate.g, FEED.g) > 0.8


@pytest.mark.parametrize("y", [np.zeros(900), np.full(900, 1e9), FEED.y_clean[:900]])
def test_a_constant_or_noiseless_signal_gives_finite_output(y):
    model, levels, _ = follow(y, FEED.switches)
    assert np.isfinite(levels).all()
    assert_finite(model.estimate)
    assert model.level == pytest.approx(y[-1], abs=0.05)
    assert (model.status == "ok") == (np.ptp(y) > 0)


def test_a_failed_refit_keeps_the_last_estimate(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError

    model = learned(FEED.y[:2000], FEED.switches)
    last, rest = model.estimate, [at - 2000 for at in FEED.switches]
    with monkeypatch.context() as patch:
        patch.setattr(refits, "refit_window", fail)
        _, levels, _ = follow(FEED.y[2000:3000], rest, model)
    assert (model.estimate, model.failed_refits) == (last, 2)
    assert fit_score(levels, FEED.u[2000:3000]) > 0.7
    follow(FEED.y[3000:3500], [at - 1000 for at in rest], model)
    assert model.estimate.start == 1500


def test_a_fresh_start_ends_a_bad_optimum():
    """Noise with the same switches leaves the model with no response at all."""
    model = learned(20 + np.random.default_rng(0).normal(size=3000), FEED.switches)
    assert model.status != "ok"
    follow(FEED.y[3000:], [at - 3000 for at in FEED.switches], model)
    assert model.status == "ok"
    assert fit_score(model.estimate.g, FEED.g) > 0.8


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e9, 5e9)])
def test_units_change_the_level_the_same_way(clean, a, b):
    _, levels, _ = follow(a * FEED.y[:2500] + b, FEED.switches)
    assert_allclose((levels - b) / a, clean[1][:2500], atol=1e-4)


def test_between_refits_the_papers_level_is_the_dense_posterior_mean():
    model = learned(FEED.y[:2000], FEED.switches, method="paper")
    system, estimate = model._state.tracker.system, model.estimate
    follow(FEED.y[2000:2420], [at - 2000 for at in FEED.switches], model)
    assert model.estimate is estimate

    switches = [at - 1500 for at in FEED.switches if 1500 < at < 2420]
    design = signal.lfilter(estimate.g, 1, oracle.step_basis(switches, 920), axis=0)[50:]
    levels, sigma2, (centre, scale) = system.model.levels, system.model.noise.sensor, system.input
    orders = np.arange(len(switches) + 1)
    covariance = levels.variance / 2 * levels.correlation ** np.abs(orders[:, None] - orders)
    precision = design.T @ design / sigma2 + np.linalg.inv(covariance)
    x = np.linalg.solve(precision, design.T @ (FEED.y[1550:2420] - centre) / sigma2)
    assert model.level == pytest.approx(centre + x[-1], abs=1e-4)
    variance = np.linalg.inv(precision)[-1, -1] + system.variance.floor
    assert model.level_std == pytest.approx(scale * variance**0.5, rel=1e-3)


@pytest.mark.parametrize("feed", [FEED, SLOW], ids=["taps", "poles"])
def test_a_forecast_runs_the_response_on(feed):
    at = next(at for at in feed.switches if at > 3000 and abs(feed.u[at] - feed.u[at - 1]) > 1) + 15
    model = learned(feed.y[:at], feed.switches)
    forecast, std = np.array(model.forecast(20)), np.array(model.forecast_std(20))
    assert np.all(np.abs(forecast - feed.y[at : at + 20]) < 4 * std)
    assert std.max() < 0.1
    model.mark_switch(at + 5)
    assert model.forecast_std(20)[-1] > 2 * std[-1]


def test_events_come_once_within_the_delay_with_their_settled_size():
    model, events = OnlineBlindIdentifier(), []
    for i, y in enumerate(FEED.y[:4000]):
        model.learn_one(y, {"switch": i in FEED.switches})
        new = model.pop_events()
        assert all(i - event.index < model.event_delay for event in new)
        events += new
    assert [e.index for e in events] == FEED.switches[: len(events)]
    assert FEED.switches[len(events)] > 3900
    errors = [(e.step - FEED.u[e.index] + FEED.u[e.index - 1]) / e.step_std for e in events]
    assert 0.4 < np.std(errors) < 1.5
    assert not any(event.detected for event in events)


def test_sinusoids_are_forecast_and_keep_their_sign():
    basis, rng = Sinusoids([0.2, 0.9]), np.random.default_rng(0)
    y = signal.lfilter(FEED.g, 1, basis(np.arange(-300, 2030)) @ [1, 2, -3, 1])[300:] + 7
    model, responses = OnlineBlindIdentifier(basis=basis, window=400), []
    for block in np.split(y[:2000] + rng.normal(0, 0.02, 2000), 10):
        model.learn_many(block)
        responses.append(model.estimate.g[:50])
        assert (model.estimate.normalization, model.status) == ("norm", "uncertain")
    assert np.all(np.sum(np.multiply(responses[1:], responses[:-1]), axis=1) > 0)
    model.learn_many(y[2000:2010])
    assert_allclose(model.forecast(20), y[2010:], atol=0.02)
    assert model.level == pytest.approx(basis(2009) @ model.estimate.theta.x, abs=0.05)


def test_a_function_basis_retires_its_idle_columns():
    H = oracle.step_basis([at for at in FEED.switches if at < 3000], 3000)
    model, levels, _ = follow(FEED.y[:3000], basis=lambda i: H[i], window=1000)
    estimate = model.estimate
    assert len(estimate.theta.x) < 14
    assert fit_score(estimate.u, FEED.u[estimate.start : 3000]) > 0.95
    assert fit_score(levels[1500:], FEED.u[1500:3000]) > 0.6


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: m.learn_one("21.4", {"switch": True}), TypeError, "y must be a number"),
        (lambda m: m.learn_one(1.0, {"switch": "off"}), TypeError, "true or false"),
        (lambda m: m.learn_one(1.0, True), TypeError, "features must be a dict"),
        (lambda m: m.forecast(2, [True, False]), TypeError, "features must be a dict"),
        (lambda m: m.learn_many([1.0, 2.0, 3.0], [0, 1, 0]), ValueError, "flatnonzero"),
        (lambda m: m.learn_many([1.0, "x"]), TypeError, r"block\[1\] must be a number"),
        (lambda m: m.learn_many([1.0, 2.0], [2]), ValueError, "outside the block"),
        (lambda m: m.mark_switch(-1), ValueError, "at least 0"),
        (lambda m: m.forecast(3, [{}]), ValueError, "one item for each"),
        (lambda m: OnlineBlindIdentifier(window=30), ValueError, "window must be at least 50"),
        (lambda m: OnlineBlindIdentifier(basis=np.eye(3)), TypeError, "a matrix is for identify"),
        (lambda m: OnlineBlindIdentifier(basis=lambda i: []), ValueError, r"basis\(0\) must give"),
        (lambda m: OnlineBlindIdentifier(basis=Sinusoids([1]), detect=True), ValueError, "detect"),
        (lambda m: OnlineBlindIdentifier(basis=Sinusoids([1])).mark_switch(4), ValueError, "basis"),
        (lambda m: Sinusoids([4.0]), ValueError, "between 0 and π"),
    ],
)
def test_a_wrong_argument_is_named_and_changes_nothing(call, error, message):
    model = learned(FEED.y[:10])
    before = model.dumps()
    with pytest.raises(error, match=message):
        call(model)
    assert model.dumps() == before


def test_a_horizon_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="at most 10,000,000"):
        OnlineBlindIdentifier().forecast(10**12)
