"""How results show themselves, and what the core makes of a Series' index."""

import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from online_bsi import Disaggregation, Load, Run, checks, identify
from online_bsi.simulation import reference_feed

FEED = reference_feed(500)
TIMES = pd.date_range("2026-01-05", periods=500, freq="10s")


@pytest.fixture(scope="module")
def estimate():
    return identify(FEED.y, FEED.switches)


def test_the_repr_is_short_and_leads_with_the_status(estimate):
    lines = repr(estimate).splitlines()
    assert lines[0] == "Estimate: ok"
    assert lines[1].startswith(f"  time constant  {estimate.dynamics.time_constant:.4g} ± ")
    assert lines[1].endswith(" samples")
    assert len(lines) < 8


def test_html_escapes_its_text(estimate):
    page = replace(estimate, status="uncertain", reason="<script>")._repr_html_()
    assert "Estimate: uncertain" in page
    assert "&lt;script&gt;" in page


def test_the_frame_of_a_later_window_is_indexed_by_sample(estimate):
    later = replace(estimate, start=1000, switches=tuple(1000 + at for at in estimate.switches))
    frame = later.to_frame()
    assert list(frame) == ["y", "y_fit", "u", "u_std", "switch"]
    assert tuple(frame.index[frame["switch"]]) == later.switches
    frame.iloc[0, 0] = 0.0
    assert later.y[0] == FEED.y[0]


def test_a_disaggregation_shows_its_largest_part_first():
    parts = {"kettle": np.array([0.0, 30.0]), "other": np.array([5.0, 5.0])}
    loads = {"kettle": Load(30.0, 1.0, True, 30.0, True, "kettle")}
    result = Disaggregation(parts, loads, (Run("kettle", 1, 2, 30.0),))
    assert repr(result).splitlines()[1:] == [
        "  kettle  75.0%, size 30 ± 1, runs 1",
        "  other   25.0%",
    ]
    assert result.to_frame().sum(axis=1).tolist() == [5, 35]


@pytest.mark.parametrize(
    "period", [timedelta(minutes=2), np.timedelta64(2, "m"), pd.Timedelta("2min")]
)
def test_a_period_may_be_a_timedelta(estimate, period):
    assert estimate.transfer_function(period).dt == 120


def test_the_warning_names_the_gap_and_points_at_the_caller():
    series = pd.Series(FEED.y, TIMES).drop(TIMES[300:420])
    with pytest.warns(UserWarning, match=r"not evenly rising.*00:49:50 to .*01:10:00") as caught:
        identify(series, [])
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("index", "warns"),
    [
        (TIMES[::-1], True),
        (TIMES.repeat(2), True),
        (TIMES.delete(7) - TIMES[0], True),
        (TIMES.delete(7).to_period("s"), True),
        (pd.RangeIndex(50).delete(7), True),
        (TIMES.tz_localize("Europe/Berlin"), False),
        (TIMES + pd.to_timedelta(np.arange(500) % 3, "s"), False),
        (pd.date_range("2026-01-01", periods=30, freq="MS"), False),
        (pd.Index(list("cab")), False),
        (TIMES[:1], False),
    ],
)
def test_only_an_uneven_index_warns(index, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        checks.samples(pd.Series(1.0, index))
    assert len(caught) == warns
