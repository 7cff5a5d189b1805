"""The daemon's rate and delay over loopback TCP, on the simulated reference feed.

    python benchmarks/daemon.py [rate] [delay] [fairness] [streams] [startup]

The daemon has its own process; this one is its producer and its consumer.
"""

import multiprocessing
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import msgspec
import numpy as np
import zmq
from speed import rls_step

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.zeromq import serve
from online_bsi.simulation import reference_feed, stepped_feed

ANY_PORT = "tcp://127.0.0.1:*"
FEED = reference_feed(20_000)
SWITCHES = frozenset(FEED.switches)
SETTLED = 4000  # samples, after which the window is full and refits are at their usual pace
REPEATS = 5
DELAY_SECONDS = 15
Frames = list[bytes]


def message(stream: object, i: int) -> Frames:
    body = {"y": float(FEED.y[i]), "i": i} | ({"switch": True} if i in SWITCHES else {})
    return [str(stream).encode(), msgspec.json.encode(body)]


def learn(model: OnlineBlindIdentifier, stop: int) -> list[float | None]:
    """The level after each sample, up to `stop`."""
    levels, start = [], model.n_samples
    for i, y in enumerate(FEED.y[start:stop].tolist(), start):
        model.learn_one(y, {"switch": True} if i in SWITCHES else None)
        levels.append(model.level)
    return levels


def settled_model() -> OnlineBlindIdentifier:
    model = OnlineBlindIdentifier()
    learn(model, SETTLED)
    return model


def run_daemon(pipe, input: str, model: OnlineBlindIdentifier) -> None:
    def wait_for_the_start(endpoints) -> None:
        pipe.send(endpoints.output)
        pipe.recv()

    serve(
        model,
        input,
        ANY_PORT,
        queue=10**6,
        streams={"square": {"detect": True}},
        on_ready=wait_for_the_start,
    )


def run_bare_loop(pipe, input: str, count: int) -> None:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvhwm = 0
        socket.subscribe(b"")
        socket.connect(input)
        pipe.send("inproc://nothing")
        pipe.recv()
        began = time.perf_counter()
        for _ in range(count):
            _, body = socket.recv_multipart()
            msgspec.json.decode(body)
        pipe.send(time.perf_counter() - began)


@dataclass
class Rig:
    producer: zmq.Socket
    consumer: zmq.Socket
    pipe: "multiprocessing.connection.Connection"
    began: float

    def await_levels(self, count: int) -> None:
        while count:
            count -= self.consumer.recv().startswith(b"level/")
            self.consumer.recv(copy=False)


@contextmanager
def rig(target, argument, queued: list[Frames], topic: bytes = b"") -> Iterator[Rig]:
    """`queued` reaches the receiver before it starts, so that the producer's pace is not timed."""
    processes = multiprocessing.get_context("spawn")
    with zmq.Context() as context:
        context.linger, context.sndhwm, context.rcvhwm, context.rcvtimeo = 0, 0, 0, 120_000
        producer, consumer = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        producer.bind(ANY_PORT)
        ours, theirs = processes.Pipe()
        receiver = processes.Process(
            target=target, args=(theirs, producer.last_endpoint.decode(), argument)
        )
        receiver.start()
        try:
            consumer.subscribe(topic)
            consumer.connect(ours.recv())
            producer.recv()
            for frames in queued:
                producer.send_multipart(frames)
            time.sleep(0.3)
            ours.send("start")
            yield Rig(producer, consumer, ours, time.perf_counter())
        finally:
            receiver.terminate()
            receiver.join()
            context.destroy()


def seconds_to_serve(model: OnlineBlindIdentifier, messages: list[Frames], topic: bytes) -> float:
    with rig(run_daemon, model, messages, topic) as daemon:
        daemon.await_levels(len(messages))
        return time.perf_counter() - daemon.began


def rate() -> None:
    messages = [message("sensor", i) for i in range(len(FEED.y))]

    def bare() -> float:
        with rig(run_bare_loop, len(messages), messages) as loop:
            return loop.pipe.recv()

    def alone() -> float:
        began = time.perf_counter()
        learn(OnlineBlindIdentifier(), len(messages))
        return time.perf_counter() - began

    runs = {
        "a bare loop that receives and decodes": bare,
        "the identifier alone, with no sockets": alone,
        "serve, to a consumer of levels": lambda: serve_all(b"level/"),
        "serve, to a consumer of everything": lambda: serve_all(b""),
        "the same, detecting as well": lambda: serve_all(b"", detect=True),
    }

    def serve_all(topic: bytes, detect: bool = False) -> float:
        return seconds_to_serve(OnlineBlindIdentifier(detect=detect), messages, topic)

    rounds = [[run() for run in runs.values()] for _ in range(REPEATS)]
    seconds = np.median(rounds, axis=0)
    print(f"\n{len(messages):,} samples, one to a message, refits included; median of {REPEATS}")
    for name, taken in zip(runs, seconds, strict=True):
        print(f"  {name:<42}{len(messages) / taken:>10,.0f}/s{seconds[0] / taken:>8.1%}")


