"""pandas and polars data through the reader's timeline, and results in its terms."""

import logging
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from online_bsi import disaggregate, identify
from online_bsi.adapters import files, frames
from online_bsi.adapters.frames.reading import read_frame
from online_bsi.simulation import reference_feed

FEED = reference_feed(500)
INDEX = pd.date_range("2026-03-29 01:30", periods=500, freq="10s", tz="Europe/Berlin", name="at")
NAIVE = pd.date_range("2026-01-05", periods=500, freq="10s")
SERIES = pd.Series(FEED.y, INDEX, name="temp")
SWITCHES, MASK = tuple(FEED.switches), np.isin(range(500), FEED.switches)
TEN_SECONDS = timedelta(seconds=10)


@pytest.fixture(scope="module")
def estimate():
    return frames.identify(SERIES, INDEX[FEED.switches])


def read(data, switches=None, states=None, inputs=None, **options):
    return read_frame(data, options, switches, states, inputs)


def test_an_even_series_gives_the_cores_estimate_in_its_own_units(estimate):
    plain = identify(FEED.y, FEED.switches)
    assert estimate.in_samples == plain
    assert (estimate.period, estimate.delay) == (TEN_SECONDS, plain.delay * TEN_SECONDS)
    assert estimate.dynamics.time_constant / TEN_SECONDS == pytest.approx(
        plain.dynamics.time_constant
    )
    assert estimate.switch_times.equals(INDEX[FEED.switches])
    assert estimate.transfer_function().dt == 10
    assert pickle.loads(pickle.dumps(estimate)) == estimate


def test_the_frame_is_on_the_series_index(estimate):
    columns = {name: getattr(estimate, name) for name in ("y", "y_fit", "u", "u_std")}
    expected = pd.DataFrame(columns | {"switch": MASK}, INDEX.as_unit("us"))
    pd.testing.assert_frame_equal(
        estimate.to_frame(), expected, check_freq=False, check_index_type=False
    )
    assert estimate.to_frame().index.tz == INDEX.tz


def test_the_summary_leads_with_the_status_and_gives_times_with_a_unit(estimate):
    lines = repr(estimate).splitlines()
    seconds = estimate.dynamics.time_constant.total_seconds()
    assert lines[0] == "Estimate: ok"
    assert lines[1].startswith(f"  time constant  {seconds:.4g} ± ")
    assert lines[1].endswith(" s")
    assert f"{seconds:.4g} ± " in estimate._repr_html_()


def test_the_plot_is_over_the_dates(estimate):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = estimate.plot()
    assert figure.axes[0].get_xlim()[0] == pytest.approx(INDEX[0].timestamp() / 86400)
    pyplot.close(figure)


def test_known_inputs_get_effects_in_the_index_units():
    frame = pd.DataFrame({"stamp": NAIVE, "temp": FEED.y, "heater": FEED.u})
    estimate = frames.identify(frame[::-1], y="temp", time="stamp", known_inputs=["heater"])
    plain = identify(FEED.y, known_inputs={"heater": FEED.u})
    effect, in_samples = estimate.effects["heater"], plain.effects["heater"]
    assert (estimate.in_samples, effect.gain) == (plain, in_samples.gain)
    seconds = 10 * in_samples.dynamics.time_constant
    assert effect.dynamics.time_constant.total_seconds() == pytest.approx(seconds)
    assert (effect.pi(), effect.transfer_function().dt) == (in_samples.pi(10), 10)
    assert estimate.to_frame()["part of heater"].tolist() == in_samples.part.tolist()
    assert repr(estimate).splitlines()[1].split()[:3] == ["heater", "gain", f"{effect.gain:.4g}"]


def test_a_gap_is_missing_and_the_newest_may_come_first(caplog):
    with caplog.at_level(logging.WARNING):
        result = read(SERIES.drop(INDEX[300:420])[::-1], INDEX[FEED.switches])
    np.testing.assert_equal(
        result.y, np.where((INDEX[300] <= INDEX) & (INDEX[420] > INDEX), np.nan, FEED.y)
    )
    assert result.switches == SWITCHES
    assert result.grid.times().equals(INDEX)
    assert "Pass hold=True to repeat the last value, or time='none'" in caplog.text


@pytest.mark.parametrize(
    "switches",
    [
        MASK,
        MASK.tolist(),
        MASK.astype(int),
        pd.Series(MASK, INDEX),
        pd.Series(True, INDEX[MASK]),
        pl.Series(MASK),
        INDEX[MASK].tz_convert("UTC"),
        INDEX[MASK] - pd.Timedelta("4s"),
        [f"{stamp:%F %T}" for stamp in INDEX[MASK]],
        INDEX[MASK].tz_localize(None).to_numpy(),
        iter(INDEX[MASK].to_pydatetime()),
    ],
)
def test_switches_are_stamps_or_a_mask(switches):
    assert read(SERIES, switches).switches == SWITCHES


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (NAIVE, TEN_SECONDS),
        (NAIVE.as_unit("ns"), TEN_SECONDS),
        (NAIVE.as_unit("s"), TEN_SECONDS),
        (NAIVE.tz_localize("+05:30"), TEN_SECONDS),
        (NAIVE - NAIVE[0], TEN_SECONDS),
        (pd.Index(np.arange(500) / 4), 0.25),
        (pd.Index(np.arange(500) * 20, name="time_ms"), 20),
        (pd.Index(np.arange(500) * 10 + 1_767_571_200), 10),
        (pd.RangeIndex(7, 507), 1),
    ],
)
def test_any_index_comes_back_with_its_gap_filled(index, period):
    result = read(pd.Series(FEED.y, index).drop(index[100:110]), index[MASK])
    assert result.grid.times().equals(index)
    assert result.grid.times().name == index.name
    assert (result.grid.duration(1), result.switches) == (pytest.approx(period, rel=1e-9), SWITCHES)


