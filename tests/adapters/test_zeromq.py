"""`serve` over real sockets: the protocol, and each of ZeroMQ's traps."""

import signal
import threading

import numpy as np
import pytest
import zmq
import zmq.auth

from online_bsi.adapters.streams.messages import MAX_MESSAGE_BYTES
from online_bsi.adapters.zeromq import SettingsError, laggards, opening, serve
from online_bsi.simulation import reference_feed
from tests.adapters.support import (
    ANY_PORT,
    Consumer,
    Producer,
    chain,
    daemon_thread,
    levels_alone,
    levels_of,
    sample_bodies,
    small_model,
    wait_for,
)

FEED = reference_feed(500)
BLOCK = {"y": FEED.y.tolist(), "switches": FEED.switches}


def test_the_topics_and_their_bodies():
    with chain(period=2) as (producer, consumer):
        bodies = [b | {"t": 100 + 2 * b["i"], "run": "boot"} for b in sample_bodies(FEED)]
        producer.send(*bodies, stream="oven")
        level = consumer.level(499, "oven")
        health = consumer.health(samples=500)
    model, seen = small_model(), consumer.seen
    assert levels_of(seen["level/oven/"]) == levels_alone(FEED, model)
    assert level == {
        "v": 1,
        "stream": "oven",
        "i": 499,
        "t": 1098,
        "run": "boot",
        "status": model.status,
        "level": model.level,
        "level_std": model.level_std,
        "calibrated_level": None,
        "extrapolated": False,
    }
    estimate = seen["estimate/oven/"][-1]
    assert (estimate["seq"], estimate["period"]) == (model.refits, 2)
    assert estimate["t"] == 100 + 2 * estimate["start"]
    assert (estimate["g"], estimate["u"]) == (model.estimate.g.tolist(), model.estimate.u.tolist())
    assert estimate["theta"]["beta"] == model.estimate.theta.beta
    events = [(e["i"], e["t"], e["step"], e["detected"]) for e in seen["event/oven/"]]
    assert events == [(e.index, 100 + 2 * e.index, e.step, False) for e in model.pop_events()]
    assert (health["streams"], health["refits"], health["refused"]) == (1, model.refits, 0)
    assert set(seen) == {"level/oven/", "estimate/oven/", "event/oven/", "health/"}


def test_no_streams_topic_matches_anothers():
    with chain() as (producer, consumer), Consumer(consumer.endpoint, ["level/a/", "h"]) as picky:
        picky.health()
        for name in ("a/b", "a1", "a/", "a"):
            producer.send(1.0, stream=name)
        assert consumer.level(0, "a%2Fb")["stream"] == "a/b"
        picky.level(0, "a")
    assert [body["stream"] for body in picky.seen["level/a/"]] == ["a"]
    assert set(picky.seen) == {"health/", "level/a/"}


def test_bad_messages_are_refused_with_a_reason(caplog):
    with chain() as (producer, consumer):
        producer.send(b"\x80\x04pickle", b'{"y": NaN}', b" " * (MAX_MESSAGE_BYTES + 1))
        producer.socket.send_multipart([b"default", b"1", b"2", b"3"])
        producer.socket.send_multipart([b"\xff", b"1"])
        producer.send(5.0)
        assert consumer.level(0)["level"] == 5
        assert consumer.health(samples=1)["refused"] == 5
    for reason in ("malformed", "send null", "over the limit", "not 4 frames", "UTF-8"):
        assert reason in caplog.text


def test_every_late_subscriber_gets_the_last_estimate():
    with chain() as (producer, consumer):
        producer.send(BLOCK)
        consumer.level(499)
        last = consumer.seen["estimate/default/"][-1]
        with Consumer(consumer.endpoint, ["estimate/default/"]) as first:
            assert first.until("estimate/default/") == last
            with Consumer(consumer.endpoint, ["estimate/default/"]) as second:
                assert second.until("estimate/default/") == last


def test_more_subscriptions_than_the_default_high_water_mark_all_count():
    topics = [f"level/{k}/" for k in range(3000)] + ["overview/"]
    with chain() as (producer, consumer), Consumer(consumer.endpoint, topics) as many:
        many.until("overview/")
        for k in (0, 1500, 2999):
            producer.send(1.0, stream=str(k))
            assert many.level(0, k)["stream"] == str(k)


def test_it_reconnects_after_an_oversized_frame_and_keeps_what_came_before(caplog):
    with chain(host="localhost") as (producer, consumer):
        producer.send(*sample_bodies(FEED), bytes(5 * MAX_MESSAGE_BYTES))
        producer.await_subscriber()
        producer.send(1.0)
        consumer.level(500)
        assert consumer.health(disconnects=1)["missing"] == 0
    assert "reconnecting" in caplog.text


def test_it_survives_its_producers_restart(tmp_path, caplog):
    input = f"ipc://{tmp_path}/in"
    with daemon_thread(input=input, output=ANY_PORT) as at, Consumer(at.output) as consumer:
        consumer.health()
        for boot in range(2):
            with Producer(input) as producer:
                producer.await_subscriber()
                producer.send(*sample_bodies(FEED))
                first, _ = consumer.level(0), consumer.level(499)
            assert (first["status"] == "warming_up") == (boot == 0)
        assert consumer.health(samples=1000)["repeats"] == 0
    assert "reconnecting" not in caplog.text


def stalled_subscriber(endpoint):
    subscriber = Consumer(endpoint, rcvhwm=1, rcvbuf=1024)
    subscriber.health()
    return subscriber


