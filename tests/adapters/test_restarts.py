"""Daemons that are stopped, or killed, and started again. The feeds are simulated."""

import multiprocessing
import random
import signal
import time

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.streams.stream import Stream
from online_bsi.adapters.zeromq import serve
from online_bsi.simulation import reference_feed
from tests.adapters.support import (
    ANY_PORT,
    PATIENCE,
    Producer,
    levels_alone,
    levels_of,
    process_chain,
    sample_bodies,
    small_model,
)


def test_after_sigterm_and_a_resend_it_continues_bit_for_bit(tmp_path):
    feed, levels, events = reference_feed(1500), [], []
    for start, stop in ((0, 830), (730, 1500)):
        with process_chain("--state", tmp_path) as (producer, daemon, consumer):
            producer.send(*sample_bodies(feed, start, stop))
            consumer.level(stop - 1)
            daemon.send_signal(signal.SIGTERM)
            health = consumer.health(samples=stop - len(levels))
            assert daemon.wait(PATIENCE) == 0
        levels += consumer.seen["level/default/"]
        events += consumer.seen["event/default/"]
    model = OnlineBlindIdentifier()
    assert levels_of(levels) == levels_alone(feed, model)
    assert [(e["i"], e["step"]) for e in events] == [(e.index, e.step) for e in model.pop_events()]
    estimate = consumer.seen["estimate/default/"][-1]
    assert (estimate["seq"], estimate["g"]) == (model.refits, model.estimate.g.tolist())
    assert health["repeats"] == 100


def serve_with_constant_checkpoints(input, state):
    serve(small_model(), input, ANY_PORT, state=state, checkpoint_every=1e-6)


def last_checkpoint(state):
    """Every file must be whole. Between the two renames, only the previous one exists."""
    files = [*state.glob("*.stream"), *state.glob("*.previous")]
    streams = [Stream.loads(file.read_bytes()) for file in files]
    return streams[0] if streams else None


def test_killed_fifty_times_it_always_restarts_from_a_whole_checkpoint(tmp_path):
    feed, rng = reference_feed(4000), random.Random(0)
    bodies, expected = sample_bodies(feed), levels_alone(feed, small_model())
    # Forking from a server that has done the imports takes milliseconds, not a second.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload([__name__, "tests.prepared"])
    learned = [0]
    for _ in range(50):
        with Producer() as producer:
            arguments = (producer.endpoint, tmp_path)
            daemon = processes.Process(target=serve_with_constant_checkpoints, args=arguments)
            daemon.start()
            try:
                producer.await_subscriber()
                for body in bodies[max(learned[-1] - 10, 0) :][: rng.randrange(20, 70)]:
                    producer.send(body)
                    time.sleep(rng.uniform(0, 0.002))
            finally:
                daemon.kill()
                daemon.join()
        assert daemon.exitcode == -signal.SIGKILL
        if (stream := last_checkpoint(tmp_path)) is None:
            assert learned == [0]
            continue
        model = stream.model
        assert model.n_samples >= learned[-1]
        assert (model.level, model.level_std) == expected[model.n_samples - 1]
        learned.append(model.n_samples)
    assert len(set(learned)) > 10
    assert not list(tmp_path.glob("*.unreadable*"))


def test_sigterm_in_the_middle_of_a_burst_loses_none_of_it(tmp_path):
    feed = reference_feed(6000)
    bodies = sample_bodies(feed)
    with process_chain("--state", tmp_path) as (producer, daemon, consumer):
        producer.send(*bodies, stream="a")
        producer.send(*bodies, stream="b")
        producer.send(1.0, stream="marker")
        consumer.level(0, "marker")
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(PATIENCE) == 0
    for name in "ab":
        (file,) = tmp_path.glob(f"{name}-*.stream")
        stream = Stream.loads(file.read_bytes())
        assert stream.timeline.next + len(stream.backlog) == len(bodies)
