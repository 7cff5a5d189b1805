"""Daemons to test, and plain pyzmq peers that know nothing of them but the protocol."""

import json
import queue
import re
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import contextmanager

import zmq

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.zeromq import serve
from online_bsi.simulation import response, stepped_feed

ANY_PORT = "tcp://127.0.0.1:*"
PATIENCE = 60  # seconds; only a failing test waits so long
SMALL = {"n": 12, "window": 300}
COMMAND = [sys.executable, "-c", "from online_bsi.adapters.cli.app import main; main()"]
SLOW_LAG = response([0.97], length=400)  # a time constant of 33 samples
SHORT_LEVELS = stepped_feed(SLOW_LAG, 900, noise=0.01, dwell=(15, 30))
LONG_LEVELS = stepped_feed(SLOW_LAG, 900, noise=0.01, dwell=(180, 220))


def small_model(**options):
    return OnlineBlindIdentifier(**SMALL | options)


def strict_json(data):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(data, parse_constant=refuse)


def sample_bodies(feed, start=0, stop=None):
    switches = set(feed.switches)
    bodies = [{"y": y, "i": i, "switch": i in switches} for i, y in enumerate(feed.y.tolist())]
    return bodies[start:stop]


def levels_alone(feed, model):
    """What the model gives with no daemon around it."""
    levels = []
    for body in sample_bodies(feed):
        model.learn_one(body["y"], body)
        levels.append((model.level, model.level_std))
    return levels


def levels_of(bodies):
    return [(body["level"], body["level_std"]) for body in bodies]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


class Peer:
    def __init__(self, kind, options):
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        self.socket.rcvtimeo = self.socket.sndtimeo = 1000 * PATIENCE
        for name, value in options.items():
            setattr(self.socket, name, value)

    def attach(self, endpoint, bind):
        (self.socket.bind if bind else self.socket.connect)(endpoint)
        self.endpoint = self.socket.last_endpoint.decode()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.destroy(linger=0)


class Producer(Peer):
    def __init__(self, endpoint=ANY_PORT, bind=True, **options):
        super().__init__(zmq.XPUB, {"sndhwm": 0, "xpub_verbose": 1} | options)
        self.attach(endpoint, bind)

    def await_subscriber(self):
        while self.socket.recv() != b"\x01":
            pass

    def send(self, *bodies, stream=None):
        for body in bodies:
            frame = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.socket.send_multipart([frame] if stream is None else [stream.encode(), frame])


class Consumer(Peer):
    def __init__(self, endpoint, topics=("",), bind=False, **options):
        super().__init__(zmq.SUB, {"rcvhwm": 0, "sndhwm": 0} | options)
        self.seen = defaultdict(list)
        for topic in topics:
            self.socket.subscribe(topic)
        self.attach(endpoint, bind)

    def until(self, topic, condition=lambda body: True):
        """Read, keeping everything in `seen`, up to a body that meets the condition."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            subject, frame = self.socket.recv_multipart()
            self.seen[subject.decode()].append(body := strict_json(frame))
            if subject.decode() == topic and condition(body):
                return body
        raise AssertionError(f"it never came on {topic}; the last was {self.seen[topic][-1:]}")

    def level(self, i, stream="default"):
        return self.until(f"level/{stream}/", lambda body: body["i"] == i)

    def health(self, **counts):
        return self.until("health/", lambda body: all(body[k] >= n for k, n in counts.items()))


@contextmanager
def daemon_thread(model=None, **settings):
    """Yields its endpoints."""
    stop, news = threading.Event(), queue.SimpleQueue()

    def run():
        try:
            serve(model or small_model(), stop=stop, on_ready=news.put, **settings)
        except BaseException as error:
            news.put(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        if isinstance(endpoints := news.get(timeout=PATIENCE), BaseException):
            raise endpoints
        yield endpoints
    finally:
        stop.set()
        thread.join(PATIENCE)
    assert not thread.is_alive()
    if not news.empty():
        raise news.get()


@contextmanager
def chain(model=None, host="127.0.0.1", **settings):
    """A producer and a consumer of everything, both joined to a daemon."""
    with (
        Producer() as producer,
        daemon_thread(
            model, input=producer.endpoint.replace("127.0.0.1", host), output=ANY_PORT, **settings
        ) as endpoints,
        Consumer(endpoints.output) as consumer,
    ):
        producer.await_subscriber()
        consumer.health()  # which shows that its subscription has arrived
        yield producer, consumer


@contextmanager
def daemon_process(*flags):
    """`online-bsi serve`. Yields the process, with its `output` endpoint."""
    command = [*COMMAND, "serve", "--output", ANY_PORT, *map(str, flags)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            while "reading from" not in log:
                line = process.stderr.readline()
                assert line, log
                log += line
            process.output = re.search(r"publishing on (\S+)", log)[1]
            yield process
        finally:
            process.kill()


@contextmanager
def process_chain(*flags):
    """`chain`, around `online-bsi serve`."""
    with (
        Producer() as producer,
        daemon_process("--input", producer.endpoint, *flags) as daemon,
        Consumer(daemon.output) as consumer,
    ):
        producer.await_subscriber()
        consumer.health()
        yield producer, daemon, consumer
