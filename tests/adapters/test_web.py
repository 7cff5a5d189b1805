"""The page and its routes, on a real server and in a real browser."""

import base64
import http.client
import json
import math
import mimetypes
import re
import shutil
import socket
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.daemon.settings import SettingsError
from online_bsi.adapters.streams.bodies import LevelBody
from online_bsi.adapters.web.archive import Archive
from online_bsi.adapters.web.past import Past
from tests.adapters.support import (
    ANY_PORT,
    LONG_LEVELS,
    PATIENCE,
    SHORT_LEVELS,
    Producer,
    daemon_thread,
    sample_bodies,
    wait_for,
)
from tests.adapters.test_known_inputs import BODIES, NAMES
from tests.adapters.test_operation import FEED, HOME_BODIES

pytest.importorskip("starlette", reason="the `web` extra is not installed")
from prometheus_client.parser import text_string_to_metric_families

ODD = '<img src=x onerror="document.title=1">/\n\\"..'
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@contextmanager
def site(**settings):
    settings = {
        "http": "127.0.0.1:0",
        "streams": {"home": {"disaggregate": True, "period": 5, "n": 50}},
    } | settings
    with (
        Producer() as producer,
        daemon_thread(input=producer.endpoint, output=ANY_PORT, **settings) as at,
    ):
        producer.await_subscriber()
        yield producer, at.http


def get(url, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=PATIENCE)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read().decode()


def await_rows(url, condition):
    return wait_for(lambda: condition(rows := json.loads(get(url, "/streams")[1])["rows"]) and rows)


def test_the_routes_give_the_streams_their_history_and_metrics():
    with site() as (producer, url):
        for name in ("s10", "s2", ODD):
            producer.send(*sample_bodies(FEED), *[20.0] * 600 * (name == "s2"), stream=name)
        rows = await_rows(url, lambda rows: [row["i"] for row in rows] == [899, 1499, 899])
        assert [row["stream"] for row in rows] == [ODD, "s2", "s10"]
        body = json.loads(get(url, "/streams/" + quote(ODD, safe=""))[1])
        assert body["history"]["y"] == FEED.y.tolist()
        assert body["history"]["level"][-1] == body["level"]["level"] == rows[0]["level"]
        assert [event["i"] for event in body["events"]][:3] == FEED.switches[:3]
        assert body["estimate"]["dynamics"]["time_constant"] > 0
        assert len(json.loads(get(url, "/streams/s2")[1])["history"]["i"]) == 1200
        metrics = {
            each.name: each.samples
            for each in text_string_to_metric_families(get(url, "/metrics")[1])
        }
        assert {s.labels["stream"]: s.value for s in metrics["online_bsi_level"]}[ODD] == rows[0][
            "level"
        ]
        assert metrics["online_bsi_samples"][0].value == 3300
        answers = get(url, "/healthz"), get(url, "/streams/none"), get(url, "/streams", "POST")
        assert [status for status, _ in answers] == [200, 404, 405]


def test_a_meters_parts_are_in_its_history_and_in_the_metrics():
    with site() as (producer, url):
        producer.send(*HOME_BODIES[:1000], stream="home")
        await_rows(url, lambda rows: [row["i"] for row in rows] == [999])
        body = json.loads(get(url, "/streams/home")[1])
        families = text_string_to_metric_families(get(url, "/metrics")[1])
    metrics = {
        each.name: {s.labels.get("load"): s.value for s in each.samples} for each in families
    }
    assert metrics["online_bsi_part"] == body["parts"]["parts"]
    assert metrics["online_bsi_part_kwh"] == body["parts"]["kwh"]
    assert metrics["online_bsi_always_on"][None] == pytest.approx(40, abs=4)
    history = body["parts_history"]
    lamp = dict(zip(history["i"], history["parts"]["lamp"], strict=True))
    assert (lamp[720], lamp[960]) == pytest.approx((0, 20), abs=2)


def test_the_metrics_give_the_times_in_seconds():
    with site(streams={"timed": {"period": 30}}) as (producer, url):
        for name in ("timed", "untimed"):
            producer.send(*sample_bodies(FEED), stream=name)
        await_rows(url, lambda rows: [row["i"] for row in rows] == [899, 899])
        dynamics = json.loads(get(url, "/streams/timed")[1])["estimate"]["dynamics"]
        families = text_string_to_metric_families(get(url, "/metrics")[1])
    metrics = {
        each.name: {s.labels.get("stream"): s.value for s in each.samples} for each in families
    }
    for key in ("time_constant", "response_time", "dead_time"):
        assert metrics[f"online_bsi_{key}_seconds"] == {"timed": pytest.approx(30 * dynamics[key])}


