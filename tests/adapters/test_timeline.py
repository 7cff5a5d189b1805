"""Where samples land: by index, by time, and after a producer's mishaps."""

import numpy as np
import pytest

from online_bsi.adapters.streams.messages import MAX_SWITCHES, Message, Refused
from online_bsi.adapters.streams.timeline import Span, Timeline


def by_index(timeline, *indices, run=None):
    return [s for i in indices for s in timeline.place(Message([1.0], i, run=run))]


def by_time(timeline, stamps):
    """Each sample's value is its place in `stamps`."""
    return [s for k, t in enumerate(stamps) for s in timeline.place(Message([float(k)], t=t))]


def starts(spans):
    return [span.start for span in spans]


def test_an_index_exposes_gaps_and_repeats():
    timeline = Timeline()
    spans = by_index(timeline, 100, 101, 101, 105, 103)
    assert [(span.start, span.missing) for span in spans] == [(100, 0), (101, 0), (105, 3)]
    assert timeline.repeats == 2


def test_only_the_new_part_of_a_block_is_taken():
    timeline = Timeline()
    timeline.place(Message([0.0, 1.0, 2.0], 0))
    assert timeline.place(Message([1.0, 2.0, 3.0], 1, switches=[3])) == [Span(3, [3.0], [3])]


def test_an_index_further_back_than_the_window_starts_a_run():
    timeline = Timeline(window=100)
    by_index(timeline, 500)
    assert by_index(timeline, 401) == []
    assert by_index(timeline, 0, 1) == [Span(0, [1.0], restart=True), Span(1, [1.0])]


def test_within_a_named_run_any_old_index_is_a_repeat():
    timeline = Timeline(window=100)
    by_index(timeline, 500, run="a")
    assert by_index(timeline, 0, run="a") == []
    assert by_index(timeline, 0, run="b") == [Span(0, [1.0], restart=True)]
    assert by_index(timeline, 500, run="a") == []  # a straggler from the run that ended


@pytest.mark.parametrize("run", [None, "a"])
def test_one_absurd_index_does_not_make_repeats_of_the_rest(run):
    spans = by_index(Timeline(), 0, 1, 10**15, 2, 3, run=run)
    assert starts(spans)[-2:] == [2, 3]


def test_an_early_switch_waits_for_its_sample_and_a_late_one_does_not():
    timeline = Timeline()
    by_index(timeline, 0, 1, 2)
    assert timeline.place(Message(switches=[1, 4])) == [Span(3, (), [1])]
    assert [list(span.switches) for span in by_index(timeline, 3, 4)] == [[], [4]]


def test_future_switches_are_limited_and_a_refusal_changes_nothing():
    timeline = Timeline()
    timeline.place(Message(switches=range(10, 10 + MAX_SWITCHES)))
    with pytest.raises(Refused, match="future switches"):
        timeline.place(Message([1.0], 0, switches=[5]))
    assert timeline.next == 0


@pytest.mark.parametrize("seed", range(5))
def test_jitter_makes_no_gap_and_no_repeat(seed):
    stamps = 1.7e9 + 10 * np.arange(2000) + np.random.default_rng(seed).uniform(-3, 3, 2000)
    assert starts(by_time(Timeline(period=10.0), stamps.tolist())) == list(range(2000))


def test_repeated_and_late_stamps_are_dropped_and_silence_is_missing():
    timeline = Timeline(period=1.0)
    spans = by_time(timeline, [0, 1, 1, 4, 3, 5])
    assert [(span.start, span.missing) for span in spans] == [(0, 0), (1, 0), (4, 2), (5, 0)]
    assert timeline.repeats == 2


def test_silence_is_held_for_a_while_and_then_missing():
    _, held, after = by_time(Timeline(period=1.0, hold=3), [0, 10])
    assert held == Span(1, [0.0] * 3, [], held=True)
    assert (after.start, after.missing) == (10, 6)


def test_holding_ahead_of_the_next_message_changes_nothing():
    def samples(is_eager):
        timeline, spans = Timeline(period=1.0, hold=50), []
        for k, t in enumerate([0.0, 7.3, 7.6, 20.5, 90.0]):
            spans += timeline.hold_until(t) if is_eager else []
            spans += timeline.place(Message([float(k)], t=t))
        return {s.start + k: value for s in spans for k, value in enumerate(s.values)}

    assert samples(True) == samples(False)


@pytest.mark.parametrize("absurd", [0.0, 4e9, 1e308, -1e308])
def test_one_absurd_stamp_costs_one_sample(absurd):
    stamps = [1.7e9 + k for k in range(40)]
    stamps[20] = absurd
    timeline = Timeline(period=1.0)
    assert starts(by_time(timeline, stamps)) == [*range(20), *range(21, 40)]
    assert timeline.strays == 1


@pytest.mark.parametrize("absurd", [0.0, 4e9])
def test_an_absurd_first_stamp_loses_no_later_sample(absurd):
    spans = by_time(Timeline(period=1.0), [absurd] + [1.7e9 + k for k in range(40)])
    assert [span.values[0] for span in spans] == list(range(41))


@pytest.mark.parametrize("period", [1.0, 10.0, 60.0])
@pytest.mark.parametrize("shift", [-3600, 3600])
def test_a_daylight_saving_change_loses_no_sample(period, shift):
    stamps = [1.7e9 + period * k + shift * (k >= 100) for k in range(200)]
    spans = by_time(Timeline(period=period), stamps)
    assert [span.values[0] for span in spans] == list(range(200))
    assert sum(span.missing for span in spans) == max(shift, 0) / period


def test_a_resend_is_not_taken_for_a_clock_set_back():
    timeline = Timeline(period=1.0)
    stamps = [float(t) for t in range(200)]
    by_time(timeline, stamps)
    assert by_time(timeline, stamps) == []
    assert timeline.repeats == 200


def test_a_sample_without_a_stamp_is_timed_by_the_period():
    timeline = Timeline(period=2.0)
    timeline.place(Message([1.0, 2.0, 3.0], t=100.0))
    assert [timeline.time_at(i) for i in range(3)] == [100, 102, 104]
