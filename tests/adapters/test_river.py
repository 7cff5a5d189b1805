import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from river import anomaly, checks, compose, linear_model, metrics, preprocessing

from benchmarks.changes import CHANGE_AT, changed_feed
from online_bsi import OnlineBlindIdentifier, Sinusoids
from online_bsi.adapters.river import (
    BlindForecaster,
    InputLevel,
    Surprise,
    SurpriseFilter,
    SystemDrift,
)
from online_bsi.simulation import reference_feed

FEED = reference_feed(900)
ROWS = [{"y": y, "switch": i in FEED.switches} for i, y in enumerate(FEED.y.tolist())]
COARSE = [{**row, "y": round(row["y"] * 2) / 2} for row in ROWS]  # most values repeat


def numbered(rows):
    return [{**row, "i": i} for i, row in enumerate(rows)]


def trained(estimator, rows):
    for row in rows:
        estimator.learn_one(row)
    return estimator


def plain_model(rows):
    model = OnlineBlindIdentifier()
    for row in rows:
        model.learn_one(row["y"], row)
    return model


@pytest.mark.parametrize(
    "estimator",
    [BlindForecaster(), InputLevel(), InputLevel(on="gallup"), InputLevel(basis=Sinusoids([0.3]))],
    ids=["forecaster", "level of nothing", "level", "level with a basis"],
)
def test_rivers_checks_pass(estimator):
    assert not estimator._unit_test_skips()
    checks.check_estimator(estimator)


def test_rivers_checks_pass_for_the_detector_on_data_that_needs_no_download(monkeypatch):
    spikes = set(range(300, 900, 37))
    labelled = [
        ({**row, "y": row["y"] + (i in spikes), "a": 1, "b": 2, "c": 3}, i in spikes)
        for i, row in enumerate(ROWS[:450])
    ]
    monkeypatch.setattr(checks, "_yield_datasets", lambda model, scale=1: [iter(labelled)])
    checks.check_estimator(Surprise())


def test_rivers_checks_pass_for_our_filter():
    guard = SurpriseFilter(Surprise(), 4)
    assert not guard._unit_test_skips()
    checks.check_estimator(guard)


def test_the_forecaster_is_the_identifier():
    forecaster = BlindForecaster()
    for row in ROWS:
        forecaster.learn_one(row["y"], row)
    assert forecaster.forecast(12) == plain_model(ROWS).forecast(12)
    xs = [{"switch": step == 4} for step in range(12)]
    calm, switched = forecaster.forecast_std(12), forecaster.forecast_std(12, iter(xs))
    assert switched[:4] == pytest.approx(calm[:4])
    assert switched[-1] > 3 * calm[-1]


@pytest.mark.parametrize("rows", [ROWS, COARSE, numbered(COARSE)], ids=["fine", "coarse", "i"])
def test_a_pipeline_counts_each_sample_once(rows):
    features = InputLevel() + compose.Select("y")  # a union holds clones
    level, pipeline = features[0], features | linear_model.BayesianLinearRegression()
    for row in rows:
        pipeline.predict_one(row)
        pipeline.learn_one(row, 0.0)
    assert level.identifier.dumps() == plain_model(rows).dumps()


@pytest.mark.parametrize("rows", [ROWS, numbered(COARSE)], ids=["fine", "coarse with i"])
def test_the_level_is_the_same_before_and_after_learning(rows):
    level, model = InputLevel(), OnlineBlindIdentifier()
    for row in rows:
        refits = model.refits
        before = level.transform_one(row)
        level.learn_one(row)
        model.learn_one(row["y"], row)
        assert level.transform_one(dict(row)) == {"level": model.level}
        if model.refits == refits:
            assert before == {"level": pytest.approx(model.level, rel=1e-9)}


@pytest.mark.parametrize("kind", [InputLevel, Surprise])
def test_asking_changes_nothing(kind):
    estimator = trained(kind(), numbered(ROWS))
    ask = estimator.transform_one if kind is InputLevel else estimator.score_one
    before = pickle.dumps(estimator)
    for i in (None, 3, 899, 900, 950):
        ask({"y": 25.0, "switch": True, "i": i})
    assert pickle.dumps(estimator) == before