def test_a_full_queue_is_counted_and_holds_up_neither_the_others_nor_the_exit(tmp_path):
    with (
        Producer() as producer,
        daemon_thread(input=producer.endpoint, output=f"ipc://{tmp_path}/o", queue=100) as at,
        Consumer(at.output) as healthy,
    ):
        producer.await_subscriber()
        healthy.health()
        stalled = stalled_subscriber(at.output)
        for hundreds in range(1, 41):
            producer.send(*[None] * 100)
            healthy.level(100 * hundreds - 1)
        assert healthy.health(samples=4000)["overflows"] >= 1
    with stalled:  # open until now, so that the daemon had to leave it behind
        assert len(healthy.seen["level/default/"]) == 4000


def test_a_subscriber_that_leaves_estimates_unread_is_cut_off_and_comes_back(tmp_path, monkeypatch):
    monkeypatch.setattr(laggards, "MAX_UNSENT_BYTES", 200_000)
    with (
        Producer() as producer,
        daemon_thread(input=producer.endpoint, output=f"ipc://{tmp_path}/o") as at,
        Consumer(at.output) as healthy,
        stalled_subscriber(at.output) as stalled,
    ):
        producer.await_subscriber()
        healthy.health()
        for k in range(8):
            producer.send(BLOCK, stream=str(k))
            healthy.level(499, k)
        health = healthy.health(samples=4000)
        assert health["evictions"] == 1
        estimates = [{b["seq"] for b in healthy.seen[f"estimate/{k}/"]} for k in range(8)]
        assert sum(map(len, estimates)) == health["refits"]
        assert stalled.until("estimate/7/")["seq"] == max(estimates[7])


def test_peers_are_watched_by_tcp_and_not_by_the_heartbeats_that_abort():
    settings = opening.Settings()
    with opening.open_context(settings) as context:
        socket = opening.new_socket(context, zmq.SUB, settings)
        assert (socket.tcp_keepalive, socket.heartbeat_ivl) == (1, 0)


def test_either_socket_can_bind_or_connect_with_several_inputs():
    with (
        Consumer(ANY_PORT, bind=True) as consumer,
        daemon_thread(
            input=[ANY_PORT, "tcp://127.0.0.1:0"],
            output=consumer.endpoint,
            bind_input=True,
            connect_output=True,
        ) as at,
    ):
        consumer.health()
        assert len(set(at.inputs)) == 2
        for i, endpoint in enumerate(at.inputs):
            with Producer(endpoint, bind=False) as producer:
                producer.await_subscriber()
                producer.send(7.0)
                assert consumer.level(i)["level"] == 7


def test_raw_frames_as_gnu_radio_sends_them():
    with chain(format="float32", streams={"wide": {"format": "float64"}}) as (producer, consumer):
        producer.send(np.array([1, np.inf, np.nan, 2.5], "<f4").tobytes())
        producer.send(np.array([0.1], "<f8").tobytes(), stream="wide")
        assert consumer.level(3)["level"] == 2.5
        assert consumer.level(0, "wide")["level"] == 0.1
        assert consumer.health(samples=5)["missing"] == 2


def test_curve_lets_in_only_the_allowed_keys(tmp_path, caplog):
    public_file, secret_file = zmq.auth.create_certificates(tmp_path, "daemon")
    server = zmq.auth.load_certificate(public_file)[0]
    friend, stranger = (
        {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}
        for public, secret in (zmq.curve_keypair(), zmq.curve_keypair())
    )
    with (
        Producer(**friend) as producer,
        Producer(**stranger) as intruder,
        daemon_thread(
            input=[producer.endpoint, intruder.endpoint],
            output=ANY_PORT,
            curve_key=secret_file,
            allow=[friend["curve_publickey"].decode()],
        ) as at,
        Consumer(at.output, **friend) as consumer,
        Consumer(at.output, **stranger) as spy,
        Consumer(at.output) as keyless,
    ):
        producer.await_subscriber()
        consumer.health()
        wait_for(lambda: caplog.text.count(stranger["curve_publickey"].decode()) >= 2)
        intruder.send(666.0)
        producer.send(1.0)
        assert consumer.level(0)["level"] == 1
        assert consumer.health(samples=1)["samples"] == 1
        assert not any(peer.socket.poll(0) for peer in (spy, keyless, intruder))


def test_an_endpoint_beyond_loopback_warns_without_curve(caplog):
    opening.warn_if_exposed("tcp://*:5556", opening.Settings(curve_key="daemon.key_secret"))
    opening.warn_if_exposed("tcp://127.0.0.1:5556", opening.Settings())
    assert not caplog.text
    opening.warn_if_exposed("tcp://*:5556", opening.Settings())
    assert "neither encrypted nor authenticated" in caplog.text


def test_a_daemon_that_cannot_start_says_why_and_lets_go_of_its_state(tmp_path):
    with Producer() as squatter:
        for options, reason in [
            ({"output": squatter.endpoint}, "cannot bind .* in use"),
            ({"input": "5555"}, "an endpoint looks like"),
            ({"curve_key": tmp_path / "absent", "allow": ["0" * 40]}, "cannot read a CURVE"),
        ]:
            endpoints = {"input": "inproc://in", "output": ANY_PORT}
            with pytest.raises(SettingsError, match=reason):
                serve(small_model(), state=tmp_path, **endpoints | options)


def test_on_the_main_thread_a_signal_stops_it_and_the_handlers_are_put_back():
    before, stop = signal.getsignal(signal.SIGTERM), threading.Event()
    terminate = lambda _: signal.raise_signal(signal.SIGTERM)  # noqa: E731
    serve(small_model(), "inproc://in", "inproc://out", stop=stop, on_ready=terminate)
    assert stop.is_set()
    assert signal.getsignal(signal.SIGTERM) is before
