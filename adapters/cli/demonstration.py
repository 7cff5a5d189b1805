"""The whole chain on loopback: a producer, the daemon and a consumer, each on its own socket."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import zmq
from numpy.typing import NDArray

from online_bsi import OnlineBlindIdentifier

from ..daemon.endpoints import Endpoints
from ..files.recording import Recording
from ..zeromq import serve
from ..zeromq.playback import Player

ANY_PORT = "tcp://127.0.0.1:*"
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Received:
    """What the consumer was sent."""

    levels: NDArray[np.float64]
    estimate: dict[str, Any]
    endpoints: Endpoints


def run_chain(recording: Recording, on_level: Callable[[int], None]) -> Received:
    with (
        Player(ANY_PORT) as player,
        running_daemon(player.endpoint) as endpoints,
        zmq.Context() as context,
        context.socket(zmq.SUB) as consumer,
    ):
        consumer.setsockopt(zmq.LINGER, 0)
        consumer.setsockopt(zmq.RCVHWM, 0)  # all of it is kept anyway
        consumer.setsockopt(zmq.RCVTIMEO, 1000 * _PATIENCE_SECONDS)
        consumer.subscribe(b"")
        consumer.connect(str(endpoints.output))
        consumer.recv_multipart()  # the first `health/` shows that the subscription has arrived
        player.play({"default": recording})

        levels, estimate, i = np.full(len(recording.y), np.nan), {}, -1
        while i < len(levels) - 1:
            topic, frame = consumer.recv_multipart()
            body = msgspec.json.decode(frame)
            if topic.startswith(b"estimate/"):
                estimate = body
            elif topic.startswith(b"level/"):
                i = body["i"]
                levels[i] = body["level"]
                on_level(i + 1)
            elif body.get("failures"):
                raise RuntimeError("the daemon failed on the simulated stream")
        return Received(levels, estimate, endpoints)


@contextmanager
def running_daemon(input: str, **settings: Any) -> Iterator[Endpoints]:
    stop = threading.Event()
    ready: Future[Any] = Future()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            serve,
            OnlineBlindIdentifier(),
            input,
            ANY_PORT,
            stop=stop,
            on_ready=ready.set_result,
            **settings,
        )
        try:
            wait([ready, running], return_when="FIRST_COMPLETED")
            if ready.done():
                yield ready.result()
        finally:
            stop.set()
            running.result()