def test_i_exposes_gaps_and_repeats():
    rows = numbered(ROWS)
    level = trained(InputLevel(), [*rows[:500], *rows[490:500]])
    model = plain_model(ROWS[:500])
    model.skip(5)
    assert level.transform_one(rows[505]) == {"level": model.peek(ROWS[505]["y"], ROWS[505]).level}
    level.learn_one(rows[505])
    model.learn_one(ROWS[505]["y"], ROWS[505])
    assert level.identifier.level == model.level


def test_a_missing_feature_is_a_missing_sample():
    level = trained(InputLevel(), [{}, {"y": None}, {"y": np.nan, "switch": np.nan}])
    assert level.identifier.n_samples == 3
    assert level.transform_one({}) == {}
    assert trained(Surprise(), ROWS).score_one({}) == 0


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"y": "21.4"}, "must be a number"),
        ({"y": 1.0, "switch": "off"}, "true or false"),
        ({"y": 1.0, "i": -1}, "whole number"),
        ({"y": 1.0, "i": 0.5}, "whole number"),
    ],
)
def test_a_wrong_feature_is_named_and_not_learned(x, message):
    level = InputLevel()
    with pytest.raises((TypeError, ValueError), match=message):
        level.learn_one(x)
    assert level.identifier.n_samples == 0


def test_spikes_are_surprising_and_marked_switches_are_not():
    detector, auc, clean = Surprise(), metrics.RollingROCAUC(window_size=1000), []
    for i, row in enumerate(ROWS):
        is_spike = i % 41 == 0 and i > 400
        x = {**row, "y": row["y"] + is_spike}
        score = detector.score_one(x)
        detector.learn_one(x)
        assert detector.score_one(x) == score
        if i > 400:
            auc.update(is_spike, score)
            clean += [] if is_spike else [score]
    assert auc.get() > 0.99
    assert np.quantile(clean, 0.95) < 3


@pytest.mark.parametrize("kind", [anomaly.ThresholdFilter, SurpriseFilter])
@pytest.mark.parametrize("threshold", [3, 4, 6])
@pytest.mark.parametrize("indexed", [False, True])
def test_in_a_filter_it_flags_the_spikes_and_little_else(kind, threshold, indexed):
    feed, guard, flagged = (
        reference_feed(2500, 3),
        kind(Surprise(), threshold),
        [],
    )
    spikes = {700, 1400, 2100}
    for i, y in enumerate(feed.y):
        x = {"y": y + 5 * (i in spikes), "switch": i in feed.switches} | (
            {"i": i} if indexed else {}
        )
        flagged += [i] * guard.classify(guard.score_one(x))
        guard.learn_one(x)
    assert spikes <= set(flagged)
    assert len(flagged) < 0.02 * len(feed.y)


def test_a_scaled_switch_gets_a_warning_that_names_the_scaler():
    model = preprocessing.StandardScaler() | InputLevel()
    rows = [{"y": row["y"], "switch": k % 40 == 0} for k, row in enumerate(ROWS[:100])]
    with pytest.warns(UserWarning, match="StandardScaler"):
        list(map(model.learn_one, rows))


def test_batches_give_the_levels_of_single_samples():
    frame, single, expected = pd.DataFrame(ROWS).set_axis(range(7, 7 + len(ROWS))), InputLevel(), []
    for row in ROWS:
        single.learn_one(row)
        expected.append(single.identifier.level)
    batched, found = InputLevel(), []
    for batch in (frame[:150], frame[150:]):
        before = batched.transform_many(batch)
        batched.learn_many(batch)
        assert before.equals(batched.transform_many(batch))
        assert before.index.equals(batch.index)
        found += before["level"].tolist()
    assert found == expected


def test_the_drift_detector_fires_once_for_a_change():
    y, switches, _ = changed_feed(45, factor=2)
    detector, drifts = SystemDrift(window=1500).clone(), []
    for i, value in enumerate(y):
        detector.update(value, i in switches)
        drifts += [i] * detector.drift_detected
    assert [i > CHANGE_AT for i in drifts] == [True]
    assert detector.identifier.window == 1500


def test_the_example_predicts_better_with_the_level(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "river_pipeline.py"))
    example["main"]([])
    name, *errors = capsys.readouterr().out.splitlines()[-1].split()
    from_y, with_level, last_value, _, blind = map(float, errors)
    assert name == "simulated"
    assert with_level < 0.8 * from_y
    assert blind < last_value


