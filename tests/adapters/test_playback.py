"""The player, against plain ZeroMQ subscribers."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from online_bsi.adapters.files.recording import Recording
from online_bsi.adapters.zeromq.playback import Player

ANY_PORT = "tcp://127.0.0.1:*"


@contextmanager
def playing(recording, endpoint=ANY_PORT, stream="default", **options):
    player = Player(endpoint, [stream])
    bound = player.endpoint

    def play():
        with player:
            player.play({stream: recording}, **options)

    thread = threading.Thread(target=play, daemon=True)
    thread.start()
    yield bound
    thread.join(30)
    assert not thread.is_alive()


@contextmanager
def subscriber(endpoint, topic=b""):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvhwm, socket.linger = 10_000, 10, 0
        socket.subscribe(topic)
        socket.connect(endpoint)
        yield socket


def receive(socket):
    return json.loads(socket.recv_multipart()[1])


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_late_and_slow_subscriber_gets_everything(transport, tmp_path):
    size = 30_000
    endpoint = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path}/s"
    with playing(Recording(np.arange(size, dtype=float), None), endpoint) as bound:
        time.sleep(0.2)
        with subscriber(bound) as socket:
            for i in range(size):
                if i in (1, size - 300):
                    time.sleep(0.5)
                assert receive(socket)["y"] == i


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (
            1,
            [
                {"y": 1.5, "i": 0, "t": 10},
                {"y": None, "i": 1, "t": 12},
                {"y": 3, "i": 2, "t": 14, "switch": True},
            ],
        ),
        (5, [{"y": [1.5, None, 3], "i": 0, "t": 10, "switches": [2]}]),
    ],
)
def test_the_bodies_follow_the_protocol(block, expected):
    recording = Recording(np.array([1.5, np.nan, 3]), (2,), np.array([10.0, 12, 14]), 2.0)
    with playing(recording, stream="oven", block=block) as bound, subscriber(bound, b"oven") as s:
        bodies = [receive(s) for _ in expected]
    assert len({body.pop("run") for body in bodies}) == 1
    assert bodies == expected


def test_no_paced_sample_is_early():  # a lower bound, which no slow machine can break
    began = time.monotonic()
    with playing(Recording(np.zeros(20), None), rate=100) as bound, subscriber(bound) as socket:
        for i in range(20):
            assert receive(socket)["i"] == i
            assert time.monotonic() - began >= i / 100


def test_all_is_sent_again_after_the_subscriber_goes_away():
    absences = threading.Semaphore(0)
    with playing(Recording(np.zeros(60), None), rate=50, on_waiting=absences.release) as bound:
        assert absences.acquire(timeout=10)
        with subscriber(bound) as first:
            run = receive(first)["run"]
        assert absences.acquire(timeout=10)
        with subscriber(bound) as second:
            bodies = [receive(second) for _ in range(60)]
    assert [(body["run"], body["i"]) for body in bodies] == [(run, i) for i in range(60)]