def delays(ahead: list[int], hertz: list[float]) -> list[np.ndarray]:
    """Each stream's delays in ms. It starts `ahead` of the settled model, and sends at `hertz`."""
    expected = learn(settled_model(), SETTLED + max(ahead) + int(max(hertz) * DELAY_SECONDS) + 1)
    plan = sorted(
        ((k + stream / len(ahead)) / hertz[stream], stream, SETTLED + first + k)
        for stream, first in enumerate(ahead)
        for k in range(int(hertz[stream] * DELAY_SECONDS))
    )
    sent, found = {}, [[] for _ in ahead]
    with rig(run_daemon, settled_model(), []) as daemon:
        daemon.consumer.recv_multipart()  # health, which shows that the subscription has arrived
        for stream, first in enumerate(ahead):
            block = FEED.y[SETTLED : SETTLED + first].tolist()
            switches = [at for at in FEED.switches if SETTLED <= at < SETTLED + first]
            body = msgspec.json.encode({"y": block, "i": SETTLED, "switches": switches})
            daemon.producer.send_multipart([str(stream).encode(), body])
        daemon.await_levels(len(ahead))
        began, position = time.perf_counter(), 0
        while position < len(plan) or sent:
            wait = began + plan[position][0] - time.perf_counter() if position < len(plan) else 1
            if daemon.consumer.poll(max(wait, 0) * 1000 + (wait > 0)):
                subject, frame = daemon.consumer.recv_multipart()
                arrived = time.perf_counter()
                if subject.startswith(b"level/"):
                    body = msgspec.json.decode(frame)
                    stream, i = int(body["stream"]), body["i"]
                    found[stream].append(1000 * (arrived - sent.pop((stream, i))))
                    assert body["level"] == expected[i - SETTLED], "the daemon changed a result"
            while position < len(plan) and began + plan[position][0] <= time.perf_counter():
                _, stream, i = plan[position]
                frames, position = message(stream, i), position + 1
                sent[stream, i] = time.perf_counter()
                daemon.producer.send_multipart(frames)
    return [np.array(of_stream) for of_stream in found]


def samples_to_next_refit() -> int:
    model = settled_model()
    refits = model.refits
    while model.refits == refits:
        learn(model, model.n_samples + 1)
    return model.n_samples - SETTLED


def delay() -> None:
    def report(name: str, found: list[np.ndarray]) -> None:
        figures = np.percentile(np.concatenate(found), [50, 99, 100])
        print(f"  {name:<48}" + "".join(f"{ms:>10.2f}" for ms in figures))

    due = samples_to_next_refit()
    print(f"\n{'ms from a sample to its level, each checked':<50}    median       p99   longest")
    report("1 stream at 200 Hz", delays([1], [200]))
    spread = np.linspace(1, due - 1, 1000).astype(int).tolist()
    report("1,000 streams at 1 Hz, out of step", delays(spread, [1] * 1000))
    *together, other = delays([due - 2] * 1000 + [1], [1] * 1000 + [20])
    report("1,000 streams at 1 Hz, all due a refit at once", together)
    report("  another stream, at 20 Hz, meanwhile", [other])


def fairness() -> None:
    """A healthy stream at 50 Hz, beside a greedy one at 1 kHz on the same socket."""
    length = 1000 * DELAY_SECONDS
    square = np.arange(length) // 6 % 2 + np.random.default_rng(0).normal(0, 0.01, length)
    feeds = {"chatter": stepped_feed(FEED.g, length, dwell=(1, 1)).y, "square": square}
    print("\nA healthy stream's worst delay, beside a greedy one")
    for name, y in feeds.items():
        worst, behind = 0.0, 0
        with rig(run_daemon, settled_model(), []) as daemon:
            daemon.consumer.recv_multipart()
            began = time.perf_counter()
            for k, part in enumerate(y.reshape(-1, 20).tolist()):
                time.sleep(max(began + k / 50 - time.perf_counter(), 0))
                for value in part:
                    body = msgspec.json.encode({"y": value, "switch": name == "chatter"})
                    daemon.producer.send_multipart([name.encode(), body])
                sent = time.perf_counter()
                daemon.producer.send_multipart(message("healthy", SETTLED + k))
                while (frames := daemon.consumer.recv_multipart())[0] != b"level/healthy/":
                    if frames[0] == b"health/":
                        behind = max(behind, msgspec.json.decode(frames[1])["backlog"])
                worst = max(worst, time.perf_counter() - sent)
        steps = worst / rls_step()
        print(
            f"  {name:<10}{1e3 * worst:6.0f} ms, {steps:6,.0f} RLS steps; backlog up to {behind:,}"
        )


def streams() -> None:
    model, length = settled_model(), samples_to_next_refit()
    print(f"\nµs for each sample, over {length} samples and one refit in every stream")
    for count in (10, 100, 1000):
        indices = range(SETTLED, SETTLED + length)
        messages = [message(stream, i) for i in indices for stream in range(count)]
        taken = seconds_to_serve(model, messages, b"level/")
        print(f"  {count:>5,} streams{1e6 * taken / len(messages):>10.1f}")


def startup() -> None:
    command = [sys.executable, "-c", "from online_bsi.adapters.cli.app import main; main()"]
    print(f"\nSeconds to start; median of {REPEATS}")
    for arguments in (["--help"], ["serve", "--help"]):
        times = []
        for _ in range(REPEATS):
            began = time.perf_counter()
            subprocess.run([*command, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - began)
        print(f"  online-bsi {' '.join(arguments):<14}{statistics.median(times):>6.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rate, delay, fairness, streams, startup)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no such part: {', '.join(unknown)}\n\n{__doc__}")
    cores = multiprocessing.cpu_count()
    print(f"{platform.machine()}, {cores} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or parts:
        parts[name]()