def test_two_sensors_keep_a_level_each():
    union = InputLevel("a", "a_level", n=20) + InputLevel("b", "b_level").clone()
    assert union.transform_one({"a": 1.0, "b": 2.0}) == {"a_level": 1.0, "b_level": 2.0}
    assert InputLevel("a", n=20).clone().identifier.n == 20


def test_a_row_of_a_frame_may_have_empty_cells():
    level = trained(InputLevel(), [pd.Series({"y": 3.0, "switch": pd.NA}), {"y": pd.NA}])
    assert (level.identifier.n_samples, level.identifier.level) == (2, 3.0)


def test_the_first_releases_pickles_open_and_go_on():
    """Each learned 400 samples of the reference feed."""
    data = (Path(__file__).parents[1] / "fixtures" / "river-v1.pickle").read_bytes()
    feed, (forecaster, *others) = reference_feed(900), pickle.loads(data)
    for i in range(390, 900):
        x = {"y": feed.y[i], "switch": i in feed.switches, "i": i}
        forecaster.learn_one(feed.y[i], x)
        for model in others:
            model.learn_one(x)
    for model in (forecaster, *others):
        assert model.identifier.n_samples == 900
        assert model.identifier.level == pytest.approx(feed.u[-1], abs=0.1)


def test_however_many_odd_values_are_scored_nothing_changes():
    detector = Surprise()
    for row in ROWS[:500]:
        detector.learn_one({"y": row["y"], "switch": row["switch"]})
    before = pickle.dumps(detector)
    assert min(detector.score_one({"y": 30 + k / 100}) for k in range(20)) > 10
    assert pickle.dumps(detector) == before


@pytest.mark.parametrize("kind", [anomaly.ThresholdFilter, anomaly.QuantileFilter])
def test_a_filtered_detector_in_a_pipeline_recovers_from_a_change(kind):
    detector, feed = Surprise(), reference_feed(1500)
    guard = kind(compose.Discard("room") | detector, 4 if kind is anomaly.ThresholdFilter else 0.95)
    for i, y in enumerate(feed.y + 5 * (np.arange(1500) >= 900)):
        guard.learn_one({"y": y, "switch": i in feed.switches, "room": 1})
    assert guard.score_one({"y": y + 0.01}) < 4


def test_our_filter_in_a_pipeline_keeps_time():
    detector, feed = Surprise(), reference_feed(1500)
    guard = compose.Discard("room") | SurpriseFilter(detector, 4)
    for i, y in enumerate(feed.y + 5 * (np.arange(1500) >= 900)):
        guard.learn_one({"y": y, "switch": i in feed.switches, "room": 1})
        assert detector.identifier.n_samples == i + 1
    assert guard.score_one({"y": y + 0.01}) < 4
    assert detector.identifier.n_samples == 1500


@pytest.mark.parametrize("scored_first", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda s: anomaly.ThresholdFilter(preprocessing.MinMaxScaler() | s, 1e9),
        lambda s: anomaly.ThresholdFilter(anomaly.ThresholdFilter(s, 1e9), 1e9),
        lambda s: preprocessing.MinMaxScaler() | SurpriseFilter(s, 4),
    ],
    ids=["scaler inside", "nested", "scaler before ours"],
)
def test_a_filter_counts_each_sample_once(wrap, scored_first):
    feed, guard = reference_feed(600), wrap(detector := Surprise())
    for i, y in enumerate(feed.y):
        x = {"y": y, "switch": i in feed.switches}
        if scored_first:
            guard.score_one(x)
        guard.learn_one(x)
    assert detector.identifier.n_samples == 600


@pytest.mark.parametrize("rows", [ROWS, numbered(ROWS)], ids=["plain", "i"])
def test_our_filter_passes_a_flagged_sample_as_missing_and_learns_the_rest_of_a_run(rows):
    at = next(i for i in sorted(FEED.switches) if i > 500)
    first, second = ({**row, "y": row["y"] + 50} for row in rows[at : at + 2])
    guard = trained(SurpriseFilter(trained(Surprise(), rows[:at]), 6), [first, second])
    expected = plain_model([*rows[:at], {"y": None, "switch": True}, second])
    assert guard.anomaly_detector.identifier.dumps() == expected.dumps()