def test_the_history_survives_a_restart_and_goes_with_its_stream(tmp_path):
    def history():
        await_rows(url, lambda rows: [row["i"] for row in rows] == [999])
        body = json.loads(get(url, "/streams/home")[1])
        return {key: body[key] for key in body if key.endswith(("history", "events", "runs"))}

    with site(state=tmp_path) as (producer, url):
        producer.send(*HOME_BODIES[:1000], stream="home")
        before = history()
    assert len(before["history"]["y"]) == 1000
    assert before["long_history"]["t"] == before["long_parts_history"]["t"]
    assert np.diff(before["long_history"]["t"]).tolist() == [1200] * 4
    assert before["events"]
    with site(state=tmp_path) as (producer, url):
        assert history() == before
        producer.send({"command": "remove"}, stream="home")
        wait_for(lambda: not list(tmp_path.glob("history/*")))


def add_reading(past, i, t, reading):
    past.add_level(LevelBody("s", i, t, 2 * reading, 0.1, None, "ok", None), reading, 60.0)


def test_the_long_history_has_a_week_of_means_and_outlasts_a_new_count():
    past, start, minutes = Past(), 1.7e9, 8 * 1440
    for minute in range(minutes):
        add_reading(past, minute % 5000, start + 60 * minute, minute % 20 or math.nan)
    bins = past.after_reset().long.columns()
    assert bins["t"].tolist() == (start + 86400 + 1200 * np.arange(504)).tolist()
    assert [set(bins[key]) for key in ("low", "y", "high")] == [{1}, {10}, {19}]
    add_reading(past, 0, start + 2 * 86400, 7.0)  # The same days are replayed.
    assert past.long.columns()["y"].tolist() == [10] * 72 + [7]


def test_the_history_is_written_seldom_and_its_faults_are_only_warnings(tmp_path, caplog):
    now, writes = 0, []
    archive = Archive(tmp_path, lambda: now)
    for now in range(0, 3600, 60):
        add_reading(archive.edit("../s"), now, now, 1.0)
        archive.save_next()
        for file in tmp_path.glob("history/*"):
            writes.append((now, file.read_bytes()))
            file.unlink()
    assert [at for at, _ in writes] == [900, 1860, 2820]
    file.write_bytes(writes[-1][1])
    assert Archive(tmp_path).read("../s").recent.last_index == 2820
    file.write_bytes(writes[-1][1][:-9])
    assert Archive(tmp_path).read("../s") == Past()
    file.with_suffix(".partial").mkdir()
    archive.close()
    assert [text.split(" the ")[0] for text in caplog.messages] == ["cannot read", "cannot save"]


def test_scripts_have_their_type_whatever_the_system_says(monkeypatch):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    with site() as (_, url):
        for path in ("static/page.js", "plotly.min.js"):
            connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
            connection.request("HEAD", "/" + path)
            with connection.getresponse() as answer:
                assert answer.headers.get_content_type() == "text/javascript"


def test_a_foreign_host_is_refused():
    with site(http_hosts=["Pi.example"]) as (_, url):
        hosts = ("evil.example", "localhost.evil.example", "[", "localhost:1", "pi.example:80")
        assert [get(url, "/streams", Host=host)[0] for host in hosts] == [400, 400, 400, 200, 200]


def test_a_token_is_needed_off_loopback_and_then_checked(tmp_path, monkeypatch):
    monkeypatch.delenv("ONLINE_BSI_HTTP_TOKEN", raising=False)
    with pytest.raises(SettingsError, match="needs a token"), site(http="0.0.0.0:0"):
        pass
    (tmp_path / "token").write_text("sésame\n", encoding="utf-8")
    basic = "Basic " + base64.b64encode("anyone:sésame".encode()).decode()
    with site(http_token_file=tmp_path / "token") as (_, url):
        given = ("", "Bearer no", "Basic ?", "Bearer sésame".encode(), basic)
        assert [get(url, "/", Authorization=each)[0] for each in given] == [401, 401, 401, 200, 200]


def test_clients_that_never_read_hold_up_no_sample():
    with site() as (producer, url):
        stalled = [socket.create_connection(("127.0.0.1", urlsplit(url).port)) for _ in range(5)]
        for each in stalled:
            each.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)
        producer.send(*sample_bodies(FEED))
        await_rows(url, lambda rows: [row["i"] for row in rows] == [899])
    for each in stalled:
        each.close()


