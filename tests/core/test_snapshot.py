"""Snapshots, and properties that hold over any sequence of calls."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from online_bsi import OnlineBlindIdentifier, Sinusoids, SnapshotError
from online_bsi.simulation import reference_feed, response, stepped_feed

from .support import assert_finite, follow, learned

FEED = reference_feed(1500)
SLOW = stepped_feed(response([0.98], length=600), 1500, noise=0.01)
FIXTURES = Path(__file__).parents[1] / "fixtures"
COPIES = {
    "loads": lambda model: OnlineBlindIdentifier.loads(model.dumps()),
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "deepcopy": copy.deepcopy,
}


@pytest.mark.parametrize("way", COPIES)
@pytest.mark.parametrize(
    ("feed", "options"),
    [
        (FEED, {}),
        (SLOW, {"window": 600}),
        (FEED, {"detect": True}),
        (FEED, {"basis": Sinusoids([0.1])}),
    ],
    ids=["taps", "poles", "detect", "sinusoid"],
)
def test_a_restored_model_continues_bit_for_bit(way, feed, options):
    switches = [] if {"detect", "basis"} & set(options) else feed.switches
    model = learned(feed.y[:877], switches, **options)
    restored = COPIES[way](model)
    assert restored.estimate == model.estimate
    rest = [at - 877 for at in switches]
    mine, theirs = follow(feed.y[877:], rest, model), follow(feed.y[877:], rest, restored)
    np.testing.assert_array_equal(mine[1:], theirs[1:])
    assert restored.dumps() == model.dumps()


def test_a_function_basis_is_passed_again():
    def basis(i):
        return [1.0, i % 40 < 20]

    data = learned(FEED.y[:300], basis=basis).dumps()
    assert OnlineBlindIdentifier.loads(data, basis=basis).dumps() == data
    with pytest.raises(SnapshotError, match="pass it again as basis="):
        OnlineBlindIdentifier.loads(data)
    with pytest.raises(SnapshotError, match="has 2 columns, and this one has 1"):
        OnlineBlindIdentifier.loads(data, basis=lambda i: [1.0])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a snapshot"),
        (lambda data: pickle.dumps([]), "not a snapshot"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (lambda data: data[:17] + b"\x09" + data[18:], "version 9.*newer release"),
    ],
)
def test_a_damaged_or_newer_snapshot_is_named(damage, message):
    with pytest.raises(SnapshotError, match=message):
        OnlineBlindIdentifier.loads(damage(learned(FEED.y[:200]).dumps()))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_format_still_opens_whole(version):
    """It learned 700 samples of SLOW, with its switches, and was calibrated to 10 u."""
    model = OnlineBlindIdentifier.loads((FIXTURES / f"model-v{version}.snapshot").read_bytes())
    assert (model.n_samples, model.n, model.window, model.detect) == (700, 20, 300, True)
    assert model.level == pytest.approx(SLOW.u[699], abs=0.1)
    assert model.calibrated_level == pytest.approx(10 * SLOW.u[699], abs=2)
    assert [e.index for e in model.pop_events()] == [at for at in SLOW.switches if at < 660]
    follow(SLOW.y[700:], [at - 700 for at in SLOW.switches], model)
    assert model.level == pytest.approx(SLOW.u[-1], abs=0.2)


@pytest.mark.parametrize(
    ("name", "feed", "options", "level", "level_std"),
    [
        ("taps", FEED, {}, 19.0715826, 0.103763772),
        ("lags", SLOW, {}, 19.0719555, 0.0417619826),
        ("paper", FEED, {"method": "paper"}, 19.0760436, 0.116292543),
        ("sinusoid", FEED, {"basis": Sinusoids([0.1])}, -0.332302442, 0.177294052),
    ],
)
def test_format_1_goes_on_from_its_level_without_warming_up(name, feed, options, level, level_std):
    """Each learned 700 samples, with n=20 and window=300. The numbers are what it then gave."""
    model = OnlineBlindIdentifier.loads((FIXTURES / f"model-v1-{name}.snapshot").read_bytes())
    assert (model.level, model.level_std) == pytest.approx((level, level_std), rel=1e-6)
    assert OnlineBlindIdentifier.loads(model.dumps()).dumps() == model.dumps()
    rest = [at - 700 for at in feed.switches if "basis" not in options]
    unbroken = learned(feed.y[:700], [at + 700 for at in rest], n=20, window=300, **options)
    ours, theirs = (follow(feed.y[700:1000], rest, each)[1:] for each in (model, unbroken))
    assert np.mean(np.abs(ours[0] - theirs[0]) < 3 * np.hypot(ours[1], theirs[1])) > 0.95
    assert (model.failed_refits, model.status) == (0, unbroken.status)


@pytest.mark.parametrize("name", ["v3", "v3-known"])
def test_the_present_format_is_written_as_it_was_released(name):
    """A field that is renamed or moved fails here, and needs a new version."""
    stored = (FIXTURES / f"model-{name}.snapshot").read_bytes()
    assert OnlineBlindIdentifier.loads(stored).dumps() == stored


@pytest.mark.parametrize("name", ["v1-lags", "v2"])
def test_an_earlier_format_follows_the_input_from_its_first_sample(name):
    model = OnlineBlindIdentifier.loads((FIXTURES / f"model-{name}.snapshot").read_bytes())
    levels = follow(SLOW.y[700:900], [at - 700 for at in SLOW.switches], model)[1]
    errors, lag = np.abs(levels - SLOW.u[700:900]), np.abs(SLOW.y - SLOW.u)[700:900]
    assert np.median(errors) < np.median(lag) / 4


VALUES = st.one_of(
    st.none(), st.floats(), st.floats(-5, 5), st.sampled_from([0, 1e100, 1e200, 1e-300])
)
CALLS = st.one_of(
    st.tuples(st.just("one"), VALUES, st.booleans()),
    st.tuples(st.just("level"), VALUES, st.integers(1, 120), st.sampled_from([0, 1e-3, 1])),
    st.tuples(st.just("feed"), st.integers(0, 1200), st.integers(1, 200)),
    st.tuples(st.just("skip"), st.sampled_from([1, 5, 90, 130, 400])),
    st.tuples(st.just("mark"), st.integers(-150, 30)),
    st.tuples(st.sampled_from(["interrupt", "restore"])),
)
OPTIONS = st.fixed_dictionaries(
    {"n": st.sampled_from([1, 2, 10, 30]), "window": st.sampled_from([40, 100])},
    optional={
        "method": st.just("paper"),
        "at_rest": st.just(True),
        "detect": st.just(True),
    },
)


def apply(model, name, arguments, singly):
    """One call, made either in bulk or a sample at a time."""
    block, switches = [], []
    if name == "one":
        block, switches = [arguments[0]], [0] * arguments[1]
    elif name == "level":
        value, count, noise = arguments
        block = np.random.default_rng(count).normal(
            np.nan if value is None else value, noise, count
        )
    elif name == "feed":
        start, count = arguments
        block = FEED.y[start : start + count]
        switches = [at - start for at in FEED.switches if 0 <= at - start < count]
    elif name == "skip" and singly:
        block = [None] * arguments[0]
    elif name == "skip":
        model.skip(*arguments)
    elif name == "mark":
        model.mark_switch(max(model.n_samples + arguments[0], 0))
    elif name == "interrupt":
        model.interrupt()
    elif not singly:
        return OnlineBlindIdentifier.loads(model.dumps())
    if singly and len(block):
        follow(block, switches, model)
    else:
        model.learn_many(block, switches)
    return model


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(OPTIONS, st.lists(CALLS, min_size=6, max_size=20))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_sequence_of_calls_crashes_publishes_nan_or_depends_on_its_split(options, calls):
    bulk, single = OnlineBlindIdentifier(**options), OnlineBlindIdentifier(**options)
    for name, *arguments in calls:
        bulk, single = apply(bulk, name, arguments, False), apply(single, name, arguments, True)
        assert bulk.dumps() == single.dumps()
        events = bulk.pop_events() + single.pop_events()
        numbers = [bulk.level, bulk.level_std, *bulk.forecast(3), *bulk.forecast_std(3)]
        numbers += [value for event in events for value in (event.step, event.step_std)]
        assert np.isfinite([number for number in numbers if number is not None]).all()
        if bulk.estimate:
            assert_finite(bulk.estimate)


def test_a_detecting_stream_of_format_1_keeps_its_slow_response():
    feed = stepped_feed(response([0.975]), 1600, noise=0.02, dwell=(100, 200))
    model = OnlineBlindIdentifier.loads((FIXTURES / "model-v1-detecting.snapshot").read_bytes())
    levels = follow(feed.y[1100:1180], [], model)[1]  # a transient, and no refit
    assert np.abs(levels - feed.u[1100:1180]).max() < np.abs(feed.y - feed.u)[1100:1180].max() / 3
