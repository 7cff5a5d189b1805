"""A checkpoint written by an earlier build must stay readable. Its stream is simulated.

Before a format is released, `python -m tests.adapters.test_checkpoint_format` rewrites the file.
Afterwards, a new format gets a new file beside it.
"""

from pathlib import Path

import pytest

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.streams.messages import Message
from online_bsi.adapters.streams.stream import Stream
from online_bsi.adapters.streams.timeline import Timeline
from online_bsi.simulation import response, stepped_feed

FILE = Path(__file__).with_name("format1.stream")
FEED = stepped_feed(response([0.5]), 260, dwell=(20, 30))
FIRST, SAVED, T0 = 7000, 200, 1.7e9


def block(start, stop):
    switches = [FIRST + at for at in FEED.switches if start <= at < stop]
    values = FEED.y[start:stop].tolist()
    return Message(values, FIRST + start, T0 + 2 * start, switches=switches, run="boot")


def write_file():
    model = OnlineBlindIdentifier(n=8, window=100)
    stream = Stream("oven", model, Timeline(window=100, period=2.0))
    stream.feed(block(0, SAVED))
    stream.pop_news()
    stream.accept(block(SAVED, SAVED + 10))
    stream.backlog.append(block(SAVED + 10, SAVED + 20))
    stream.relay = "on"
    FILE.write_bytes(stream.dumps())


def test_format_1_is_restored_and_carries_on():
    stream = Stream.loads(FILE.read_bytes())
    level = stream.level()
    assert (level.stream, level.run, stream.relay) == ("oven", "boot", "on")
    assert (level.i, level.t) == (FIRST + SAVED - 1, T0 + 2 * (SAVED - 1))
    assert level.level == pytest.approx(FEED.u[SAVED - 1], abs=4 * level.level_std)

    while stream.spans:
        stream.advance()
    stream.feed(stream.backlog.popleft())
    stream.feed(block(SAVED, 260))
    level = stream.level()
    assert (level.i, stream.missing, stream.timeline.repeats) == (FIRST + 259, 0, 20)
    assert level.level == pytest.approx(FEED.u[-1], abs=4 * level.level_std)


if __name__ == "__main__":
    write_file()
