"""The hub, with a clock that the tests turn and an outlet that remembers."""

import json
import random
from collections import defaultdict

import numpy as np
import pytest

from online_bsi.adapters.daemon.hub import Hub
from online_bsi.adapters.daemon.settings import parse_settings
from online_bsi.adapters.streams.bodies import EventBody, encode
from online_bsi.adapters.streams.messages import MAX_BLOCK, Message
from online_bsi.simulation import reference_feed
from tests.adapters.support import (
    levels_alone,
    levels_of,
    sample_bodies,
    small_model,
    strict_json,
)

FEED = reference_feed(500)


class Bench:
    def __init__(self, model=None, **options):
        self.now = 0.0
        self.levels, self.events, self.estimates = (defaultdict(list) for _ in range(3))
        self.news, self.parts = defaultdict(list), defaultdict(list)
        self.hub = Hub(model or small_model(), parse_settings(options), lambda: self.now)
        self.hub.outlets.append(self)

    def send_level(self, body):
        self.levels[body.stream].append(strict_json(encode(body)))

    def send_news(self, body):
        told = self.events if isinstance(body, EventBody) else self.news
        told[body.stream].append(strict_json(encode(body)))

    def send_parts(self, body):
        self.parts[body.stream].append(strict_json(encode(body)))

    def forget(self, name, for_good):
        pass

    def send_health(self, body):
        self.health = body

    def offer_estimate(self, name):
        self.estimates[name].append(strict_json(self.hub.estimate(name)))

    def receive(self, name, *bodies):
        for body in bodies:
            self.hub.receive_body(name, json.dumps(body).encode())

    def send(self, name, *bodies):
        self.receive(name, *bodies)
        self.settle()

    def settle(self):
        while self.hub.work():
            pass

    def wait(self, seconds, heard_until=None):
        self.hub.sweep()
        self.now += seconds
        self.hub.sweep(heard_until)
        self.settle()


def test_waiting_for_a_turn_changes_no_result():
    bench, model, rng = Bench(), small_model(), random.Random(0)
    for body in sample_bodies(FEED):
        for name in "abc":
            bench.receive(name, body)
        if rng.random() < 0.05:
            bench.hub.work()
    assert bench.hub.health().backlog > 0
    bench.settle()
    expected = levels_alone(FEED, model)
    for name in "abc":
        assert levels_of(bench.levels[name]) == expected
        assert [body["seq"] for body in bench.estimates[name]] == [*range(1, model.refits + 1)]
        assert [e["i"] for e in bench.events[name]] == [e["i"] for e in bench.events["a"]]
    health = bench.hub.health()
    assert (health.samples, health.refits, health.backlog) == (1500, 3 * model.refits, 0)
    assert 0 < health.slowest_refit_seconds < health.refit_seconds


def test_detected_switches_are_published_once_each_however_the_samples_are_split():
    bench, model = Bench(detect=True), small_model(detect=True)
    model.learn_many(FEED.y)
    bench.receive("block", {"y": FEED.y.tolist()})
    bench.send("single", *FEED.y.tolist())
    expected = [(event.index, event.step, True) for event in model.pop_events()]
    assert expected
    for name in ("block", "single"):
        assert [(e["i"], e["step"], e["detected"]) for e in bench.events[name]] == expected
        assert [body["seq"] for body in bench.estimates[name]] == [*range(1, model.refits + 1)]
        assert bench.levels[name][-1]["level"] == model.level


def test_one_streams_refits_do_not_hold_up_anothers_sample():
    bench = Bench()
    bench.receive("bulk", {"y": FEED.y.tolist(), "switches": FEED.switches})
    bench.receive("live", 20.0)
    assert (len(bench.levels["live"]), len(bench.levels["bulk"])) == (1, 0)
    bench.settle()
    assert [body["i"] for body in bench.levels["bulk"]] == [499]


def test_the_backlog_is_bounded():
    bench = Bench()
    for _ in range(10):
        assert not bench.hub.is_full
        bench.hub.receive("s", Message([1.0] * MAX_BLOCK))
    assert bench.hub.is_full


def test_each_stream_starts_as_a_copy_of_a_model_that_is_never_changed():
    model = small_model()
    model.learn_many(FEED.y, FEED.switches)
    before, bench = model.dumps(), Bench(model)
    bench.send("s", {"y": FEED.y[-1], "i": 7})
    assert (bench.levels["s"][0]["i"], bench.levels["s"][0]["status"]) == (7, model.status)
    assert not bench.events
    assert model.dumps() == before


def test_a_refused_message_changes_nothing_and_forges_no_log_line(caplog):
    bench = Bench()
    bench.send("s", 1.0)
    before = bench.hub.members["s"].stream.dumps()
    for name in ("s", "new\nERROR forged\x1b[2J"):
        bench.send(name, {"y": "high"}, {"calibrate": {"0": 1}})
    assert list(bench.hub.members) == ["s"]
    assert bench.hub.members["s"].stream.dumps() == before
    assert bench.hub.health().refused == len(caplog.messages) == 4
    assert all(line.isprintable() for line in caplog.messages)


def test_a_flood_of_refusals_is_counted_in_full_and_logged_in_part(caplog):
    bench = Bench()
    bench.send("s", *["bad"] * 5000)
    assert bench.hub.health().refused == 5000
    assert len(caplog.messages) < 200