@pytest.mark.parametrize(
    "index",
    [NAIVE.as_unit("ns") + pd.Timedelta(123, "ns"), pd.Index(np.arange(500) * 0.7, name="time_ms")],
)
def test_the_callers_own_times_come_back_unrounded(index):
    assert read(pd.Series(FEED.y, index)).grid.times().equals(index)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("time", [None, "stamp"])
@pytest.mark.parametrize("text", [False, True])
def test_a_frames_columns_go_by_name(library, time, text):
    stamps = NAIVE.astype(str).tolist() if text else NAIVE.as_unit("us").to_numpy()
    mode = np.where(np.arange(500) < 200, "eco", "day").tolist()
    frame = library.DataFrame({"stamp": stamps, "temp": FEED.y, "u": FEED.u, "mode": mode})
    result = read(frame, "u", inputs=["u", "mode"], y="temp", time=time)
    assert (result.switches, list(result.grid.times())) == (SWITCHES, list(NAIVE))
    assert result.inputs["u"].values.tolist() == FEED.u.tolist()
    assert result.inputs["mode"].values.tolist() == mode
    out = result.grid.frame({"y": result.y})
    assert isinstance(out, library.DataFrame)
    assert list(out["stamp"] if library is pl else out.index) == list(NAIVE)


def test_polars_keeps_its_zone_and_unit():
    stamps = pl.Series("at", INDEX.to_pydatetime().tolist()).dt.cast_time_unit("ms")
    assert (
        read(pl.DataFrame({"at": stamps, "y": FEED.y}).lazy())
        .grid.times()
        .equals(stamps, check_dtypes=True)
    )


def test_a_period_may_be_a_timedelta_and_a_bound_is_in_the_datas_zone(tmp_path):
    result = read(SERIES, period=pd.Timedelta("20s"), until="2026-03-29 01:40")
    assert result.grid.duration(1) == 2 * TEN_SECONDS
    assert result.grid.times()[-1] < INDEX[60] <= result.grid.times()[-1] + 2 * TEN_SECONDS
    assert (
        read(pd.Series(FEED.y), period=np.timedelta64(10, "s")).grid.duration(3) == 3 * TEN_SECONDS
    )
    (tmp_path / "y.csv").write_text("1\n2\n3\n")
    assert files.read(tmp_path / "y.csv", period=TEN_SECONDS).period == 10


CHANGES = pd.Series(
    ["off", "on"], [INDEX[0] - TEN_SECONDS, INDEX[99] + TEN_SECONDS / 2], name="fan"
)


@pytest.mark.parametrize(
    "states",
    [
        CHANGES,
        CHANGES.to_frame()[::-1],
        {"fan": CHANGES.rename(None)},
        CHANGES.rename_axis("when").reset_index(),
        pl.DataFrame({"when": CHANGES.index.to_pydatetime().tolist(), "fan": [False, True]}),
        pd.DataFrame({"fan": np.arange(500) >= 100}, INDEX),
        {"fan": np.arange(500) >= 100},
    ],
)
def test_a_state_holds_from_its_own_times_or_goes_by_row(states):
    assert read(SERIES, states=states).states["fan"].tolist() == [0] * 100 + [1] * 400


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"data": FEED.y}, TypeError, "pandas or polars"),
        ({"data": SERIES[:0]}, ValueError, "empty"),
        ({"data": SERIES, "switches": [10, 50]}, TypeError, "10 is not a stamp like Timestamp"),
        ({"data": SERIES, "switches": MASK[1:]}, ValueError, "499 values for 500 rows"),
        ({"data": SERIES.set_axis(NAIVE), "switches": INDEX[:1]}, ValueError, "has a time zone"),
        ({"data": SERIES.set_axis(NAIVE), "states": CHANGES}, ValueError, "not of the same kind"),
        (
            {"data": SERIES.to_frame(), "y": "tmp"},
            ValueError,
            "no column 'tmp'. Did you mean 'temp'",
        ),
        ({"data": pd.DataFrame({"a": FEED.y, "b": FEED.y}, INDEX)}, ValueError, "column with y="),
        ({"data": SERIES.sample(90, random_state=0)}, ValueError, "irregular.*period=.*hold=True"),
    ],
)
def test_bad_input_is_named_in_pythons_terms(arguments, error, message):
    with pytest.raises(error, match=message):
        read(**arguments)


@pytest.mark.parametrize(("library", "name", "watts"), [(pd, "mains", 1), (pl, "mains (kW)", 1000)])
def test_loads_come_with_their_kwh(library, name, watts):
    on = np.arange(500) // 50 % 2 == 1
    y = (100 + 2000 * on + np.random.default_rng(0).normal(0, 2, 500)) / watts
    frame = library.DataFrame({"time": NAIVE.as_unit("us").to_numpy(), name: y, "kettle": on})
    result = frames.disaggregate(frame, ["kettle"], y=name)
    assert result.loads == disaggregate(y, {"kettle": on}).loads
    parts, loads, runs = result.to_frame(), result.loads_frame(), result.runs_frame()
    np.testing.assert_allclose(parts["kettle"] + parts["other"], y)
    assert list(loads["kwh"]) == pytest.approx([2 * 2500 / 3600, 0.1 * 5000 / 3600], rel=0.01)
    assert (list(runs["start"]), runs["end"][0]) == (list(NAIVE[50::100]), NAIVE[100])
    assert f"{loads['kwh'].to_numpy()[0]:.3f} kWh" in repr(result).splitlines()[1]
