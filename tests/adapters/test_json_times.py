"""The times that `fit --json` gives in seconds."""

import json

import pytest

from online_bsi import identify
from online_bsi.adapters.cli.json_times import json_times
from online_bsi.adapters.streams.bodies import encode, estimate_body
from online_bsi.simulation import reference_feed


def test_the_bodys_times_are_listed_and_given_in_seconds():
    feed = reference_feed(500)
    estimate = identify(feed.y, known_inputs={"u": feed.u})
    body = json.loads(encode(estimate_body(estimate) | json_times(estimate, 10.0)))
    seconds, effect = body["seconds"], body["effects"]["u"]
    assert {key.partition(".")[0] for key in body["in_samples"]} <= {*body}
    assert seconds["settling_time"] == 10 * body["settling_time"]
    for ours, theirs in ((seconds, body), (seconds["effects"]["u"], effect)):
        assert ours["dynamics"] == {key: 10 * time for key, time in theirs["dynamics"].items()}
    assert seconds["effects"]["u"]["rate"] == pytest.approx(effect["rate"] / 10)
    assert json_times(estimate, None)["seconds"] is None
