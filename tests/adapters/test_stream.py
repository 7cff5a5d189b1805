"""One stream: the model behind the producer's indices, and its snapshot."""

import pytest

from online_bsi import Sinusoids, SnapshotError
from online_bsi.adapters.streams.messages import Message, Refused
from online_bsi.adapters.streams.stream import Stream
from online_bsi.simulation import reference_feed
from tests.adapters.support import small_model

FEED = reference_feed(600)


def fed(first=0, block=600, run=None, stream=None):
    stream = stream or Stream("s", small_model())
    for at in range(0, len(FEED.y), block):
        switches = [first + k for k in FEED.switches if at <= k < at + block]
        values = FEED.y[at : at + block].tolist()
        stream.feed(Message(values, first + at, switches=switches, run=run))
    return stream


@pytest.mark.parametrize("block", [1, 7, 600])
def test_however_it_is_split_the_result_is_the_models_own(block):
    model = small_model()
    model.learn_many(FEED.y, FEED.switches)
    stream = fed(block=block)
    assert (stream.level().level, stream.level().level_std) == (model.level, model.level_std)
    assert stream.estimate()["g"].tolist() == model.estimate.g.tolist()


def test_published_indices_are_the_producers():
    plain, shifted = fed(), fed(first=10**9)
    assert shifted.level().i == 10**9 + 599
    assert shifted.estimate()["start"] == plain.estimate()["start"] + 10**9
    events = [event.i - 10**9 for event in shifted.pop_news()]
    assert len(events) > 2
    assert events == FEED.switches[: len(events)]


def test_a_new_run_keeps_what_was_learned():
    stream = fed(run="a")
    stream.feed(Message([20.0], 0, run="b"))
    level = stream.level()
    assert (level.i, level.run) == (0, "b")
    assert level.status != "warming_up"


def test_calibration_uses_the_producers_indices():
    stream = fed(first=5000)
    low, high = FEED.switches[-3] + 5, FEED.switches[-2] + 5
    stream.feed(Message(calibrate={5000 + k: 10 * FEED.u[k] for k in (low, high)}))
    assert stream.level().calibrated_level == pytest.approx(10 * FEED.u[-1], rel=0.02)
    with pytest.raises(Refused, match="cannot calibrate"):
        stream.feed(Message(calibrate={3: 1.0, 4: 2.0}))


def test_a_stream_of_sinusoids_takes_no_switch():
    stream = Stream("s", small_model(basis=Sinusoids([0.3])))
    with pytest.raises(Refused, match="no switches"):
        stream.feed(Message([1.0], switch=True))
    assert not stream.started


def test_a_snapshot_holds_work_that_is_half_done():
    whole, halted = fed(), Stream("s", small_model())
    halted.accept(Message(FEED.y.tolist(), 0, switches=FEED.switches))
    for _ in range(5):
        halted.advance()
    resumed = Stream.loads(halted.dumps())
    assert resumed.spans
    while resumed.spans:
        resumed.advance()
    assert resumed.level() == whole.level()


def test_a_damaged_or_newer_snapshot_is_named():
    data = Stream("s", small_model()).dumps()
    version = data.index(b"\n") + 1
    for bad, reason in [
        (b"", "not a stream's"),
        (data[:-1], "damaged"),
        (data[:version] + b"\x09" + data[version + 1 :], "format 9"),
    ]:
        with pytest.raises(SnapshotError, match=reason):
            Stream.loads(bad)