def test_one_streams_failure_touches_no_other(caplog):
    def basis(index):
        if index == 1000:
            raise KeyError("no row")
        return [np.sin(0.3 * index), np.cos(0.3 * index)]

    bench = Bench(small_model(basis=basis))
    for i in range(20):
        bench.send("unlucky", {"y": np.sin(0.3 * i), "i": 990 + i})
        bench.send("lucky", {"y": np.sin(0.3 * i), "i": i})
    bench.send("unlucky", {"y": np.sin(0.3 * np.arange(200)).tolist()})
    assert [body["i"] for body in bench.levels["lucky"]] == list(range(20))
    assert bench.hub.health().failures >= 1
    assert "stream 'unlucky' failed" in caplog.text
    bench.send("unlucky", {"y": 0.0, "i": 1500})
    assert bench.levels["unlucky"][-1]["i"] == 1500


def test_a_silent_stream_is_reported_stale_once_and_recovers():
    bench = Bench(stale_after=10)
    bench.send("s", {"y": 1.0, "i": 0})
    bench.wait(9)
    bench.send("s", {"y": 1.0, "i": 0})  # a producer stuck on one sample is not alive
    bench.wait(2)
    bench.wait(100)
    assert bench.health.stale == 1
    bench.send("s", 1.0)
    assert [body["status"] for body in bench.levels["s"]] == ["warming_up", "stale", "warming_up"]


def test_a_sensor_that_reports_on_change_is_held_as_time_passes():
    bench = Bench(period=1, silence="hold", stale_after=30)
    bench.hub.receive_body("s", b"5", arrived=1000.0)
    bench.wait(10, heard_until=1010.0)
    assert (bench.levels["s"][-1]["i"], bench.levels["s"][-1]["level"]) == (7, 5)
    bench.hub.receive_body("s", b"6", arrived=1011.0)
    health = bench.hub.health()
    assert (health.samples, health.held, health.missing, health.repeats) == (2, 10, 0, 0)


def test_a_producers_own_stamps_are_never_overtaken_by_the_clock():
    bench = Bench(period=1, silence="hold")
    bench.send("s", {"y": 5, "t": 1000})
    bench.wait(10, heard_until=1010.0)
    bench.send("s", {"y": 6, "t": 1001})
    assert [(body["i"], body["level"]) for body in bench.levels["s"]] == [(0, 5), (1, 6)]


def test_retiring_an_idle_stream_makes_room_for_another(caplog):
    bench = Bench(max_streams=1, retire_after=100)
    bench.send("a", 1.0)
    bench.send("b", 1.0)
    assert "max_streams" in caplog.text
    bench.wait(101)
    bench.send("b", 1.0)
    health = bench.hub.health()
    assert (list(bench.hub.members), health.retired, health.samples) == (["b"], 1, 2)


def test_a_retired_stream_comes_back_from_its_checkpoint(tmp_path):
    bench = Bench(state=tmp_path, retire_after=100, stale_after=1e6)
    bench.send("s", *sample_bodies(FEED, stop=300))
    bench.wait(101)
    assert not bench.hub.members
    bench.send("s", *sample_bodies(FEED, start=300))
    bench.hub.close()
    fresh = [body for body in bench.levels["s"] if body["status"] != "stale"]
    assert levels_of(fresh) == levels_alone(FEED, small_model())


def test_what_is_unlearned_at_exit_is_learned_after_the_restart(tmp_path):
    first = Bench(state=tmp_path)
    first.receive("s", *sample_bodies(FEED))
    first.hub.work()
    first.hub.close()
    second = Bench(state=tmp_path)
    second.settle()
    second.hub.close()
    assert second.levels["s"]
    assert levels_of(first.levels["s"] + second.levels["s"]) == levels_alone(FEED, small_model())


def random_bodies(rng, count):
    i, t = 0, 1.7e9
    for _ in range(count):
        i, t = i + rng.choice([1] * 30 + [-3, 40, 10**6]), t + rng.choice([1] * 30 + [-3600, 9e4])
        y = rng.choice([rng.gauss(20, 1)] * 20 + [None, 0, 1e149, -1e308, 5e-324])
        body = {"y": rng.choice([y] * 9 + [[y] * rng.randrange(40)])}
        for key, value, chance in [
            ("i", max(i, 0), 0.3),
            ("t", t, 0.7),
            ("switch", True, 0.05),
            ("switches", [max(i + rng.randrange(-400, 50), 0)], 0.03),
            ("run", rng.choice("ab"), 0.01),
        ]:
            if rng.random() < chance:
                body[key] = value
        yield rng.choice([body] * 50 + [{"calibrate": {max(i - 9, 0): 0, max(i, 0): 1}}, [y]])


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_gives_numbers_and_restarts_change_none_of_them(seed, tmp_path):
    rng = random.Random(seed)
    options = {"period": 1, "detect": seed % 2 == 1}
    steady, restarted, levels = Bench(**options), Bench(state=tmp_path, **options), []
    for body in random_bodies(rng, 400):
        steady.send("s", body)
        restarted.receive("s", body)
        if rng.random() < 0.3:
            restarted.hub.work()
        if rng.random() < 0.03:
            restarted.hub.close()
            levels += restarted.levels["s"]
            restarted = Bench(state=tmp_path, **options)
    restarted.settle()
    restarted.hub.close()
    assert steady.hub.health().failures == 0
    assert levels + restarted.levels["s"] == steady.levels["s"]
    # The encoder would write NaN as null, so look for a null where a number is due.
    fitted = [body for body in steady.levels["s"] if body["status"] != "warming_up"]
    assert fitted
    assert all(None not in (body["level"], body["level_std"]) for body in fitted)
    for estimate in steady.estimates["s"]:
        assert None not in estimate["g"] + estimate["g_std"] + estimate["u"] + estimate["u_std"]