@pytest.fixture
def api():
    """Playwright's synchronous API."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    api.expect.set_options(timeout=1000 * PATIENCE)
    return api


@contextmanager
def browser_page(api):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser_path:
        pytest.skip("there is no Chromium to try the page in")
    with api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=browser_path, args=QUIET).new_page()


def test_the_page_says_which_stream_is_extrapolated(api):
    with browser_page(api) as page, site(model=OnlineBlindIdentifier()) as (producer, url):
        for name, feed in (("long", LONG_LEVELS), ("short", SHORT_LEVELS)):
            producer.send(*sample_bodies(feed), stream=name)
        await_rows(url, lambda rows: [row["i"] for row in rows] == [899, 899])
        page.goto(url)
        api.expect(page.locator("#rows tr", has_text="extrapolated")).to_contain_text("short")
        page.goto(url + "#short")
        api.expect(page.get_by_role("note")).to_contain_text("hold one level until")
        api.expect(page.locator("#response-extrapolated")).to_be_visible()
        page.goto(url + "#long")
        api.expect(page.locator("#name")).to_have_text("long")
        assert "extrapolated" not in page.inner_text("#stream").lower()


def test_the_page_gives_the_known_inputs_effects_and_the_time_to_a_target(api):
    settings = {"model": OnlineBlindIdentifier(), "known_inputs": [*NAMES, "<b>"], "period": 300}
    with browser_page(api) as page, site(streams={}, **settings) as (producer, url):
        producer.send(*BODIES[:-1], {"target": 21, "known": {"heater": 1}}, BODIES[-1])
        await_rows(url, lambda rows: [row["i"] for row in rows] == [len(BODIES) - 1])
        page.goto(url + "#default")
        api.expect(page.locator("#target")).to_contain_text("It would reach 21 in")
        api.expect(page.locator("#effects tr", has_text="heater")).to_contain_text("/h")
        api.expect(page.locator("#effects tr", has_text="<b>")).to_contain_text("has not changed")


def test_the_page_leads_with_the_reading_and_fits_a_phone(api):
    name, start = "living_room_temperature", 1_700_000_000  # in November 2023
    bodies = [body | {"t": start + 300 * body["i"]} for body in sample_bodies(FEED)]
    streams = {name: {"period": 300, "unit": "°C"}}
    with browser_page(api) as page, site(streams=streams) as (producer, url):
        producer.send(*bodies, stream=name)
        await_rows(url, lambda rows: [row["i"] for row in rows] == [899])
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(url)
        reading = f"{FEED.y[-1]:.4g} °C"
        api.expect(page.locator("#rows tr")).to_contain_text(f"{reading}heading for")
        assert page.locator("#rows a").bounding_box()["height"] < 25  # one line
        page.click("#rows a")
        api.expect(page.locator("#reading")).to_contain_text(reading)
        api.expect(page.locator("#heading")).to_contain_text("It is heading for")
        api.expect(page.locator("#dynamics tr").first).to_contain_text("min")
        api.expect(page.locator("#news tr").first).to_contain_text(re.compile("°C.*Nov.*2023"))
        drawn = page.evaluate("() => signal.data.find((trace) => trace.name === 'forecast').y")
        body = json.loads(get(url, "/streams/" + name)[1])
        assert drawn == body["forecast"]["y"]
        assert drawn[-1] == pytest.approx(body["level"]["level"], abs=0.05)
        page.check("#long")
        api.expect(page.locator("#signal-title")).to_contain_text("over 25 min")


def test_the_page_says_why_a_streams_messages_are_refused(api):
    with browser_page(api) as page, site(streams={}) as (producer, url):
        producer.send({"y": "warm"}, {"y": "warm"}, stream=ODD)
        (row,) = await_rows(url, lambda rows: [row["refused"] for row in rows] == [2])
        assert row["refusal"]
        assert 'status="refused"' in get(url, "/metrics")[1]
        page.goto(url)
        api.expect(page.locator("#rows tr")).to_contain_text("refused" + row["refusal"])
        page.click("#rows a")
        api.expect(page.locator("#refusal")).to_contain_text(row["refusal"])
        producer.send(20.5, stream=ODD)
        api.expect(page.locator("#reading")).to_contain_text("20.5")
        api.expect(page.locator("#refusal")).to_be_hidden()


def test_the_page_in_a_browser(api, tmp_path):
    with browser_page(api) as page:
        errors, requests = [], []
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        with site() as (producer, url):
            producer.send(*sample_bodies(FEED), stream=ODD)
            producer.send(*HOME_BODIES, stream="home")
            for number in range(998):
                producer.send(float(number), stream=f"sensor{number}")
            page.goto(url)
            api.expect(page.locator("#range")).to_have_text("1–50 of 1,000")
            assert page.locator("#rows a").all_text_contents()[:4] == [
                ODD,
                "home",
                "sensor0",
                "sensor1",
            ]
            page.screenshot(path=tmp_path / "list.png")
            page.fill("#filter", "sensor99")
            api.expect(page.locator("#rows tr")).to_have_count(9)
            page.fill("#filter", "img")
            api.expect(page.locator("#rows tr")).to_have_count(1)
            page.click("#rows a")
            api.expect(page.locator("#dynamics")).to_contain_text("Time constant")
            assert page.locator("#signal .scatterlayer .point").count() > len(FEED.y)
            assert (page.title(), page.text_content("#name")) == ("online-bsi", ODD)

            page.set_viewport_size({"width": 360, "height": 740})
            page.goto(url + "#home")
            api.expect(page.locator("#parts tr")).to_have_count(3)
            assert "kWh" in page.text_content("#parts")
            assert "always on" in page.text_content("#parts")
            api.expect(page.locator("#runs")).to_contain_text("lamp")
            api.expect(page.locator("#stack .scatterlayer .trace")).to_have_count(4)
            page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
            page.screenshot(path=tmp_path / "phone.png", full_page=True)
            api.expect(page.locator("#lost")).to_be_hidden()
        api.expect(page.locator("#lost")).to_contain_text("Lost the daemon")
        assert not errors
        assert all(request.startswith(url) for request in requests)
