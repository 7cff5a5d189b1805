"""One slow lag is extrapolated from short levels and not from long ones, and each view says so."""

import json

import numpy as np
import pytest
from rich.console import Console

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.adapters.cli.dashboard import Dashboard
from online_bsi.adapters.streams.bodies import HealthBody, OverviewBody, OverviewRow, encode
from tests.adapters.support import LONG_LEVELS, SHORT_LEVELS, chain
from tests.adapters.test_fit import fit

BOTH_FEEDS = pytest.mark.parametrize(
    ("feed", "extrapolated"), [(SHORT_LEVELS, True), (LONG_LEVELS, False)], ids=["short", "long"]
)


@BOTH_FEEDS
def test_the_level_the_estimate_and_the_overview_say_so(feed, extrapolated):
    with chain(OnlineBlindIdentifier()) as (producer, consumer):
        producer.send({"y": feed.y[0], "i": 0})
        assert consumer.level(0)["extrapolated"] is False
        producer.send({"y": feed.y[1:].tolist(), "i": 1, "switches": feed.switches})
        assert consumer.level(len(feed.y) - 1)["extrapolated"] is extrapolated
        assert consumer.seen["estimate/default/"][-1]["extrapolated"] is extrapolated
        consumer.socket.subscribe("overview/")
        assert consumer.until("overview/")["rows"][0]["extrapolated"] is extrapolated


@BOTH_FEEDS
def test_fit_says_so(feed, extrapolated, tmp_path):
    path = tmp_path / "lag.csv"
    np.savetxt(path, np.column_stack((feed.y, feed.u)), delimiter=",", header="y,u", comments="")
    arguments = (path, "--y", "y", "--switch-on", "u")
    summary = " ".join(fit(*arguments).stdout.split())
    assert ("the levels are extrapolated" in summary) is extrapolated
    assert json.loads(fit(*arguments, "--json").stdout)["extrapolated"] is extrapolated


@BOTH_FEEDS
def test_the_plots_title_says_so(feed, extrapolated):
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    figure = identify(feed.y, feed.switches).plot()
    pyplot.close(figure)
    assert ("extrapolated" in figure.get_suptitle()) is extrapolated


def watched(width, status, **fields):
    """Returns what `watch` draws for one stream."""
    dashboard, console = Dashboard("tcp://127.0.0.1:5556"), Console(width=width)
    row = OverviewRow("oven", 899, 20.0, 0.1, status, 0, 0, 0, **fields)
    dashboard.update([b"health/", encode(HealthBody())])
    dashboard.update([b"overview/", encode(OverviewBody([row]))])
    with console.capture() as capture:
        console.print(dashboard.render(width))
    return capture.get()


def test_watch_says_so():
    assert "extrapolated" in watched(80, "ok", extrapolated=True)
    assert "extrapolated" not in watched(80, "ok")


def test_watch_gives_a_reasons_advice_whole_or_not_at_all():
    reason = "a slower response is showing; hold one level until the output settles"
    assert reason in watched(220, "uncertain", reason=reason)
    assert "a slower response is showing " in watched(160, "uncertain", reason=reason)
