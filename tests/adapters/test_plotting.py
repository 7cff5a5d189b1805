import sys

import numpy as np
import pandas as pd
import pytest

from online_bsi import Sinusoids, identify
from online_bsi.simulation import reference_feed

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")

FEED = reference_feed(700)


@pytest.fixture(scope="module")
def estimate():
    return identify(FEED.y, FEED.switches)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def curves(panel):
    return {line.get_label(): line for line in panel.lines}


def test_the_picture_shows_the_estimate_and_writes_no_file(estimate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output, input_, step, impulse = estimate.plot(truth=FEED.u).axes
    np.testing.assert_array_equal(curves(output)["measured"].get_ydata(), FEED.y)
    np.testing.assert_array_equal(curves(output)["fit"].get_ydata(), estimate.y_fit)
    np.testing.assert_array_equal(curves(input_)["estimate"].get_ydata(), estimate.u)
    np.testing.assert_array_equal(curves(input_)["true"].get_ydata(), FEED.u)
    assert step.lines[1].get_ydata()[-1] == pytest.approx(1, abs=0.05)
    assert all(len(panel.collections) == 1 for panel in (input_, step, impulse))
    assert (input_.get_xlabel(), step.get_xlabel()) == ("sample", "lag (samples)")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("t", "time_label"),
    [
        (np.arange(700) * 30, "time (h)"),
        (pd.to_timedelta(np.arange(700) * 30, "s"), "time (h)"),
        (pd.date_range("2026-01-05", periods=700, freq="30s"), ""),
        (pd.date_range("2026-01-05", periods=700, freq="30s", tz="Europe/Berlin"), ""),
    ],
)
def test_times_give_real_axes(estimate, t, time_label):
    figure = estimate.plot(t=t)
    figure.draw_without_rendering()
    _, input_, step, _ = figure.axes
    assert (input_.get_xlabel(), step.get_xlabel()) == (time_label, "lag (min)")
    assert step.lines[1].get_xdata()[2] == pytest.approx(1, rel=1e-4)


def test_times_of_another_length_are_refused(estimate):
    with pytest.raises(ValueError, match="t needs a value for each of the window's 700 samples"):
        estimate.plot(t=[1, 2, 3])


@pytest.mark.parametrize(
    "make",
    [
        lambda: identify(np.full(200, 3.0), [50]),
        lambda: identify(np.where(np.arange(700) % 9 == 0, np.nan, FEED.y), FEED.switches),
        lambda: identify(np.sin(0.2 * np.arange(300)) + FEED.y[:300] / 50, basis=Sinusoids([0.2])),
    ],
    ids=["constant", "missing samples", "sinusoid"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_odd_estimates_draw_with_their_status(make):
    estimate = make()
    figure = estimate.plot()
    figure.draw_without_rendering()
    assert estimate.status in figure.get_suptitle()


def test_without_matplotlib_the_error_names_the_extra(estimate, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="`plot` extra"):
            estimate.plot()


def test_a_glitch_does_not_flatten_the_signal():
    y = np.where(np.arange(700) == 300, -127.0, FEED.y)
    output = identify(y, FEED.switches).plot().axes[0]
    assert np.ptp(output.get_ylim()) < 2 * np.ptp(FEED.y)
    assert curves(output)["outlier (some off scale)"].get_xdata().tolist() == [300]