def test_our_filter_keeps_a_spike_from_the_later_steps():
    scaler = preprocessing.MinMaxScaler()
    pipeline = SurpriseFilter(Surprise(), 6) | scaler
    trained(pipeline, [*ROWS[:500], {"y": 99.0}, {"y": 99.0}, *ROWS[502:520]])
    assert scaler.max["y"].get() == pytest.approx(max(FEED.y[:520]))


def test_our_filter_gives_the_models_own_score_whatever_else_is_scored():
    guard = trained(SurpriseFilter(Surprise(), 6), ROWS[:500])
    model = guard.anomaly_detector.identifier
    for y in np.random.default_rng(0).normal(30, 0.05, 100):
        assert guard.score_one({"y": y}) == model.peek(y).surprise


def test_our_filter_names_a_wrong_argument():
    with pytest.raises(TypeError, match="before the filter"):
        SurpriseFilter(preprocessing.MinMaxScaler() | Surprise(), 4)
    with pytest.raises(ValueError, match="above 0"):
        SurpriseFilter(Surprise(), np.nan)


@pytest.mark.parametrize("rows", [ROWS, numbered(ROWS)], ids=["plain", "i"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda s: anomaly.ThresholdFilter(s, 4),
        lambda s: anomaly.ThresholdFilter(anomaly.ThresholdFilter(s, 4), 6),
        lambda s: anomaly.QuantileFilter(s, 0.99),
    ],
    ids=["threshold", "nested", "quantile"],
)
def test_in_rivers_filter_a_lasting_change_is_flagged_and_then_learned(wrap, rows):
    guard, scores = trained(wrap(detector := Surprise()), rows[:600]), []
    for row in rows[600:]:
        x = {**row, "y": row["y"] + 5}
        scores.append(guard.score_one(x))
        guard.learn_one(x)
    assert scores[0] > 10
    assert np.median(scores[30:60]) < 2
    assert detector.identifier.forecast(1)[0] == pytest.approx(x["y"], abs=0.3)


def test_in_rivers_filter_a_change_to_a_constant_value_is_learned():
    detector = trained(Surprise(), ROWS[:500])
    trained(anomaly.ThresholdFilter(detector, 4), [{"y": 30.0}] * 300)
    assert detector.identifier.forecast(1)[0] == pytest.approx(30, abs=0.3)


def test_a_sweep_of_values_gets_the_models_own_scores():
    detector = trained(Surprise(), ROWS[:500])
    for y in ROWS[499]["y"] + np.linspace(-5, 5, 300):
        assert detector.score_one({"y": y}) == detector.identifier.peek(y).surprise


@pytest.mark.parametrize("spread", [0.05, 3.0], ids=["like a change", "scattered"])
def test_hypothetical_samples_are_not_learned_and_hide_no_spike(spread):
    detector, rng = trained(Surprise(), ROWS[:500]), np.random.default_rng(0)
    for row in ROWS[500:520]:
        for y in rng.normal(30, spread, 60):
            detector.score_one({"y": y})
        assert detector.score_one({**row, "y": row["y"] - 5}) > 10
        detector.learn_one(row)
    assert detector.identifier.dumps() == plain_model(ROWS[:520]).dumps()


def test_the_second_releases_pickles_open_and_predict_from_their_first_sample():
    """Commit 54dca53 gave each 400 samples of `ROWS`. The filter withheld the last, a spike."""
    data = (Path(__file__).parents[1] / "fixtures" / "river-v2.pickle").read_bytes()
    forecaster, level, guard, drift = pickle.loads(data)
    errors, scores = [], []
    for row in ROWS[400:]:
        errors.append(abs(forecaster.forecast(1, [row])[0] - row["y"]))
        scores.append(guard.score_one(row))
        forecaster.learn_one(row["y"], row)
        level.learn_one(row)
        guard.anomaly_detector.learn_one(row)
        drift.update(row["y"], row["switch"])
        assert not drift.drift_detected
    assert max(errors[:20]) < 0.2
    assert np.mean(errors) < 0.06
    assert 0 < min(scores[:20]) <= max(scores[:20]) < 4
    for model in (forecaster, level, guard.anomaly_detector, drift):
        assert model.identifier.n_samples == 900
        assert model.identifier.level == pytest.approx(FEED.u[-1], abs=0.1)
